"""Wires the controller's core to its live loop, and watches that its decisions end."""

import math
from collections.abc import Mapping

from controller.controller import Decision
from controller.live.login import Login
from controller.live.loop import ControlLoop, Core
from linetwin.live.notify import Notifier
from twin.clock import Clock, MonotonicClock
from twin.plant import Plant
from twin.signals import Sample

OVERRUN_S = 3.0  # beyond its budget, before a decision counts as hung


async def control_plant(
    core: Core, plant: Plant, url: str, login: Login | None, notifier: Notifier
) -> None:
    """Control until cancelled. Waiting for the server is healthy: a restart would not help."""
    clock = MonotonicClock()
    watched = WatchedCore(core, clock)
    async with notifier.alive(watched.trouble):
        await ControlLoop(watched, plant, url, clock, login).run()


class WatchedCore:
    """Decisions run in a thread, so one that hangs leaves the event loop turning."""

    def __init__(self, core: Core, clock: Clock) -> None:
        self.inputs = core.inputs
        self._core = core
        self._clock = clock
        self._due = math.inf

    def decide(self, samples: Mapping[str, Sample], budget_s: float) -> dict[str, Decision]:
        self._due = self._clock.now() + budget_s
        try:
            return self._core.decide(samples, budget_s)
        finally:
            self._due = math.inf

    def trouble(self) -> str | None:
        late_s = self._clock.now() - self._due
        return f"a decision is {late_s:.0f} s overdue" if late_s > OVERRUN_S else None
