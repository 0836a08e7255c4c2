"""A history with a real file and real threads, fed by the test in place of a server."""

import asyncio
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

from opcua_server.history.database import Source, history_path
from opcua_server.history.recorder import History
from twin.plantfile import load_plant
from twin.signals import signal_table

PRESSURE, SAMPLE = "Cell1.Air.Pressure", "Cell1.Sample"
PLANT = load_plant(copies=1)
DAY_S = 86_400
START = datetime.now(UTC).replace(microsecond=0) - timedelta(days=1)


def at(seconds):
    return START + timedelta(seconds=seconds)


def path_in(folder, plant=PLANT, source=Source.TWIN):
    return history_path(folder, plant.name, source)


class Rig:
    def __init__(self, folder, plant, retention_s, source):
        signals = signal_table(plant)
        self.values, self.faults = dict.fromkeys(signals), {}
        site = SimpleNamespace(plant=plant, signals=signals, publisher=self, faults=self.faults)
        self.path = path_in(folder, plant, source)
        self.history = History(site, self.path, retention_s)

    def publish(self, second, values):
        changed = {key: value for key, value in values.items() if self.values[key] != value}
        self.values.update(changed)
        self.history.backlog.add(changed, at(second))

    async def record(self, seconds):
        """The pressure and the counter both tell the second."""
        for second in seconds:
            self.publish(second, {PRESSURE: float(second), SAMPLE: second})
        await self.history.flush()

    async def read(self, name=PRESSURE, start=-400 * DAY_S, end=DAY_S):
        """The values, with None for Bad."""
        series = (await self.history.read([name], at(start), at(end)))[name]
        return [value if value == value else None for value in series.values.tolist()]


@asynccontextmanager
async def recording(folder, plant=PLANT, retention_s=7 * DAY_S, source=Source.TWIN):
    rig = Rig(folder, plant, retention_s, source)
    keeper = asyncio.create_task(rig.history.keep())
    try:
        await rig.history.flush()
        yield rig
    finally:
        rig.history.stop()
        await keeper
