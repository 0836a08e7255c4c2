"""A Modbus TCP session: tags read in blocks, and written one by one."""

import asyncio
import logging
import struct
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from opcua_server.plc.addresses import BIT_TABLES, modbus_span, modbus_type
from opcua_server.plc.datatypes import DataType, Raw
from opcua_server.plc.mapfile import Modbus
from opcua_server.plc.session import Finding, LinkError, RefusedError
from opcua_server.plc.tag import Tag
from opcua_server.plc.tagmap import TagMap

MAX_REGISTERS = 125  # in one read, by the protocol
MAX_BITS = 2000
_REFUSALS = {1: "illegal function", 2: "illegal data address", 3: "illegal data value"}
_FAILURES = {
    4: "device failure",
    5: "accepted, but not finished",
    6: "device busy",
    10: "no such path in the gateway; check unit_id",
    11: "the device behind the gateway does not answer; check unit_id",
}


def to_registers(raw: Raw, datatype: DataType, link: Modbus) -> list[int]:
    data = struct.pack(">H" if datatype is DataType.BOOL else f">{datatype.value}", raw)
    words = [int.from_bytes(data[at : at + 2], link.byte_order) for at in range(0, len(data), 2)]
    return words if link.word_order == "big" else words[::-1]


def from_registers(words: Sequence[int], datatype: DataType, link: Modbus) -> Raw:
    """A BOOL comes as the whole register, so that a number in its place is noticed."""
    ordered = words if link.word_order == "big" else words[::-1]
    data = b"".join(word.to_bytes(2, link.byte_order) for word in ordered)
    raw: Raw = struct.unpack(">H" if datatype is DataType.BOOL else f">{datatype.value}", data)[0]
    return raw


@dataclass(frozen=True)
class Block:
    """What one request reads."""

    table: str
    span: range
    tags: tuple[Tag, ...]


def blocks_of(tags: Iterable[Tag], link: Modbus, max_gap: int) -> list[Block]:
    """The requests in order, with no value read before any heartbeat."""
    tags = list(tags)
    blocks = _merged(tags, link, max_gap)
    leading = [block for block in blocks if any(tag.role.heartbeat for tag in block.tags)]
    if len(leading) <= 1:
        return leading + [block for block in blocks if block not in leading]
    others = [tag for tag in tags if not tag.role.heartbeat]
    heartbeats = [tag for tag in tags if tag.role.heartbeat]
    return _merged(heartbeats, link, max_gap) + _merged(others, link, max_gap)


def _merged(tags: Iterable[Tag], link: Modbus, max_gap: int) -> list[Block]:
    blocks: list[Block] = []
    for tag in sorted(tags, key=lambda tag: (tag.entry.table, tag.entry.address)):
        block = Block(str(tag.entry.table), modbus_span(tag.entry, link), (tag,))
        if blocks and (last := blocks[-1]).table == block.table:
            span = range(last.span.start, max(last.span.stop, block.span.stop))
            most = MAX_BITS if block.table in BIT_TABLES else MAX_REGISTERS
            if block.span.start - last.span.stop <= max_gap and len(span) <= most:
                block = Block(block.table, span, (*blocks.pop().tags, tag))
        blocks.append(block)
    return blocks


