"""A PLC backend and an emulated PLC on a real socket, whose periods pass when the test says so."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from live_bench import PATIENCE_S, SteppedClock, free_url, until

from opcua_server.backends.plc.backend import PlcBackend
from opcua_server.emulator.modbus import modbus_map, serving_modbus
from opcua_server.emulator.opcua import opcua_map, serving_opcua
from opcua_server.emulator.plc import EmulatedPlc, Refresh
from opcua_server.endpoint import Endpoint
from opcua_server.plc.driver import driver_for
from opcua_server.plc.tagmap import load_map, map_text
from twin.plant import Plant

PROTOCOLS = {"opcua": (serving_opcua, opcua_map), "modbus": (serving_modbus, modbus_map)}


@dataclass
class Wiring:
    plc: EmulatedPlc
    refresh: Refresh
    backend: PlcBackend
    clock: SteppedClock
    endpoint: Endpoint

    async def tick(self, meddle: Callable[[], object] = lambda: None) -> None:
        """End the PLC's period, once the backend has seen it and has sent all it has to say."""
        await self.seen()
        await self.backend.flush()
        self.plc.tick()
        meddle()
        await self.refresh()

    async def seen(self) -> None:
        key, driver = "Cell1.Plc.Sample", self.backend.driver
        await until(lambda: driver.snapshot.values[key] == self.plc.memory[key])
        await driver.updated()


@asynccontextmanager
async def wired(
    plant: Plant, protocol: str, folder: Path, edit: Callable[[dict], object] = lambda tags: None
) -> AsyncIterator[Wiring]:
    """`edit` may change the map's tags. The backend is not yet running."""
    serving, map_of = PROTOCOLS[protocol]
    plc, endpoint, clock = EmulatedPlc(plant), Endpoint.parse(free_url()), SteppedClock()
    link, tags = map_of(plc, endpoint)
    edit(tags)
    path = folder / "map.toml"
    path.write_text(map_text(link, tags, poll_s=0.004, timeout_s=PATIENCE_S), encoding="utf-8")
    async with serving(plc, endpoint) as refresh:
        backend = PlcBackend(plant, driver_for(load_map(path, plant), clock), clock)
        yield Wiring(plc, refresh, backend, clock, endpoint)
