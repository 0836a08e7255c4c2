"""The emulated PLC over OPC UA, with the habits of a Siemens S7."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AddressSpace, AttributeService
from asyncua.server.internal_server import InternalServer
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from opcua_server.emulator.plc import EmulatedPlc, Refresh
from opcua_server.endpoint import Endpoint
from opcua_server.nodes import node_id
from opcua_server.plc.datatypes import DataType
from opcua_server.plc.mapfile import OpcUa, TagEntry
from opcua_server.server import bare_server, started

NAMESPACE = "urn:linetwin:emulated-plc"
FIRST_INDEX = 2
MAX_SESSIONS = 5
_TYPES = {
    DataType.BOOL: ua.VariantType.Boolean,
    DataType.INT: ua.VariantType.Int16,
    DataType.REAL: ua.VariantType.Float,
}


def opcua_map(plc: EmulatedPlc, endpoint: Endpoint) -> tuple[OpcUa, dict[str, TagEntry]]:
    tags = {
        key: TagEntry(node=f"s={_quoted(key)}", **variable.conversion)
        for key, variable in plc.variables.items()
    }
    link = {"endpoint": endpoint.local_url, "namespace": NAMESPACE, "security": "none"}
    return OpcUa.model_validate(link), tags


@asynccontextmanager
async def serving_opcua(
    plc: EmulatedPlc, endpoint: Endpoint, namespace_index: int = 3, clock_offset_s: float = 0.0
) -> AsyncIterator[Refresh]:
    server = await bare_server("linetwin: emulated PLC", f"{NAMESPACE}:server", endpoint)
    for index in range(FIRST_INDEX, namespace_index):
        await server.register_namespace(f"{NAMESPACE}:unused:{index}")
    index = await server.register_namespace(NAMESPACE)
    folder = await server.nodes.objects.add_object(node_id("PLC", index), f"{index}:PLC")
    nodes = {key: node_id(_quoted(key), index) for key in plc.variables}
    for key, variable in plc.variables.items():
        name = ua.QualifiedName(key, index)
        node = await folder.add_variable(nodes[key], name, _variant(plc, key))
        await node.set_writable(variable.written)
    space = server.iserver.aspace

    async def refresh() -> None:
        """Does not yield, so no request finds half a tick."""
        now = datetime.now(UTC) + timedelta(seconds=clock_offset_s)
        for key, node in nodes.items():
            data = ua.DataValue(_variant(plc, key), ua.StatusCode(), now, now)  # type: ignore[arg-type]
            await space.write_attribute_value(node, AttributeIds.Value, data)

    await refresh()
    server.iserver.attribute_service = _FussyWrites(space, plc, nodes)
    _limit_sessions(server.iserver)
    async with started(server, endpoint):
        yield refresh


class _FussyWrites(AttributeService):
    """Takes only a bare value of the variable's own type."""

    def __init__(self, space: AddressSpace, plc: EmulatedPlc, nodes: dict[str, ua.NodeId]) -> None:
        super().__init__(space)
        self._plc = plc
        self._keys = {node: key for key, node in nodes.items() if plc.variables[key].written}

    async def write(
        self, params: ua.WriteParameters, user: User | None = None
    ) -> list[ua.StatusCode]:
        if user is not None and user.role is UserRole.Admin:
            return await super().write(params, user)
        codes = [await self._write(item) for item in params.NodesToWrite or ()]
        return [ua.StatusCode(ua.UInt32(code)) for code in codes]

    async def _write(self, item: ua.WriteValue) -> int:
        key, data = self._keys.get(item.NodeId), item.Value
        if self._aspace.get(item.NodeId) is None:
            return StatusCodes.BadNodeIdUnknown
        if key is None or item.AttributeId != AttributeIds.Value:
            return StatusCodes.BadNotWritable
        bad = data.StatusCode is not None and not data.StatusCode.is_good()
        if bad or item.IndexRange or data.SourceTimestamp or data.ServerTimestamp:
            return StatusCodes.BadWriteNotSupported
        variant, wanted = data.Value, _TYPES[self._plc.variables[key].datatype]
        if variant is None or variant.is_array or variant.VariantType != wanted:
            return StatusCodes.BadTypeMismatch
        self._plc.memory[key] = variant.Value
        await self._aspace.write_attribute_value(item.NodeId, AttributeIds.Value, data)
        return StatusCodes.Good


def _limit_sessions(internal: InternalServer) -> None:
    """asyncua's own limit is shared by every server in the process."""
    create = internal.create_session

    def create_if_room(*args: Any, **kwargs: Any) -> Any:
        if len(internal._external_sessions) >= MAX_SESSIONS:
            raise ServiceError(StatusCodes.BadTooManySessions)
        return create(*args, **kwargs)

    internal.create_session = create_if_room  # type: ignore[method-assign]


def _quoted(key: str) -> str:
    return ".".join(f'"{part}"' for part in key.split("."))


def _variant(plc: EmulatedPlc, key: str) -> ua.Variant:
    return ua.Variant(plc.memory[key], _TYPES[plc.variables[key].datatype])
