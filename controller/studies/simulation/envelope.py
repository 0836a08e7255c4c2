"""Signals over time in bounded memory: the lowest, mean and highest value of each interval."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from twin.cycle import Floats


@dataclass(frozen=True)
class Trend:
    """One signal, in intervals of `step_s` from time zero. The last ends at `end_s`.

    NaN is a gap.
    """

    step_s: float
    end_s: float
    low: Floats
    mean: Floats
    high: Floats

    @classmethod
    def of(cls, values: ArrayLike, step_s: float, most: int = 7200) -> "Trend":
        """From one or more evenly spaced samples, in at most `most` intervals."""
        samples = np.asarray(values, dtype=np.float64)
        width = math.ceil(len(samples) / most)
        starts = np.arange(0, len(samples), width)
        known = np.isfinite(samples)
        samples = np.where(known, samples, np.nan)
        counts = np.add.reduceat(known, starts, dtype=np.int64)
        mean = np.add.reduceat(np.nan_to_num(samples), starts) / np.where(counts, counts, np.nan)
        low, high = np.fmin.reduceat(samples, starts), np.fmax.reduceat(samples, starts)
        return cls(width * step_s, len(samples) * step_s, low, mean, high)


class Envelope:
    """Folds `samples` rows of finite values, as they come, into at most `most` intervals."""

    def __init__(self, signals: int, samples: int, step_s: float, most: int) -> None:
        self._step_s, self._samples, self._added = step_s, samples, 0
        self._width = math.ceil(samples / most)
        shape = (math.ceil(samples / self._width), signals)
        self._low, self._high = np.full(shape, np.inf), np.full(shape, -np.inf)
        self._sum = np.zeros(shape)

    def add(self, row: Floats) -> None:
        """Rows after the last that was announced are ignored."""
        if self._added < self._samples:
            at = self._added // self._width
            np.minimum(self._low[at], row, out=self._low[at])
            np.maximum(self._high[at], row, out=self._high[at])
            self._sum[at] += row
            self._added += 1

    def trend(self, signal: int) -> Trend:
        counts = np.minimum(self._width, self._added - np.arange(0, self._added, self._width))
        low, total, high = (a[: len(counts), signal] for a in (self._low, self._sum, self._high))
        step_s = self._step_s
        return Trend(self._width * step_s, self._added * step_s, low, total / counts, high)
