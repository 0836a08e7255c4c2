"""Samples that share their times, between the file and the grid."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from twin.records.record import Floats

Micros = NDArray[np.int64]
NO_TIME = np.iinfo(np.int64).min
SECOND, HOUR, DAY = 10**6, 3600 * 10**6, 86_400 * 10**6


class Clock(Enum):
    ELAPSED = auto()
    TIME_OF_DAY = auto()  # without a date
    LOCAL = auto()  # since 1970 by a wall clock, which may have been changed
    UTC = auto()


@dataclass(frozen=True)
class Times:
    micros: Micros  # NO_TIME where a cell holds none
    clock: Clock


@dataclass(frozen=True)
class Series:
    micros: Micros
    lines: NDArray[np.uint32]
    values: dict[str, Floats]
    clock: Clock

    def __len__(self) -> int:
        return len(self.micros)

    def take(self, rows: NDArray[np.bool_] | NDArray[np.intp] | slice) -> "Series":
        if not isinstance(rows, slice) and rows.dtype == bool and rows.all():
            return self
        values = {name: column[rows] for name, column in self.values.items()}
        return replace(self, micros=self.micros[rows], lines=self.lines[rows], values=values)

    def changes(self) -> NDArray[np.bool_]:
        """For each row after the first, whether some value differs from the one before."""
        changed = np.zeros(max(0, len(self) - 1), dtype=bool)
        for column in self.values.values():
            changed |= (column[1:] != column[:-1]) & ~(np.isnan(column[1:]) & np.isnan(column[:-1]))
        return changed


def spoken(micros: float) -> str:
    """A duration, as the options take it."""
    seconds = micros / SECOND
    for unit, size in (("d", 86_400), ("h", 3600), ("m", 60)):
        if seconds >= 2 * size:
            return f"{round(seconds / size, 1):.10g}{unit}"
    return f"{seconds:.6f}".rstrip("0").rstrip(".") + "s"
