"""What a caller may do with a node, for the checks and for the attributes that announce them."""

from dataclasses import replace

from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from opcua_server.security.caller import Caller
from twin.signals import Writer

REFRESH_METHODS = {
    ua.NodeId(ua.Int32(ObjectIds.ConditionType_ConditionRefresh)),
    ua.NodeId(ua.Int32(ObjectIds.ConditionType_ConditionRefresh2)),
}
USER_ATTRIBUTES = {
    AttributeIds.UserAccessLevel,
    AttributeIds.UserExecutable,
    AttributeIds.UserWriteMask,
}
_READING = ua.AccessLevel.CurrentRead.mask | ua.AccessLevel.HistoryRead.mask


def may_call(caller: Caller, method: ua.NodeId) -> bool:
    return caller.may_operate or method in REFRESH_METHODS


def user_attribute(
    space: AddressSpace, item: ua.ReadValueId, caller: Caller, writer: Writer
) -> ua.DataValue:
    """One of USER_ATTRIBUTES, as it holds for `caller`."""
    stored = space.read_attribute_value(item.NodeId, AttributeIds(item.AttributeId))
    if stored.StatusCode is not None and not stored.StatusCode.is_good():
        return stored
    if item.AttributeId == AttributeIds.UserWriteMask:
        return replace(stored, Value=ua.Variant(0, ua.VariantType.UInt32))
    if item.AttributeId == AttributeIds.UserExecutable:
        callable_ = space[item.NodeId].call is not None and may_call(caller, item.NodeId)
        return replace(stored, Value=ua.Variant(callable_, ua.VariantType.Boolean))
    level = space.read_attribute_value(item.NodeId, AttributeIds.AccessLevel).Value
    allowed = _READING | ua.AccessLevel.CurrentWrite.mask * caller.may_write(writer)
    granted = (level.Value or 0) & allowed if level else 0
    return replace(stored, Value=ua.Variant(granted, ua.VariantType.Byte))
