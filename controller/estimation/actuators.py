"""Reads an actuator's level and locks, and notices when it no longer does as it is asked."""

import math

from controller.estimation.machines import number
from twin.interlocks import Lock
from twin.plant import Control
from twin.signals import Sample
from twin.supply import Source

_PATIENCE_S, _PATIENCE_PERIODS = 3.0, 4
_OUT_OF_SERVICE = Lock(False, 10**9)


class ActuatorTracker:
    """`level` is an index, or None if it is unknown. `lock` is as it will be at the next sample."""

    def __init__(self, source: Source, control: Control) -> None:
        self.source = source
        names = ("Actual", "Hold", "StartLock", "Setpoint")
        self._numbers = tuple(f"{source.id}.{name}" for name in names)
        self._available_id = f"{source.id}.Available"
        self.inputs = (*self._numbers, self._available_id)
        self.available = True
        self.level: int | None = None
        self.lock = Lock()
        self.fault: str | None = None
        self._period_s = control.period_s
        self._patience = max(_PATIENCE_PERIODS, control.periods(_PATIENCE_S))
        self._last: tuple[float, float, float] | None = None
        self._stuck = self._ignored = 0

    def forgive(self) -> None:
        """An operator has selected Mpc anew, so try to start it again."""
        self._ignored = 0

    def update(self, sample: Sample, *, commanded: bool) -> None:
        actual, hold_s, start_lock_s, asked = values = [
            number(sample.get(k)) for k in self._numbers
        ]
        self.available = sample.get(self._available_id) is not False
        levels, self.level = self.source.actuator.levels, None
        if actual is None or hold_s is None or start_lock_s is None:
            self.fault = f"{self.inputs[values.index(None)]} is Bad"
            return
        if actual not in levels:
            self.fault = f"{self.inputs[0]} reads {actual:g}, which is none of its levels"
            return
        self.level = levels.index(actual)
        lock = Lock(self.level > 0, self._periods(hold_s), self._periods(start_lock_s))
        self.lock = lock.later() if self.available else _OUT_OF_SERVICE
        last, self._last = self._last, (actual, hold_s, start_lock_s)
        waiting = self.available and (lock.hold or lock.start_lock)
        self._stuck = self._stuck + 1 if waiting and last == self._last else 0
        if lock.on or not self.available:
            self._ignored = 0
        elif commanded and not waiting and asked not in (None, levels[0]):
            self._ignored += 1
        self.fault = None
        if self._stuck >= self._patience:
            self.fault = f"{self.inputs[1 if lock.hold else 2]} does not count down"
        elif self._ignored >= self._patience:
            self.fault = f"{self.source.id} does not start when asked; select Mpc anew to retry"

    def _periods(self, seconds: float) -> int:
        return math.ceil(min(max(seconds, 0.0) / self._period_s, 1e9) - 1e-6)
