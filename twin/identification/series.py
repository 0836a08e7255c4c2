"""One input and one output on a uniform grid, and the parts of them that a fit uses."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from twin.compiled import compiled
from twin.cycle import Floats
from twin.identification.meanings import Sampling

Ints = NDArray[np.int64]

SHORTEST_STRETCH = 20
MOVE_SHARE = 0.1  # of the input's range
_WINDOWS = 4


@dataclass(frozen=True)
class Levels:
    """An input that is a level's power times a factor, where the powers are to be fitted."""

    index: Ints
    factor: Floats


@dataclass(frozen=True)
class Series:
    """A gap is NaN in both columns. Make one with `of`."""

    inputs: Floats
    outputs: Floats
    period_s: float
    sampling: Sampling
    levels: Levels | None = None

    @classmethod
    def of(
        cls,
        inputs: Floats,
        outputs: Floats,
        period_s: float,
        sampling: Sampling = Sampling.INSTANT,
        levels: Levels | None = None,
    ) -> "Series":
        """A row that lacks either value is a gap, and so is a very short stretch."""
        known = np.isfinite(inputs) & np.isfinite(outputs)
        lengths = np.diff(_runs(known)).ravel()
        known[known] = np.repeat(lengths >= SHORTEST_STRETCH, lengths)
        inputs, outputs = (np.where(known, column, np.nan) for column in (inputs, outputs))
        return cls(inputs, outputs, period_s, sampling, levels)

    def __len__(self) -> int:
        return len(self.inputs)

    @cached_property
    def stretches(self) -> Ints:
        """[stretch, (first row, row after the last)]"""
        return _runs(~np.isnan(self.inputs))

    @property
    def known(self) -> int:
        return int(np.diff(self.stretches).sum())

    @property
    def longest(self) -> int:
        return int(np.diff(self.stretches).max(initial=0))

    @cached_property
    def moves(self) -> Ints:
        """The rows at which the input has gone a tenth of its range since its last move."""
        span = np.nanmax(self.inputs) - np.nanmin(self.inputs) if self.known else 0.0
        return np.flatnonzero(_moved(self.inputs, MOVE_SHARE * span))

    def cut(self, held_share: float) -> int:
        """The row after which that share of the moves lies. Idle time would test nothing."""
        first = len(self.moves) - max(1, round(held_share * len(self.moves)))
        return int(self.moves[first - 1] + 3 * self.moves[first] + 3) // 4

    def head(self, rows: int) -> "Series":
        return self._take(np.arange(rows))

    def busiest(self, rows: int, windows: int = _WINDOWS) -> "Series":
        """At most about `rows` rows: the windows in which the input moves most, between gaps."""
        if len(self) <= rows:
            return self
        width = rows // windows
        counts = np.bincount(self.moves // width)
        chosen = np.sort(np.argsort(-counts, kind="stable")[:windows])
        taken = (chosen[:, None] * width + np.arange(width)).ravel()
        taken = taken[taken < len(self)]
        return self._take(np.insert(taken, np.flatnonzero(np.diff(taken) > 1) + 1, -1))

    def with_powers(self, powers: Floats) -> "Series":
        """The input that these powers of the levels give."""
        if self.levels is None:
            return self
        inputs = powers[self.levels.index] * self.levels.factor
        return replace(self, inputs=np.where(np.isnan(self.inputs), np.nan, inputs))

    def _take(self, rows: Ints) -> "Series":
        """Row -1 stands for a gap."""
        levels = self.levels and Levels(self.levels.index[rows], self.levels.factor[rows])
        inputs = np.where(rows < 0, np.nan, self.inputs[rows])
        return Series.of(inputs, self.outputs[rows], self.period_s, self.sampling, levels)


def _runs(known: NDArray[np.bool_]) -> Ints:
    return np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2)


@compiled
def _moved(inputs: Floats, least: float) -> NDArray[np.bool_]:
    moved, last = np.zeros(len(inputs), np.bool_), np.nan
    for row, value in enumerate(inputs):
        moved[row] = abs(value - last) > least
        if moved[row] or np.isnan(value) or np.isnan(last):
            last = value
    return moved
