"""Maps for the workshop plant, a running driver, and a cable that can be cut."""

import asyncio
from contextlib import asynccontextmanager, suppress

from live_bench import PATIENCE_S, running

from opcua_server.plc.driver import LinkState, driver_for
from opcua_server.plc.tagmap import TagEntry, load_map, map_text
from twin.clock import MonotonicClock
from twin.plantfile import load_plant

PLANT = load_plant("workshop")
PRESSURE, CLEAN, DIRTY = (
    "Cell1.Air.Pressure",
    "Cell1.Coolant.CleanLevel",
    "Cell1.Coolant.DirtyLevel",
)
LOAD, LOADED = "Cell1.Air.Compressor.Setpoint", "Cell1.Air.Compressor.Actual"
PUMP, PUMPING = "Cell1.Coolant.Pump.Setpoint", "Cell1.Coolant.Pump.Actual"
SAMPLE, PERIOD, COMMAND = "Cell1.Plc.Sample", "Cell1.Plc.PeriodMs", "Cell1.Plc.Command"
STEPS = [[0, 0], [100, 1], [120, 2], [140, 3]]

# Each variable's type, first value and conversion.
VARIABLES = {
    PRESSURE: ("REAL", 6.8, {"unit": "bar"}),
    CLEAN: ("INT", 13824, {"unit": "mm", "raw": [0, 27648], "scaled": [0, 900]}),
    DIRTY: ("INT", 400, {"unit": "mm"}),
    LOADED: ("BOOL", True, {}),
    PUMPING: ("INT", 2, {"levels": STEPS}),
    SAMPLE: ("INT", 17, {}),
    "Cell1.Plc.State": ("INT", 0, {}),
    "Cell1.Plc.Accepted": ("INT", 0, {}),
    PERIOD: ("INT", 1000, {}),
    LOAD: ("BOOL", False, {}),
    PUMP: ("REAL", 0.0, {}),
    "Cell1.Plc.Check": ("DINT", 0, {}),
    "Cell1.Plc.Take": ("UINT", 0, {}),
    COMMAND: ("INT", 0, {}),
}
WRITTEN = list(VARIABLES)[-5:]


def write_map(folder, link, places, changes=None, **top):
    """`changes` holds keys to add to a tag's line, or None to leave the tag out."""
    changes = changes or {}
    tags = {
        key: TagEntry(**VARIABLES.get(key, (0, 0, {}))[2] | places.get(key, {}) | change)
        for key in places | changes
        if (change := changes.get(key, {})) is not None
    }
    path = folder / "map.toml"
    top = {"plant": "workshop", "poll_s": 0.01, "timeout_s": 20.0} | top
    path.write_text(map_text(link, tags, **top), encoding="utf-8")
    return path


@asynccontextmanager
async def driving(path, state=LinkState.UP, clock=None):
    driver = driver_for(load_map(path, PLANT), clock or MonotonicClock())
    async with running(driver.run()):
        await reaches(driver, state)
        yield driver


async def watch(driver, condition):
    try:
        async with asyncio.timeout(PATIENCE_S / 3):
            while not condition():
                await driver.updated()
    except TimeoutError:
        raise AssertionError(driver.link) from None


async def reaches(driver, state, reason=""):
    def there():
        link = driver.link
        return link.state is state and reason in link.reason and link.reason != "not connected yet"

    await watch(driver, there)


async def reads(driver, key, value):
    await watch(driver, lambda: driver.snapshot.values[key] == value)


class Cable:
    """A relay on loopback. While `open` is clear, bytes wait in it."""

    def __init__(self, target_port):
        self._target_port = target_port
        self._tasks = set()
        self.open = asyncio.Event()
        self.open.set()
        self.connections = 0
        self.tap = lambda data: None

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._relay, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        await self.cut()

    async def cut(self):
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _relay(self, reader, writer):
        self.connections += 1
        self._tasks.add(asyncio.current_task())
        with suppress(asyncio.CancelledError, OSError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._target_port)
            await asyncio.gather(self._copy(reader, far_writer), self._copy(far_reader, writer))
        writer.close()

    async def _copy(self, reader, writer):
        try:
            with suppress(OSError):
                while data := await reader.read(65536):
                    await self.open.wait()
                    self.tap(data)
                    writer.write(data)
        finally:
            writer.close()
