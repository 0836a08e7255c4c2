"""One cell's signals, lined up by interval: entry k is what happened from row k to row k + 1."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from twin.cycle import Floats
from twin.plant import Control
from twin.supply import Source, Supply

Flags = NDArray[np.bool_]
Rows = NDArray[np.intp]

_NOISE_MARGIN = 4  # standard deviations
_EMPTY_SHARE, _WIDEST_MARGIN = 0.02, 0.25


class Observed:
    """Every array has one entry an interval, and NaN where the record does not say."""

    def __init__(self, signals: Mapping[str, Floats], step_s: float, control: Control) -> None:
        self._signals = signals
        self.step_s = step_s
        self.control = control
        self.count = len(next(iter(signals.values()))) - 1
        self.coarse = step_s > 1.01 * control.period_s  # levels may change between rows

    def __contains__(self, key: str) -> bool:
        return key in self._signals

    def start(self, key: str) -> Floats:
        return self._signals[key][:-1]

    def end(self, key: str) -> Floats:
        """Also the mean over the interval, for a power or a flow."""
        return self._signals[key][1:]

    def middle(self, key: str) -> Floats:
        return (self.start(key) + self.end(key)) / 2

    def level(self, source: Source) -> Floats:
        """The index of the level that was in force for the whole interval."""
        start, end = self.start(f"{source.id}.Actual"), self.end(f"{source.id}.Actual")
        return np.where(start == end if self.coarse else np.isfinite(end), start, np.nan)

    def undersampled(self, source: Source) -> bool:
        """Its level changes so often between rows that two changes may hide each other."""
        start, end = self.start(f"{source.id}.Actual"), self.end(f"{source.id}.Actual")
        changes = np.flatnonzero(np.abs(end - start) > 0)
        return self.coarse and len(changes) > 1 and bool(np.quantile(np.diff(changes), 0.25) < 2)

    def at_a_limit(self, supply: Supply) -> Flags:
        """Where a store was, or may have been, full or empty: the balance does not hold there."""
        flags = np.zeros(self.count, dtype=bool)
        idle = np.ones(self.count, dtype=bool)  # with no delivery, a store cannot rise to its top
        for source in supply.sources:
            idle &= self.level(source) == 0 if f"{source.id}.Actual" in self else False
        for store in (store for store in supply.stores if store.id in self):
            start, end = self.start(store.id), self.end(store.id)
            # A store can touch its limit between two rows, and noise can hide that it did.
            swing = supply.capacity_l_min * self.control.period_s / 60 / store.litres_per_unit
            margin = _NOISE_MARGIN * noise_of(start) + swing
            margin = min(margin, _WIDEST_MARGIN * (store.high - store.low))
            flags |= np.fmin(start, end) <= max(margin, _EMPTY_SHARE * store.high)
            if store.sign > 0:
                flags |= np.fmax(start, end) >= store.high - margin * ~idle
        return widened(flags, 1, 1)


def noise_of(values: Floats) -> float:
    """The standard deviation of white noise on a smooth signal."""
    bends = np.abs(np.diff(values, 2))
    bends = bends[np.isfinite(bends)]
    return float(np.median(bends) / 0.6745 / np.sqrt(6)) if len(bends) else 0.0


def widened(flags: Flags, before: int, after: int) -> Flags:
    """Also true so many entries before and after each true one."""
    size = before + after + 1
    wide = maximum_filter1d(flags.view(np.uint8), size, mode="constant", origin=after - size // 2)
    return np.asarray(wide, dtype=bool)


def runs_of(flags: Flags) -> Rows:
    """The start and the stop of each run of true entries, one run a row."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def held(values: Floats) -> Floats:
    """Each gap filled with the value that follows it, so that a filter can run through."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.zeros(len(values))
    following = np.searchsorted(known, np.arange(len(values))).clip(max=len(known) - 1)
    return np.asarray(values[known[following]], dtype=np.float64)
