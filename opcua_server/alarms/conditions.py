"""Each alarm as a condition in the address space, and the hierarchy of notifiers above it.

A hundred cells have some 40,000 of these nodes, too many for the AddNodes service. So each is
made directly, and shares all but its id and its value with its declaration in the standard type.
"""

import gc
from collections.abc import Iterable
from dataclasses import replace

from asyncua import ua
from asyncua.server.address_space import AttributeValue, NodeData
from asyncua.server.internal_server import InternalServer
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from opcua_server.alarms.board import Alarm, folder_id
from opcua_server.alarms.events import ALARM_TYPE, SERVER, Event, alarm_event, standard
from opcua_server.nodes import node_id

_TYPES = ("AlarmConditionType", "AcknowledgeableConditionType", "ConditionType", "BaseEventType")
_METHODS = ("Acknowledge", "AddComment", "Enable", "Disable")
_HAS_TYPE = standard(ObjectIds.HasTypeDefinition)


class Conditions:
    def __init__(self, server: InternalServer, namespace: int) -> None:
        self._space, self._service = server.aspace, server.node_mgt_service
        self._namespace = namespace
        self._templates: dict[str, tuple[NodeData, ua.ReferenceDescription]] = {}
        self._last: dict[str, ua.DataValue] = {}
        self._reached: set[str | None] = {None}  # the sources that hang under their notifier

    async def install(self, alarms: Iterable[Alarm]) -> None:
        gc.disable()  # none of these many objects is garbage
        try:
            for alarm in alarms:
                await self.show(alarm)
        finally:
            gc.enable()

    async def show(self, alarm: Alarm) -> Event:
        """Bring the alarm's nodes up to date, or make them. Returns the event for this state."""
        event = alarm_event(alarm, self._namespace)
        assert event.condition is not None
        if event.condition not in self._space:
            await self._add(alarm, event)
            return event
        for path, value in event.fields.items():
            node = self._field_id(alarm.id, path)
            shown = self._space.read_attribute_value(node, AttributeIds.Value).Value
            if shown != value:
                await self._space.write_attribute_value(
                    node, AttributeIds.Value, _data(value, alarm)
                )
        return event

    def _field_id(self, key: str, path: str) -> ua.NodeId:
        return node_id(f"{key}.{path.replace('/', '.')}", self._namespace)

    async def _add(self, alarm: Alarm, event: Event) -> None:
        folder = node_id(folder_id(alarm.cell), self._namespace)
        if folder not in self._space:
            await self._add_folder(folder, event.cell)
        key, source = alarm.id, event.fields["SourceNode"].Value
        condition = node_id(key, self._namespace)
        self._add_object(condition, folder, alarm.name, alarm.description, ALARM_TYPE)
        self._link(source, ObjectIds.HasCondition, condition)
        if event.cell and alarm.source != alarm.cell and alarm.source not in self._reached:
            self._reached.add(alarm.source)
            self._link(event.cell, ObjectIds.HasEventSource, source)
        self._space[condition].references += [self._template(name)[1] for name in _METHODS]
        upward = next(r for r in self._space[folder].references if r.NodeId == condition)
        parents = {"": upward}
        for path, value in event.fields.items():
            parent = parents[path.rpartition("/")[0]]
            parents[path] = self._add_field(key, path, self._first(path, value, alarm), parent)

    def _first(self, path: str, value: ua.Variant, alarm: Alarm) -> ua.DataValue:
        """At the start, most fields are the same in every condition, and can be one object."""
        data = self._last.get(path)
        if data is None or (data.Value, data.SourceTimestamp) != (value, alarm.time):
            data = self._last[path] = _data(value, alarm)
        return data

    def _add_field(
        self, key: str, path: str, value: ua.DataValue, parent: ua.ReferenceDescription
    ) -> ua.ReferenceDescription:
        template, downward = self._template(path)
        node = NodeData(self._field_id(key, path))
        node.attributes = template.attributes | {AttributeIds.Value: AttributeValue(value)}
        upward = replace(parent, ReferenceTypeId=downward.ReferenceTypeId, IsForward=False)
        node.references = [upward, *template.references]
        self._space[node.nodeid] = node
        downward = replace(downward, NodeId=node.nodeid)
        self._space[parent.NodeId].references.append(downward)
        return downward

    def _template(self, path: str) -> tuple[NodeData, ua.ReferenceDescription]:
        """A declaration with only its type's reference, and its parent's reference to it."""
        if path not in self._templates:
            names = (f"{kind}_{path.replace('/', '_')}" for kind in _TYPES)
            ids = (standard(getattr(ObjectIds, name, 0)) for name in names)
            declared = next(node for node in ids if not node.is_null() and node in self._space)
            references = self._space[declared].references
            owner = next(r.NodeId for r in references if not r.IsForward and _is_part(r))
            downward = next(r for r in self._space[owner].references if r.NodeId == declared)
            template = NodeData(declared)
            own_id = AttributeValue(ua.DataValue())
            own_id.value_callback = lambda node, _: ua.DataValue(ua.Variant(node))
            template.attributes = self._space[declared].attributes | {AttributeIds.NodeId: own_id}
            template.references = [r for r in references if r.ReferenceTypeId == _HAS_TYPE]
            self._templates[path] = template, downward
        return self._templates[path]

    async def _add_folder(self, folder: ua.NodeId, cell: ua.NodeId | None) -> None:
        kind = standard(ObjectIds.FolderType)
        self._add_object(folder, cell or SERVER, "Alarms", "Its conditions, active or not", kind)
        if cell:
            subscribe = ua.Variant(ua.EventNotifier.SubscribeToEvents.mask, ua.VariantType.Byte)
            notifier = ua.DataValue(subscribe)
            await self._space.write_attribute_value(cell, AttributeIds.EventNotifier, notifier)
            self._link(SERVER, ObjectIds.HasNotifier, cell)

    def _add_object(
        self, node: ua.NodeId, parent: ua.NodeId, name: str, meaning: str, kind: ua.NodeId
    ) -> None:
        item = ua.AddNodesItem()
        item.RequestedNewNodeId, item.ParentNodeId, item.TypeDefinition = node, parent, kind
        item.ReferenceTypeId = standard(ObjectIds.HasComponent)
        item.BrowseName = ua.QualifiedName(name, self._namespace)
        item.NodeClass = ua.NodeClass.Object
        item.NodeAttributes = ua.ObjectAttributes(
            DisplayName=ua.LocalizedText(name), Description=ua.LocalizedText(meaning)
        )
        self._service.add_nodes([item])[0].StatusCode.check()

    def _link(self, source: ua.NodeId, kind: int, target: ua.NodeId) -> None:
        for start, end, forward in ((source, target, True), (target, source, False)):
            item = ua.AddReferencesItem(start, standard(kind))
            item.TargetNodeId, item.IsForward = end, forward
            self._service.add_references([item])[0].check()


def _is_part(reference: ua.ReferenceDescription) -> bool:
    return reference.ReferenceTypeId.Identifier in (ObjectIds.HasProperty, ObjectIds.HasComponent)


def _data(value: ua.Variant, alarm: Alarm) -> ua.DataValue:

    return ua.DataValue(value, ua.StatusCode(), alarm.time, alarm.time)  # type: ignore[arg-type]
