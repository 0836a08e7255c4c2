"""Whether a server needs a restart: only when its samples have stopped."""

from collections.abc import Collection
from datetime import datetime

from linetwin.dashboard.health import Health
from opcua_server.publisher import Publisher
from twin.clock import Clock
from twin.plant import Plant
from twin.signals import Sample


class ServerPulse:
    """A restart would bring back neither a PLC nor a controller, and samples go on without them.

    `controlled` names the cells for whose controller the first period may be held.
    """

    def __init__(
        self, plant: Plant, publisher: Publisher, clock: Clock, controlled: Collection[str] = ()
    ) -> None:
        self._cell = plant.cells[0].name
        self._values = publisher.values
        self._clock = clock
        self._health = Health(clock.now(), plant.control.period_s, controlled)
        publisher.listeners.append(self._observe)

    def trouble(self) -> str | None:
        verdict = self._health.verdict(self._clock.now())
        return verdict.reason if verdict.stale else None

    def _observe(self, changed: Sample, _: datetime) -> None:
        if f"{self._cell}.Sample" in changed:
            self._health.sampled(self._clock.now(), in_sight=True)
            if isinstance(period_s := self._values[f"{self._cell}.Period"], float):
                self._health.period_s = period_s
