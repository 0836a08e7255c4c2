"""Data change filters (OPC 10000-4, DataChangeFilter; OPC 10000-8, PercentDeadband)."""

import math
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # as decoded; ua has only a subclass

from opcua_server.monitoring.change import Change
from opcua_server.written import RefusedError

_NUMBERS = {
    ua.NodeId(ua.Int32(number))
    for number in (*range(ObjectIds.SByte, ObjectIds.Double + 1), ObjectIds.Duration)
}
_RANGE = ua.QualifiedName("EURange")


@dataclass(frozen=True, slots=True)
class Filter:
    trigger: ua.DataChangeTrigger
    deadband: float | None  # in the value's unit

    def passes(self, reported: Change, new: Change) -> bool:
        """`reported` is the last value queued for the client, so a slow ramp adds up."""
        if new.status != reported.status:
            return True
        if self.trigger == ua.DataChangeTrigger.Status:
            return False
        if self.deadband is not None:
            return _beyond(reported.value, new.value, self.deadband)
        stamps_count = self.trigger == ua.DataChangeTrigger.StatusValueTimestamp
        return bool(new.value != reported.value) or (stamps_count and new.stamp != reported.stamp)


def _beyond(old: Any, new: Any, deadband: float) -> bool:
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return any(_beyond(a, b, deadband) for a, b in zip(old, new, strict=True))
    if isinstance(old, int | float) and isinstance(new, int | float):
        return old != new and not abs(new - old) <= deadband  # NaN is beyond every deadband
    return bool(old != new)


def filter_for(asked: object, target: ua.ReadValueId, space: AddressSpace) -> Filter | None:
    """None reports each change of status or value. Raises RefusedError."""
    if not asked:
        return None
    if target.AttributeId != AttributeIds.Value or isinstance(asked, ua.EventFilter):
        raise RefusedError(StatusCodes.BadFilterNotAllowed)
    if not isinstance(asked, DataChangeFilter):
        raise RefusedError(StatusCodes.BadMonitoredItemFilterUnsupported)
    kind, amount = int(asked.DeadbandType), float(asked.DeadbandValue)
    if kind == ua.DeadbandType.None_:
        return Filter(asked.Trigger, None)
    if _read(space, target.NodeId, AttributeIds.DataType) not in _NUMBERS:
        raise RefusedError(StatusCodes.BadFilterNotAllowed)
    if kind == ua.DeadbandType.Absolute and 0 <= amount < math.inf:
        return Filter(asked.Trigger, amount)
    if kind == ua.DeadbandType.Percent and 0 <= amount <= 100:
        for reference in space[target.NodeId].references:
            if reference.IsForward and reference.BrowseName == _RANGE:
                span = _read(space, reference.NodeId, AttributeIds.Value)
                if isinstance(span, ua.Range):
                    return Filter(asked.Trigger, amount / 100 * (span.High - span.Low))
    raise RefusedError(StatusCodes.BadDeadbandFilterInvalid)


def _read(space: AddressSpace, node: ua.NodeId, attribute: AttributeIds) -> Any:
    variant = space.read_attribute_value(node, attribute).Value
    return variant.Value if variant else None
