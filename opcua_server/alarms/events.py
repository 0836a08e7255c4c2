"""Alarms and audit records as OPC UA events: their fields, by browse path."""

from dataclasses import dataclass
from datetime import UTC, datetime

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from opcua_server.alarms.board import Alarm, new_event_id
from opcua_server.nodes import VARIANT_TYPES, node_id
from opcua_server.site import OperatorWrite
from twin.signals import Signal, Value

Fields = dict[str, ua.Variant]
"""By browse path, such as `ActiveState/Id`."""
_AUDIT_SEVERITY = 100


def standard(number: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(number))


SERVER = standard(ObjectIds.Server)
ALARM_TYPE = standard(ObjectIds.AlarmConditionType)
NULL = ua.Variant()


@dataclass(frozen=True)
class Event:
    fields: Fields
    cell: ua.NodeId | None = None  # its notifier, besides the Server object
    condition: ua.NodeId | None = None

    @property
    def type(self) -> ua.NodeId:
        kind: ua.NodeId = self.fields["EventType"].Value
        return kind


def _text(text: str) -> ua.Variant:
    return ua.Variant(ua.LocalizedText(text, "en"), ua.VariantType.LocalizedText)


def _string(text: str) -> ua.Variant:
    return ua.Variant(text, ua.VariantType.String)


def _node(node: ua.NodeId) -> ua.Variant:
    return ua.Variant(node, ua.VariantType.NodeId)


def _time(time: datetime | None) -> ua.Variant:
    return NULL if time is None else ua.Variant(time, ua.VariantType.DateTime)


def _states(name: str, false: str, true: str) -> dict[bool, Fields]:
    return {
        state: {name: _text(text), f"{name}/Id": ua.Variant(state)}
        for state, text in ((False, false), (True, true))
    }


_ACTIVE = _states("ActiveState", "Inactive", "Active")
_ACKED = _states("AckedState", "Unacknowledged", "Acknowledged")
_CLASSES = {
    own: {"ConditionClassId": _node(standard(number)), "ConditionClassName": _text(name)}
    for own, number, name in (
        (False, ObjectIds.ProcessConditionClassType, "Process"),
        (True, ObjectIds.SystemConditionClassType, "System"),
    )
}
_CONSTANT = _states("EnabledState", "Disabled", "Enabled")[True] | {
    "BranchId": _node(ua.NodeId()),
    "Quality": ua.Variant(ua.StatusCode(), ua.VariantType.StatusCode),
    "SuppressedOrShelved": ua.Variant(False),
}


def _base(
    kind: ua.NodeId, source: ua.NodeId, name: str, time: datetime, message: str, severity: int
) -> Fields:
    return {
        "EventType": _node(kind),
        "SourceNode": _node(source),
        "SourceName": _string(name),
        "Time": (stamp := _time(time)),
        "ReceiveTime": stamp,
        "Message": _text(message),
        "Severity": ua.Variant(severity, ua.VariantType.UInt16),
    }


def _event_id(event_id: bytes) -> Fields:
    return {"EventId": ua.Variant(event_id, ua.VariantType.ByteString)}


def alarm_event(alarm: Alarm, namespace: int) -> Event:
    source = node_id(alarm.source, namespace) if alarm.source else SERVER
    message = alarm.message
    if not alarm.active:
        message = f"Cleared: {message}" if message else "Normal"
    fields = _base(
        ALARM_TYPE, source, alarm.source or "Server", alarm.time, message, alarm.severity
    )
    fields |= _event_id(alarm.event_id) | _CONSTANT | _CLASSES[alarm.cell is None]
    fields |= _ACTIVE[alarm.active] | _ACKED[alarm.acknowledged]
    fields |= {
        "ConditionName": _string(alarm.name),
        "Retain": ua.Variant(alarm.retained, ua.VariantType.Boolean),
        "InputNode": fields["SourceNode"],
        "ActiveState/EffectiveDisplayName": fields["ActiveState"],
        "ActiveState/TransitionTime": _time(alarm.cleared or alarm.raised),
        "Quality/SourceTimestamp": fields["Time"],
        "LastSeverity": fields["Severity"],
        "LastSeverity/SourceTimestamp": fields["Time"],
        "Comment": _text(alarm.comment),
        "Comment/SourceTimestamp": _time(alarm.commented),
        "ClientUserId": _string(alarm.user),
    }
    cell = node_id(alarm.cell, namespace) if alarm.cell else None
    return Event(fields, cell, node_id(alarm.id, namespace))


def refresh_event(*, start: bool) -> Event:
    kind = ObjectIds.RefreshStartEventType if start else ObjectIds.RefreshEndEventType
    message = "Refresh begins" if start else "Refresh ends"
    fields = _base(standard(kind), SERVER, "Server", datetime.now(UTC), message, 1)
    return Event(fields | _event_id(new_event_id()))


def audit_event(write: OperatorWrite, signal: Signal, namespace: int, server_uri: str) -> Event:
    def variant(value: Value) -> ua.Variant:
        return NULL if value is None else ua.Variant(value, VARIANT_TYPES[signal.kind])

    old = "Bad" if write.old is None else write.old
    message = f"{write.user} wrote {write.new} to {write.node}, which was {old}"
    kind, source = standard(ObjectIds.AuditWriteUpdateEventType), node_id(write.node, namespace)
    fields = _base(kind, source, "Attribute/Write", write.time, message, _AUDIT_SEVERITY)
    fields |= _event_id(new_event_id()) | {
        "ActionTimeStamp": fields["Time"],
        "Status": ua.Variant(True),
        "ServerId": _string(server_uri),
        "ClientUserId": _string(write.user),
        "AttributeId": ua.Variant(int(AttributeIds.Value), ua.VariantType.UInt32),
        "OldValue": variant(write.old),
        "NewValue": variant(write.new),
    }
    return Event(fields, node_id(signal.path[0], namespace))