class ModbusSession:
    def __init__(self, client: AsyncModbusTcpClient, tagmap: TagMap, link: Modbus) -> None:
        self._client, self._map, self._link = client, tagmap, link
        self._blocks: list[Block] = []
        self._read_at = 0.0

    async def describe(self) -> dict[str, Finding]:
        tags, link = self._map.tags, self._link
        faults: dict[str, str] = {}
        max_gap = link.max_gap
        for block in blocks_of(tags.values(), link, max_gap):
            if await self._refusal(block):
                max_gap = 0  # an unmapped address between two tags may be all that is wrong
                for tag in block.tags:
                    if refusal := await self._refusal(_merged([tag], link, 0)[0]):
                        faults[tag.key] = (
                            f"the PLC refuses to read {tag.place} ({refusal}). "
                            "Check table, address, type and address_base."
                        )
        self._blocks = blocks_of((t for t in tags.values() if t.key not in faults), link, max_gap)
        return {
            key: Finding(
                modbus_type(tag.entry),
                False if tag.entry.table in ("input", "discrete") else None,
                fault=faults.get(key, ""),
            )
            for key, tag in tags.items()
        }

    async def read(self) -> dict[str, Raw]:
        self._read_at = asyncio.get_running_loop().time()
        raws: dict[str, Raw] = {}
        try:
            for block in self._blocks:
                raws |= await self._read(block)
        except RefusedError as error:
            raise LinkError(f"the PLC refuses a read ({error})") from None
        return raws

    async def due(self) -> None:
        now = asyncio.get_running_loop().time()
        await asyncio.sleep(max(0.0, self._read_at + self._map.file.poll_s - now))

    async def write(self, tag: Tag, datatype: DataType, raw: Raw) -> None:
        client, unit = self._client, self._link.unit_id
        address = modbus_span(tag.entry, self._link).start
        words = to_registers(raw, datatype, self._link)
        if tag.entry.table == "coil":
            await self._ask(lambda: client.write_coil(address, bool(raw), device_id=unit))
        elif len(words) == 1:
            await self._ask(lambda: client.write_register(address, words[0], device_id=unit))
        else:
            await self._ask(lambda: client.write_registers(address, words, device_id=unit))

    async def _refusal(self, block: Block) -> str:
        try:
            await self._read(block)
        except RefusedError as error:
            return str(error)
        return ""

    async def _read(self, block: Block) -> dict[str, Raw]:
        client, link, first, count = self._client, self._link, block.span.start, len(block.span)
        request = {
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
        }[block.table]
        answer = await self._ask(lambda: request(first, count=count, device_id=link.unit_id))
        if len(answer.bits if block.table in BIT_TABLES else answer.registers) < count:
            raise LinkError("the PLC answers with fewer values than it was asked for")
        raws: dict[str, Raw] = {}
        for tag in block.tags:
            span = modbus_span(tag.entry, link)
            if block.table in BIT_TABLES:
                raws[tag.key] = answer.bits[span.start - first]
                continue
            words = answer.registers[span.start - first : span.stop - first]
            raw = from_registers(words, modbus_type(tag.entry), link)
            raws[tag.key] = raw if tag.entry.bit is None else bool(int(raw) >> tag.entry.bit & 1)
        return raws

    async def _ask(self, request: Callable[[], Awaitable[ModbusPDU]]) -> ModbusPDU:
        task = asyncio.current_task()
        assert task
        cancels = task.cancelling()
        try:
            answer = await request()
        except (ModbusException, OSError):
            connected = self._client.connected
            reason = "does not answer; check unit_id" if connected else "closed the connection"
            raise LinkError(f"the PLC {reason}") from None
        # On Python 3.11, the `wait_for` in pymodbus loses a cancellation that meets an answer.
        if task.cancelling() > cancels:
            raise asyncio.CancelledError
        if not answer.isError():
            return answer
        code = answer.exception_code
        if code in _REFUSALS:
            raise RefusedError(_REFUSALS[code])
        raise LinkError(f"Modbus exception {code}: {_FAILURES.get(code, 'not a standard one')}")


@asynccontextmanager
async def connect(tagmap: TagMap) -> AsyncIterator[ModbusSession]:
    link, task = tagmap.file.modbus, asyncio.current_task()
    assert link
    assert task
    # It would log each failed attempt, with a dump of the last frames.
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

    def on_connection(connected: bool) -> None:
        """pymodbus would let a request wait out its timeout on a connection that has closed."""
        if not connected and not (answer := client.ctx.response_future).done():
            answer.set_exception(ConnectionResetError())
            answer.exception()  # no request may be waiting, and asyncio would log that

    client = AsyncModbusTcpClient(
        link.host,
        port=link.port,
        timeout=tagmap.file.timeout_s,
        retries=0,  # a command must never be sent twice, or late
        reconnect_delay=0,
        trace_connect=on_connection,
    )
    cancels = task.cancelling()
    try:
        connected = await client.connect()
        if task.cancelling() > cancels:
            raise asyncio.CancelledError
        if not connected:
            raise LinkError(
                f"cannot connect to port {link.port} of {link.host}. "
                "Check the address, and that the PLC's Modbus server is on."
            )
        yield ModbusSession(client, tagmap, link)
    finally:
        client.close()
