"""The object types, and a plant's objects as their instances."""

from collections.abc import Iterator

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from opcua_server.information.builder import CONCRETE, Builder, Spec, node_id, standard
from opcua_server.information.parts import Part, PartType, cells_of
from opcua_server.information.variables import TYPE_PREFIX, Variables, property_spec
from twin.plantfile import load_plant
from twin.signals import Signal, signal_table

# It has a part of every type. The types come from its signals, so they are the same on any server.
_PATTERN = "workshop"
_PLACEHOLDERS: dict[PartType | None, str] = {
    PartType.ActuatorType: "<Actuator>",
    PartType.MachineType: "<Machine>",
}
_OPTIONAL = (PartType.AirSupplyType, PartType.CoolantSupplyType, PartType.MachinesType)
_SIZES: dict[PartType | None, Spec] = {
    kind: property_spec(name, meaning, ObjectIds.Double, own=True)
    for kind, name, meaning in (
        (PartType.ReceiverType, "LitresPerBar", "Free air that raises the pressure by one bar"),
        (PartType.TankType, "LitresPerMetre", "Coolant that raises the level by one metre"),
    )
}


class Objects:
    """Adds the types when it is made."""

    def __init__(self, builder: Builder) -> None:
        self._builder, self._variables = builder, Variables(builder)
        self._types: dict[PartType | None, ua.NodeId] = {None: standard(ObjectIds.BaseObjectType)}
        for kind in PartType:
            spec = Spec(ua.NodeClass.ObjectType, kind.name, kind.value, attributes=CONCRETE)
            key, base = TYPE_PREFIX + kind.name, self._types[None]
            self._types[kind] = builder.add(key, spec, base, ObjectIds.HasSubtype)
        cell = cells_of(signal_table(load_plant(_PATTERN)).values())[0]
        patterns = {part.type: part for part in _walk(cell)}
        for kind in PartType:
            self._declare_type(patterns[kind])

    def add_cell(self, cell: Part) -> None:
        folder, spec = standard(ObjectIds.ObjectsFolder), self._spec(cell, cell.name)
        self._fill(self._builder.add(cell.name, spec, folder, ObjectIds.Organizes), cell)

    def _fill(self, node: ua.NodeId, part: Part) -> None:
        for signal in part.signals:
            self._variables.add(signal, signal.path[-1], node, declared=False)
        for child in part.parts.values():
            inner = self._add_object(node, child, child.name)
            self._fill(inner, child)
            if child.reading:
                self._show_reading(inner, node, child.reading)
                size = self._builder.constant(ua.Variant(float(child.reading.litres_per_unit)))
                self._variables.add_property(inner, _SIZES[child.type], size)

    def _declare_type(self, pattern: Part) -> None:
        node = self._types[pattern.type]
        self._declare(node, pattern)
        if pattern.type is PartType.TankType and pattern.reading:
            # A tank's level keeps the name that it has in the supply, such as CleanLevel.
            level, *properties = self._variables.add(
                pattern.reading, "<Level>", node, declared=True
            )
            self._rule(ObjectIds.ModellingRule_MandatoryPlaceholder, level)
            self._rule(ObjectIds.ModellingRule_Mandatory, *properties)
        elif pattern.reading:
            self._declare_signal(node, pattern.reading)

    def _declare(self, node: ua.NodeId, pattern: Part) -> None:
        for signal in pattern.signals:
            self._declare_signal(node, signal)
        if size := _SIZES.get(pattern.type):
            self._rule(
                ObjectIds.ModellingRule_Mandatory, self._variables.add_property(node, size, None)
            )
        children = {_PLACEHOLDERS.get(p.type, p.name): p for p in pattern.parts.values() if p.type}
        for name, child in children.items():
            inner = self._add_object(node, child, name)
            if child.type in _PLACEHOLDERS:
                self._rule(ObjectIds.ModellingRule_MandatoryPlaceholder, inner)
                continue
            optional = child.type in _OPTIONAL
            rule = (
                ObjectIds.ModellingRule_Optional if optional else ObjectIds.ModellingRule_Mandatory
            )
            self._rule(rule, inner)
            self._declare(inner, child)
            if child.reading:
                self._show_reading(inner, node, child.reading)

    def _declare_signal(self, node: ua.NodeId, signal: Signal) -> None:
        added = self._variables.add(signal, signal.path[-1], node, declared=True)
        self._rule(ObjectIds.ModellingRule_Mandatory, *added)

    def _show_reading(self, vessel: ua.NodeId, supply: ua.NodeId, reading: Signal) -> None:
        """The supply's own variable, which so has two parents and one history."""
        variable = node_id(f"{supply.Identifier!s}.{reading.path[-1]}", self._builder.namespace)
        self._builder.link(vessel, ObjectIds.HasComponent, variable)

    def _add_object(self, parent: ua.NodeId, part: Part, name: str) -> ua.NodeId:
        key = f"{parent.Identifier!s}.{name}"
        return self._builder.add(key, self._spec(part, name), parent, ObjectIds.HasComponent)

    def _spec(self, part: Part, name: str) -> Spec:
        silent = ((AttributeIds.EventNotifier, 0),)
        return Spec(ua.NodeClass.Object, name, part.description, self._types[part.type], silent)

    def _rule(self, rule: int, *nodes: ua.NodeId) -> None:
        for node in nodes:
            self._builder.refer(node, ObjectIds.HasModellingRule, standard(rule))


def _walk(part: Part) -> Iterator[Part]:
    yield part
    for child in part.parts.values():
        yield from _walk(child)
