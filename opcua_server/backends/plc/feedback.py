"""What one actuator's feedback tells: its locks, its starts, and whether it does as it is told."""

from collections.abc import Mapping
from dataclasses import replace

from twin.interlocks import Lock
from twin.plant import Control
from twin.signals import Value
from twin.supply import Source, Supply

Readings = Mapping[str, float | None]
"""The PLC's values by key, with None for Bad. A tag that is not mapped is absent."""

NEAR_TRIP = 0.05  # of the band between a store's limits


class Feedback:
    """Derives `Hold` and `StartLock` where the PLC has no tag for them.

    With no history the actuator counts as having just switched, and `doubt` is the number of
    periods until that guess has run out.
    """

    def __init__(self, source: Source, supply: Supply, control: Control) -> None:
        self.source = source
        self.level: float | None = None
        self.doubt = 0
        self.released = True  # by the operators
        self._ready: bool | None = None  # by the PLC; None while that is not known
        self.disobeyed = 0  # periods with no excuse, since it last obeyed
        self._stores = supply.stores
        self._period_s = control.period_s
        self._lock = Lock()
        self._switched = False
        self._starts = self._running_periods = 0

    def forget(self) -> None:
        self.level, self.disobeyed, self._ready = None, 0, None

    @property
    def available(self) -> bool | None:
        return self.released and self._ready

    def update(self, readings: Readings, steps: int) -> dict[str, Value]:
        """Take the sample that comes `steps` periods after the last."""
        key, dwell = self.source.id, self.source.dwell
        known, self.level = self.level is not None, readings[f"{key}.Actual"]
        ready = readings.get(f"{key}.Available", True)
        self._ready = None if ready is None else bool(ready)
        if self.level is None:
            return {}
        if f"{key}.StartLock" in readings:
            dwell = replace(dwell, between_starts=0)
        on = self.level != self.source.actuator.levels[0]
        self._switched = known and on != self._lock.on
        if known:
            self._running_periods += steps * self._lock.on
            self._lock = self._lock.later(steps).switched(on, dwell)
            started = on and self._switched
            self._starts += started
            self.doubt = 0 if started else max(0, self.doubt - steps)
        else:
            self._lock = Lock(on, dwell.on if on else dwell.off, dwell.between_starts)
            guessed_hold = 0 if f"{key}.Hold" in readings else self._lock.hold
            self.doubt = max(guessed_hold, self._lock.start_lock)
        values: dict[str, Value] = {f"{key}.Actual": self.level, f"{key}.Starts": self._starts}
        counted_s = self._running_periods * self._period_s
        running_s = readings.get(f"{key}.RunningHours", counted_s)
        values[f"{key}.RunningHours"] = None if running_s is None else running_s / 3600
        for name, periods in (("Hold", self._lock.hold), ("StartLock", self._lock.start_lock)):
            seconds = readings.get(f"{key}.{name}", periods * self._period_s)
            # A REAL's rounding error must not count as one more period.
            values[f"{key}.{name}"] = None if seconds is None else round(max(0.0, seconds), 3)
        return values

    def compare(self, asked: float, readings: Readings, values: Mapping[str, Value]) -> None:
        """Judge the sample at which the PLC accepted `asked`. `values` are those of `update`."""
        key = self.source.id
        if readings[f"{key}.Setpoint"] != asked:
            self.disobeyed += 1
        elif self.level == asked:
            self.disobeyed = 0
        elif not self._excused(asked != self.source.actuator.levels[0], readings, values):
            self.disobeyed += 1

    def _excused(self, run: bool, readings: Readings, values: Mapping[str, Value]) -> bool:
        if run == self._lock.on:
            return False
        if run and (self._ready is False or self._near_trip(readings)):
            return True
        names = ("Hold", "StartLock") if run else ("Hold",)
        return not self._switched and any(values.get(f"{self.source.id}.{n}") for n in names)

    def _near_trip(self, readings: Readings) -> bool:
        feed, *drawn = self._stores
        full = (readings[feed.id] or 0) >= feed.high - NEAR_TRIP * (feed.high - feed.low)
        return full or any((readings[store.id] or 0) <= store.low for store in drawn)
