"""Follows each machine round its cycle, as far as its signals allow."""

import math

from twin.equipment import Machine
from twin.signals import Sample, Value

# A position that moves this many periods more or less than expected has jumped or stuck.
_ERRATIC_PERIODS = 0.6
_PACE_GAIN = 0.2
_PACE_RANGE = (0.25, 4.0)


def number(value: Value) -> float | None:
    """A Good, finite number; else None."""
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


class MachineTracker:
    """`running` and `position_s` are None where they are not known."""

    def __init__(self, machine_id: str, machine: Machine, period_s: float) -> None:
        self.machine = machine
        self.inputs = (f"{machine_id}.Running", f"{machine_id}.CyclePosition")
        self.running: bool | None = None
        self.position_s: float | None = None
        self.pace = 1.0  # cycle seconds per second
        self.surprised = False  # the last period did not go as it was forecast
        self._cycle_s, self._period_s = machine.cycle_s, period_s
        self._read_s: float | None = None
        self._distrust_s = 0.0

    def update(self, sample: Sample, *, follows: bool) -> None:
        """`follows` says that this sample is the one after the last."""
        flag = sample.get(self.inputs[0])
        running = None if flag is None else bool(flag)
        read_s = number(sample.get(self.inputs[1])) if self.machine.position_signal else None
        self.surprised = follows and running != self.running
        self._distrust_s = max(0.0, self._distrust_s - self._period_s)
        if follows and running and self.running and read_s is not None and self._read_s is not None:
            self._follow(read_s - self._read_s)
        self.running, self._read_s = running, read_s
        self.position_s = read_s if running and not self._distrust_s else None

    def _follow(self, advance_s: float) -> None:
        half_s = self._cycle_s / 2
        error_s = (advance_s - self.pace * self._period_s + half_s) % self._cycle_s - half_s
        if abs(error_s) > _ERRATIC_PERIODS * self._period_s:
            self.surprised = self.position_s is not None
            self._distrust_s = max(self._cycle_s, 2 * self._period_s)
        else:
            pace = self.pace + _PACE_GAIN * error_s / self._period_s
            self.pace = min(max(pace, _PACE_RANGE[0]), _PACE_RANGE[1])
