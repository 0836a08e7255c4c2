"""The server's stated limits, and counting a request's operations before decoding them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer, ServiceError
from asyncua.server.server import Server
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import extensionobject_from_binary, struct_from_binary

MIN_CHUNK_BYTES = 8192
MAX_CHUNK_BYTES = 65_535
MAX_MESSAGE_BYTES = 4 * 2**20
MAX_HANDSHAKE_BYTES = 32 * 2**10  # of a request before the login
MAX_SEALED_BYTES = 2048  # of the part of OpenSecureChannel that takes RSA to read
MAX_UNSENT_BYTES = 32 * 2**20
MAX_SESSION_TIMEOUT_S = 120


@dataclass(frozen=True)
class SessionLimits:
    """Each kind has places of its own, which no other kind can take."""

    anonymous: int = 64
    users: int = 64
    controllers: int = 32
    waiting: int = 128  # connections with no session yet


@dataclass(frozen=True)
class Service:
    """`limit` bounds the request's array, which follows `lead` and then `offset` bytes."""

    limit: int
    stated_as: tuple[str, ...] = ()
    offset: int = 0
    lead: Callable[[Buffer], object] | None = None


SERVICES = {
    "Read": Service(5000, ("MaxNodesPerRead",), 12),
    "Write": Service(10_000, ("MaxNodesPerWrite",)),
    "Browse": Service(
        1000, ("MaxNodesPerBrowse",), 4, partial(struct_from_binary, ua.ViewDescription)
    ),
    "TranslateBrowsePathsToNodeIds": Service(1000, ("MaxNodesPerTranslateBrowsePathsToNodeIds",)),
    "RegisterNodes": Service(5000, ("MaxNodesPerRegisterNodes",)),
    "UnregisterNodes": Service(5000),
    "Call": Service(100, ("MaxNodesPerMethodCall",)),
    "HistoryRead": Service(
        1000,
        ("MaxNodesPerHistoryReadData", "MaxNodesPerHistoryReadEvents"),
        5,
        extensionobject_from_binary,
    ),
    "CreateMonitoredItems": Service(5000, ("MaxMonitoredItemsPerCall",), 8),
    "ModifyMonitoredItems": Service(5000, offset=8),
    "SetMonitoringMode": Service(5000, offset=8),
    "DeleteMonitoredItems": Service(5000, offset=4),
    "SetPublishingMode": Service(1000, offset=1),
    "DeleteSubscriptions": Service(1000),
    "TransferSubscriptions": Service(1000),
    "Publish": Service(5000),
}


def request_type(service: str) -> ua.NodeId:
    return ua.NodeId(getattr(ObjectIds, f"{service}Request_Encoding_DefaultBinary"))


_BY_TYPE = {request_type(name): service for name, service in SERVICES.items()}


def require_few_operations(request: ua.NodeId, body: Buffer) -> None:
    """Leaves `body` unread. Decoding a huge request only to refuse it would stall a period."""
    if service := _BY_TYPE.get(request):
        ahead = body.copy()
        if service.lead:
            service.lead(ahead)
        ahead.skip(service.offset)
        if int.from_bytes(ahead.read(4), "little", signed=True) > service.limit:
            raise ServiceError(StatusCodes.BadTooManyOperations)


async def state_limits(server: Server, sessions: SessionLimits) -> None:
    """Set the transport's limits, and put all of them under ServerCapabilities."""
    chunks = MAX_MESSAGE_BYTES // MIN_CHUNK_BYTES + 16
    server.limits = TransportLimits(MAX_CHUNK_BYTES, MAX_CHUNK_BYTES, chunks, MAX_MESSAGE_BYTES)
    server.iserver.max_session_timeout_ms = 1000 * MAX_SESSION_TIMEOUT_S
    stated = {"MaxSessions": sessions.anonymous + sessions.users + sessions.controllers}
    for service in SERVICES.values():
        stated |= {f"OperationLimits_{name}": service.limit for name in service.stated_as}
    for name, limit in stated.items():
        node = server.get_node(getattr(ObjectIds, f"Server_ServerCapabilities_{name}"))
        await node.write_value(ua.Variant(limit, ua.VariantType.UInt32))
