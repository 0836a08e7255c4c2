"""A Modbus TCP server on loopback, written from the specification and not on pymodbus."""

import asyncio
import struct
from contextlib import suppress

from plc_driving import VARIABLES, write_map

from opcua_server.plc.tagmap import Modbus

CODES = {"BOOL": "H", "INT": "h", "UINT": "H", "DINT": "i", "REAL": "f"}
LAYOUTS = {  # as device manuals name them: A is the most significant byte
    "ABCD": ("big", "big"),
    "CDAB": ("big", "little"),
    "BADC": ("little", "big"),
    "DCBA": ("little", "little"),
}
TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}


class MockPlc:
    def __init__(self, layout="ABCD"):
        self.layout = layout
        self.memory = {table: {} for table in TABLES.values()}
        self.addresses = {}
        self.reads, self.writes = [], []
        self.write_exception = 0
        self._writers = []
        for key, (_, value, _) in VARIABLES.items():
            self.addresses[key] = 10 + len(self.memory["holding"])
            self.set(key, value)

    def words(self, key, value):
        data = struct.pack(">" + CODES[VARIABLES[key][0]], value)
        order = self.layout if len(data) == 4 else "AB" if "AB" in self.layout else "BA"
        data = bytes(data["ABCD".index(letter)] for letter in order)
        return list(struct.unpack(f">{len(data) // 2}H", data))

    def set(self, key, value):
        self.memory["holding"].update(enumerate(self.words(key, value), self.addresses[key]))

    def map(self, folder, changes=None, link=None, first=0, **top):
        """The map's addresses count from `first`."""
        byte_order, word_order = LAYOUTS[self.layout]
        settings = {"host": "127.0.0.1", "port": self.port, "address_base": first}
        settings |= {"byte_order": byte_order, "word_order": word_order} | (link or {})
        places = {
            key: {"table": "holding", "address": address + first, "type": VARIABLES[key][0]}
            for key, address in self.addresses.items()
        }
        return write_map(folder, Modbus(**settings), places, changes, **top)

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for writer in self._writers:
            writer.close()
        await asyncio.sleep(0)

    async def _serve(self, reader, writer):
        self._writers.append(writer)
        with suppress(asyncio.IncompleteReadError, OSError, asyncio.CancelledError):
            while True:
                number, _, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
                answer = self._answer(await reader.readexactly(length - 1))
                writer.write(struct.pack(">HHHB", number, 0, len(answer) + 1, unit) + answer)
        writer.close()

    def _answer(self, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        if function not in TABLES:
            words = [count] if function != 16 else list(struct.unpack(f">{count}H", request[6:]))
            table = "coil" if function == 5 else "holding"
            self.writes.append((table, address, words))
            if self.write_exception:
                return bytes([function | 0x80, self.write_exception])
            self.memory[table].update(enumerate(words, address))
            return request[:5]
        self.reads.append((TABLES[function], address, count))
        values = [self.memory[TABLES[function]].get(at) for at in range(address, address + count)]
        if None in values:
            return bytes([function | 0x80, 2])
        if function > 2:
            return struct.pack(f">BB{count}H", function, 2 * count, *values)
        bits = sum(bool(value) << n for n, value in enumerate(values))
        return bytes([function, (count + 7) // 8]) + bits.to_bytes((count + 7) // 8, "little")
