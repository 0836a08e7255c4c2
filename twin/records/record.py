"""An export, once read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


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
