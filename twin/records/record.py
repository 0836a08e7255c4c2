"""What a caller asks of an export, and what it gets back."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Progress = Callable[[float], None]  # is told the share done, from 0 to 1


class Fill(StrEnum):
    """How a column's samples come onto the grid. Samples that lie on it are never changed."""

    HOLD = "hold"  # the last value stands: levels and flags
    MEAN = "mean"  # averaged where samples are denser than the grid, else interpolated


class DateOrder(StrEnum):
    DAY_FIRST = "day-first"
    MONTH_FIRST = "month-first"


class Decimal(StrEnum):
    POINT = "point"
    COMMA = "comma"


@dataclass(frozen=True)
class Column:
    """A wanted column or tag. Its name matches in any case, with or without a `[unit]`."""

    name: str
    fill: Fill = Fill.MEAN
    optional: bool = False  # if the file lacks it, or it holds no number, it is left out


@dataclass(frozen=True)
class ReadOptions:
    """Each is found from the file when it is None."""

    time_column: str | None = None
    period_s: float | None = None  # of the grid; of the rows too, if the file has no times
    time_zone: str | None = None
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    max_gap_s: float | None = None
    on_change: bool = False
    tag_column: str | None = None
    value_column: str | None = None
    sheet: str | None = None
    encoding: str | None = None


@dataclass(frozen=True)
class Record:
    """Columns on one uniform grid: row k is at k * period_s after the start."""

    period_s: float
    columns: Mapping[str, Floats]  # by the caller's spelling; NaN where unknown or in a gap
    units: Mapping[str, str]  # of the columns whose unit the file gives, as it writes them
    report: tuple[str, ...] = ()  # what was dropped or changed, one sentence each
    start: datetime | None = None  # of row 0, if the file has dates
    is_trace: bool = False  # has `time_s`: `Power` in a row is the mean of the period before it

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def stretches(self, names: Iterable[str] | None = None, shortest: int = 1) -> list[slice]:
        """The runs of at least `shortest` rows in which all these columns are known."""
        known = np.ones(len(self), dtype=bool)
        for name in self.columns if names is None else names:
            known &= ~np.isnan(self.columns[name])
        edges = np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2)
        return [slice(*run) for run in edges[edges[:, 1] - edges[:, 0] >= shortest].tolist()]
