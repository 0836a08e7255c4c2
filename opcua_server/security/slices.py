"""Requests on monitored items, served a slice at a time so that no period waits for them.

asyncua decodes, serves and encodes a request in one turn of the event loop, which for thousands of
items takes tenths of a second.
"""

import asyncio
from dataclasses import dataclass, replace
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import from_binary, struct_from_binary, struct_to_binary

from opcua_server.security.limits import SERVICES, request_type
from opcua_server.security.session import Session

SLICE_ITEMS = 50
_EMPTY_ARRAY = bytes(4)
_UNREADABLE = ua.StatusCode(ua.UInt32(StatusCodes.BadDecodingError))


@dataclass(frozen=True)
class ItemService:
    """Its parameters end in `array`. Its response ends in the results and their diagnostics."""

    name: str
    method: str  # of a session
    array: str
    element: type
    unreadable: object  # the result for an element that cannot be decoded


ITEM_SERVICES = {
    request_type(service.name): service
    for service in (
        ItemService(
            "CreateMonitoredItems",
            "create_monitored_items",
            "ItemsToCreate",
            ua.MonitoredItemCreateRequest,
            ua.MonitoredItemCreateResult(_UNREADABLE),
        ),
        ItemService(
            "ModifyMonitoredItems",
            "modify_monitored_items",
            "ItemsToModify",
            ua.MonitoredItemModifyRequest,
            ua.MonitoredItemModifyResult(_UNREADABLE),
        ),
        ItemService(
            "SetMonitoringMode", "set_monitoring_mode", "MonitoredItemIds", ua.UInt32, _UNREADABLE
        ),
        ItemService(
            "DeleteMonitoredItems",
            "delete_monitored_items",
            "MonitoredItemIds",
            ua.UInt32,
            _UNREADABLE,
        ),
    )
}


async def serve_in_slices(
    service: ItemService, session: Session, handle: int, body: Buffer, turn: asyncio.Lock
) -> bytes:
    """The encoded response. All sessions share `turn`, so a turn of the loop holds one slice."""
    lead = bytes(body.read(SERVICES[service.name].offset))
    count = max(0, int.from_bytes(body.read(4), "little", signed=True))
    asked = struct_from_binary(
        getattr(ua, f"{service.name}Parameters"), Buffer(lead + _EMPTY_ARRAY)
    )
    serve = getattr(session, service.method)
    await serve(asked)  # a fault of the whole request shows before any item is touched
    results: list[bytes] = []
    # No client hears of an item before it has the response, or of half of what it asked for.
    async with session.pausing(asked.SubscriptionId):
        while wanted := min(SLICE_ITEMS, count - len(results)):
            async with turn:
                elements = _decode(service.element, wanted, body)
                served = await serve(replace(asked, **{service.array: elements}))
                results += map(struct_to_binary, served)
                await asyncio.sleep(0)
            if len(elements) < wanted:
                results += [struct_to_binary(service.unreadable)] * (count - len(results))
    response = getattr(ua, f"{service.name}Response")()
    response.ResponseHeader.RequestHandle = handle
    head = struct_to_binary(response)[: -2 * len(_EMPTY_ARRAY)]
    return b"".join((head, count.to_bytes(4, "little"), *results, _EMPTY_ARRAY))


def _decode(kind: type, count: int, body: Buffer) -> list[Any]:
    """Fewer than `count` if one cannot be read."""
    elements: list[Any] = []
    for _ in range(count):
        try:
            elements.append(from_binary(kind, body))
        except Exception:  # asyncua's decoders raise errors of many kinds
            break
    return elements
