"""The standard methods of conditions. All conditions share the method nodes of their type."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes

from opcua_server.alarms.board import Alarms
from opcua_server.alarms.events import standard
from opcua_server.security.caller import current_caller
from opcua_server.written import RefusedError

Refresh = Callable[[int, int | None], Awaitable[None]]
"""Takes a subscription's id, and maybe one of its items'."""

_SIGNED = (ua.VariantType.ByteString, ua.VariantType.LocalizedText)
_ID = ua.VariantType.UInt32


def bind_methods(
    space: AddressSpace,
    namespace: int,
    alarms: Alarms,
    flush: Callable[[], Awaitable[None]],
    refresh: Refresh,
) -> None:
    """`flush` shows a change in the nodes before its caller is answered."""

    async def sign(
        act: Callable[..., None],
        node: ua.NodeId,
        event: bytes | None,
        note: ua.LocalizedText | None,
    ) -> None:
        key = node.Identifier if node.NamespaceIndex == namespace else None
        act(key, event or b"", current_caller(), (note and note.Text) or "")
        await flush()

    async def repeat(node: ua.NodeId, subscription: int, item: int | None = None) -> None:
        if node != standard(ObjectIds.ConditionType):
            raise RefusedError(StatusCodes.BadMethodInvalid)
        await refresh(subscription, item)

    async def refuse(status: int, _node: ua.NodeId) -> None:
        raise RefusedError(status)

    table: dict[int, tuple[Callable[..., Awaitable[None]], tuple[ua.VariantType, ...]]] = {
        ObjectIds.AcknowledgeableConditionType_Acknowledge: (
            partial(sign, alarms.acknowledge),
            _SIGNED,
        ),
        ObjectIds.ConditionType_AddComment: (partial(sign, alarms.add_comment), _SIGNED),
        ObjectIds.ConditionType_ConditionRefresh: (repeat, (_ID,)),
        ObjectIds.ConditionType_ConditionRefresh2: (repeat, (_ID, _ID)),
        ObjectIds.ConditionType_Enable: (
            partial(refuse, StatusCodes.BadConditionAlreadyEnabled),
            (),
        ),
        ObjectIds.ConditionType_Disable: (partial(refuse, StatusCodes.BadNotSupported), ()),
    }
    for number, (work, types) in table.items():
        space[standard(number)].call = partial(_call, work, types)


async def _call(
    work: Callable[..., Awaitable[None]],
    types: tuple[ua.VariantType, ...],
    node: ua.NodeId,
    *arguments: ua.Variant,
) -> Any:
    if len(arguments) < len(types):
        return _status(StatusCodes.BadArgumentsMissing)
    if len(arguments) > len(types):
        return _status(StatusCodes.BadTooManyArguments)
    fits = [_fits(argument, kind) for argument, kind in zip(arguments, types, strict=True)]
    if not all(fits):
        each = [_status(StatusCodes.Good if fit else StatusCodes.BadTypeMismatch) for fit in fits]
        return ua.CallMethodResult(_status(StatusCodes.BadInvalidArgument), each)
    try:
        await work(node, *(argument.Value for argument in arguments))
    except RefusedError as refusal:
        return _status(refusal.status)
    return _status(StatusCodes.Good)


def _fits(argument: ua.Variant, kind: ua.VariantType) -> bool:
    if argument.VariantType == ua.VariantType.Null:
        return kind is not _ID
    return argument.VariantType == kind and not argument.is_array


def _status(code: int) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(code))
