"""What a caller asks of an export."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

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
