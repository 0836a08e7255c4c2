"""The emulated PLC over Modbus TCP: holding registers from 1, with the low word of a REAL first."""

import struct
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import SimData, SimDevice

from opcua_server.emulator.plc import EmulatedPlc, Refresh
from opcua_server.endpoint import Endpoint
from opcua_server.plc.datatypes import DataType
from opcua_server.plc.mapfile import Modbus, TagEntry
from twin.errors import InputError, RunError

UNIT_ID = 1
_HOLDING_FUNCTIONS = (3, 6, 16)


def modbus_map(plc: EmulatedPlc, endpoint: Endpoint) -> tuple[Modbus, dict[str, TagEntry]]:
    tags = {}
    for address, (key, word) in enumerate(_layout(plc), start=1):
        if word == 0:
            variable = plc.variables[key]
            tags[key] = TagEntry(
                table="holding",
                address=address,
                type="REAL" if variable.datatype is DataType.REAL else "INT",
                **variable.conversion,
            )
    link = Modbus(
        host=Endpoint.parse(endpoint.local_url).host,
        port=endpoint.port,
        unit_id=UNIT_ID,
        byte_order="big",
        word_order="little",
        address_base=1,
    )
    return link, tags


@asynccontextmanager
async def serving_modbus(plc: EmulatedPlc, endpoint: Endpoint) -> AsyncIterator[Refresh]:
    async def refresh() -> None:
        """The registers are read straight from the memory."""

    server = ModbusTcpServer(SimDevice(UNIT_ID, SimData(0)), address=(endpoint.host, endpoint.port))
    server.context = _Registers(plc)  # type: ignore[assignment]
    if not await server.listen():
        endpoint.require_free()
        raise RunError(f"cannot listen on port {endpoint.port}. Choose another --endpoint.")
    try:
        yield refresh
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]


class _Registers:
    """What pymodbus's requests ask of a data store."""

    def __init__(self, plc: EmulatedPlc) -> None:
        self._plc = plc
        self._layout = _layout(plc)

    async def async_getValues(
        self, device_id: int, func_code: int, address: int, count: int = 1
    ) -> list[int] | ExcCodes:
        if refusal := self._refusal(device_id, func_code, address, count):
            return refusal
        return [self._words(key)[word] for key, word in self._layout[address : address + count]]

    async def async_setValues(
        self, device_id: int, func_code: int, address: int, values: list[int]
    ) -> ExcCodes | None:
        if refusal := self._refusal(device_id, func_code, address, len(values)):
            return refusal
        keys = [key for key, _ in self._layout[address : address + len(values)]]
        if not all(self._plc.variables[key].written for key in keys):
            return ExcCodes.ILLEGAL_ADDRESS
        for key, value in zip(keys, values, strict=True):
            (self._plc.memory[key],) = struct.unpack(">h", struct.pack(">H", value))
        return None

    def _refusal(self, device_id: int, func_code: int, address: int, count: int) -> ExcCodes | None:
        if device_id != UNIT_ID:
            return ExcCodes.GATEWAY_NO_RESPONSE
        if func_code not in _HOLDING_FUNCTIONS or address + count > len(self._layout):
            return ExcCodes.ILLEGAL_ADDRESS
        return None

    def _words(self, key: str) -> tuple[int, ...]:
        value = self._plc.memory[key]
        if self._plc.variables[key].datatype is DataType.REAL:
            return struct.unpack("<2H", struct.pack("<f", value))
        return (int(value) & 0xFFFF,)


def _layout(plc: EmulatedPlc) -> list[tuple[str, int]]:
    """For each register, its variable and which word of it."""
    layout = [
        (key, word)
        for key, variable in plc.variables.items()
        for word in range(2 if variable.datatype is DataType.REAL else 1)
    ]
    if len(layout) > 2**16:
        raise InputError("the plant needs more registers than Modbus has. Emulate fewer cells.")
    return layout
