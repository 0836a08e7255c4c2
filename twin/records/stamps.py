"""Cells as dates and times of day, in microseconds since 1970."""

import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from twin.errors import InputError
from twin.records.options import DateOrder
from twin.records.series import DAY, HOUR, NO_TIME, SECOND, Clock, Micros, Times

_WORD = r"[^\W\d_]"
_DATE = (
    rf"(?:{_WORD}{{2,10}}\.?,? )??(?:\d{{1,4}}[-/. ]+(?:\d{{1,2}}|{_WORD}{{3,9}})[-/., ]+\d{{1,4}}"
    rf"|{_WORD}{{3,9}}\.? \d{{1,2}},? \d{{4}})\.?"
)
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,:]\d+)?)?"
_SUFFIX = r"(?:\s*[A-Za-z+-].{0,40})?"
DATE_CELL = re.compile(rf"(?:{_DATE}|\d{{8}}(?=[T _]\d))(?:[T ,_-]+(?:{_CLOCK}|\d{{6}}){_SUFFIX})?")
CLOCK_CELL = re.compile(_CLOCK + _SUFFIX)
_PARTS = (
    r"^(?:(?P<date>.*?)[T\s,_-]+)??(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})"
    r"(?::(?P<second>[0-9]{2})(?:[.,:](?P<fraction>[0-9]+))?)?"
    r"\s*(?P<half>[AaPp]\.?\s?[Mm]\b\.?)?\s*(?P<zone>[A-Za-z+-].*)?$"
)
_MONTHS = (
    "jan|jän feb|fév mar|mär|mrz apr|avr may|mai jun|juin jul|juil aug|aoû sep oct|okt nov "
    "dec|dez|déc"
)
_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "EET": 2, "EEST": 3},
    **{"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}


class Stamps:
    """Collects a column block by block. The order of day and month is settled at the end."""

    def __init__(self) -> None:
        self._dates: dict[str, int] = {"": 0}  # each spelling is parsed only once
        self._lines: list[int] = [0]  # where each is first seen
        self._blocks: list[tuple[NDArray[np.int32], Micros]] = []
        self._zoned = self._local = 0

    def add(self, cells: pl.Series, lines: pl.Series) -> None:
        cells = cells.str.strip_chars().str.replace(
            r"^([0-9]{8})[T _]([0-9]{2})([0-9]{2})([0-9]{2})", "$1 $2:$3:$4"
        )
        parts = cells.str.extract_groups(_PARTS).struct.unnest()
        hour, minute, second = (
            pl.col(name).cast(pl.Int64).fill_null(0) for name in ("hour", "minute", "second")
        )
        afternoon = pl.col("half").str.contains("^[Pp]").cast(pl.Int64)
        hour = (hour % 12 + 12 * afternoon).fill_null(hour)
        fraction = pl.col("fraction").str.slice(0, 6).str.pad_end(6, "0").cast(pl.Int64)
        zones = {zone: _offset(zone) for zone in parts["zone"].drop_nulls().unique()}
        parts = parts.with_columns(cell=cells, line=lines).select(
            "line",
            # A spreadsheet writes midnight as the date alone.
            date=pl.when(pl.col("hour").is_null()).then("cell").otherwise("date").fill_null(""),
            clock=pl.when(
                (hour * 60 + minute <= 1440) & (minute < 60) & (second <= 60) & (cells != "")
            ).then((hour * 3600 + minute * 60 + second) * SECOND + fraction.fill_null(0)),
            offset=pl.col("zone").replace_strict(zones, default=None, return_dtype=pl.Int64),
        )
        dates = parts.unique("date", keep="first", maintain_order=True).select("date", "line")
        for date, line in dates.iter_rows():
            if date not in self._dates and len(self._dates) < 100_000:
                self._dates[date] = len(self._dates)
                self._lines.append(line)
        codes = parts["date"].replace_strict(self._dates, default=-1, return_dtype=pl.Int32)
        clock = (parts["clock"] - parts["offset"].fill_null(0)).fill_null(NO_TIME)
        self._blocks.append((codes.to_numpy(), clock.to_numpy()))
        self._zoned += parts["offset"].count()
        self._local += parts["offset"].null_count()

    def finish(self, order: DateOrder | None, has_dates: bool, report: list[str]) -> Times:
        days = self._days(order, report) if has_dates else [0] + [None] * (len(self._dates) - 1)
        starts = np.array([NO_TIME if day is None else day * DAY for day in [*days, None]])
        micros = np.concatenate(
            [
                np.where((clock == NO_TIME) | (starts[at] == NO_TIME), NO_TIME, starts[at] + clock)
                for at, clock in self._blocks
            ]
        )
        self._blocks.clear()
        if self._zoned and self._local > np.count_nonzero(micros == NO_TIME):
            raise InputError(
                "some times name a zone or an offset, and others name none that is known. "
                "Export them all in one way."
            )
        if not has_dates:
            return Times(micros, Clock.TIME_OF_DAY)
        return Times(micros, Clock.UTC if self._zoned else Clock.LOCAL)

    def _days(self, order: DateOrder | None, report: list[str]) -> list[int | None]:
        dates = list(self._dates)
        days = {way: [_day(date, way) for date in dates] for way in DateOrder}
        european, american = days[DateOrder.DAY_FIRST], days[DateOrder.MONTH_FIRST]
        differing = [at for at in range(len(dates)) if european[at] != american[at]]
        against = {way: [at for at in differing if days[way][at] is None] for way in DateOrder}

        def place(at: int) -> str:
            return f"line {self._lines[at]}: {dates[at]!r}"

        if order and against[order]:
            raise InputError(f"{place(against[order][0])} is not {order}. Leave out --{order}.")
        if order or not differing:
            return days[order or DateOrder.DAY_FIRST]
        possible = [way for way in DateOrder if not against[way]]
        if not possible:
            first, second = (place(places[0]) for places in against.values())
            raise InputError(
                f"{first} has the month first, but {second} has the day first. "
                "Export the dates in one way, best as 2026-03-31."
            )
        if len(possible) > 1:
            if not all(dates[at].count(".") >= 2 for at in differing):
                raise InputError(
                    f"{place(differing[0])} may have the day or the month first. "
                    "Say which with --day-first or --month-first."
                )
            report.append(f"Read dates such as {dates[differing[0]]} with the day first.")
        return days[possible[0]]


def _day(date: str, order: DateOrder) -> int | None:
    """Days since 1970. A year of two digits stands last."""
    if not re.fullmatch(rf"{_DATE}|\d{{8}}", date):
        return None
    numbers = re.findall(r"[0-9]+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", date))
    if len(numbers) == 2:
        word = re.findall(rf"{_WORD}+", date.lower())[-1]
        months = [n for n, names in enumerate(_MONTHS.split(), 1) if re.match(names, word)]
        numbers[1:1], order = map(str, months), DateOrder.DAY_FIRST
    if len(numbers) != 3:
        return None
    day, month, year = map(int, numbers)
    if len(numbers[0]) == 4:
        day, year = year, day
    elif order is DateOrder.MONTH_FIRST:
        day, month = month, day
    try:
        year += 2000 * (len(numbers[0]) < 4 and year < 100)
        return int(np.datetime64(f"{year:04}-{month:02}-{day:02}").astype(np.int64))
    except ValueError:
        return None


def _offset(zone: str) -> int | None:
    if match := re.match(r"(?:UTC|GMT)?\s*([+-])(\d\d?):?(\d\d)?(?!\d)", zone):
        return int(f"{match[1]}1") * (int(match[2]) * 60 + int(match[3] or 0)) * 60 * SECOND
    hours = _ZONE_HOURS.get(re.split(r"[\s\[]", zone)[0].upper())
    return None if hours is None else hours * HOUR
