"""Follows the samples, and picks a quiet moment of each period for the dashboard's work."""

import asyncio
import time
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime
from typing import NoReturn

from linetwin.dashboard.health import Health
from linetwin.dashboard.saving import Savings
from opcua_server.backends.simulated import SimulatedBackend
from opcua_server.site import Site
from twin.signals import Sample

MIN_GAP_S = 0.2  # between two editions
MAX_GAP_S = 1.5  # so that a page can tell a quiet server from a lost one
MAX_WAIT_S = 2.0  # for the controller's answer
WAIT_SHARE = 0.9  # of a period


class Watch:
    """`edition` counts the moments at which pages may be brought up to date."""

    def __init__(self, site: Site, controlled: Collection[str]) -> None:
        backend, plant = site.backend, site.plant
        twin = backend if isinstance(backend, SimulatedBackend) else None
        self.plc = twin is None
        self.savings = Savings(plant, plc=self.plc)
        period_s = twin.period_s if twin else plant.control.period_s
        self.health = Health(time.monotonic(), period_s, controlled)
        self.sample_times: dict[str, float] = {}  # by cell, since 1970
        self.edition = 0
        self._values = site.publisher.values
        self._counters = {f"{cell.name}.Sample": cell.name for cell in plant.cells}
        self._heartbeats = {f"{cell.name}.Controller.Heartbeat": cell.name for cell in plant.cells}
        self._news, self._answered, self._issued = asyncio.Event(), asyncio.Event(), asyncio.Event()

    def observe(self, changed: Sample, when: datetime) -> None:
        """The publisher's listener."""
        values, now = self._values, time.monotonic()
        if cells := [cell for key, cell in self._counters.items() if key in changed]:
            self.sample_times |= dict.fromkeys(cells, when.timestamp())
            for cell in cells:
                self.savings.note(cell, values)
            if isinstance(period_s := values[f"{cells[0]}.Period"], float):
                self.health.period_s = period_s
            in_sight = any(values[f"{cell}.ActiveMode"] is not None for cell in cells)
            self.health.sampled(now, in_sight=in_sight)
            self._answered.clear()
        if cells := [c for key, c in self._heartbeats.items() if changed.get(key) is not None]:
            self.health.answered(now, cells)
            self._answered.set()
        self._news.set()

    def wake(self, _: object = None) -> None:
        self._news.set()

    async def newer_than(self, edition: int) -> None:
        if self.edition == edition:
            await self._issued.wait()

    async def run(self) -> NoReturn:
        while True:
            await _wait(self._news, MAX_GAP_S - MIN_GAP_S)
            # From a sample to its answer, the processor belongs to the controller.
            if any(self._values[key] is not None for key in self._heartbeats):
                due = self.health.sampled_at + min(MAX_WAIT_S, WAIT_SHARE * self.health.period_s)
                await _wait(self._answered, due - time.monotonic())
            self._news.clear()
            await self.savings.catch_up()
            self.edition += 1
            issued, self._issued = self._issued, asyncio.Event()
            issued.set()
            await asyncio.sleep(MIN_GAP_S)


async def _wait(event: asyncio.Event, at_most_s: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(at_most_s):
            await event.wait()
