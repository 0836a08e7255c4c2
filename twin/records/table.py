"""Reads the wanted columns or tags, with their times, in the order of the file."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray

from twin.errors import InputError
from twin.records import limits
from twin.records.blocks import read_blocks
from twin.records.head import TIME_NAME, Head, Kind
from twin.records.layout import Layout
from twin.records.names import bare, cleaned, counted, find, listed, matches, plain, split_unit
from twin.records.numbers import BLANK, Numbers, marks_shown
from twin.records.options import Column, Progress, ReadOptions
from twin.records.record import Floats
from twin.records.series import DAY, NO_TIME, SECOND, Clock, Series, Times
from twin.records.stamps import Stamps

_TIME_UNITS_S = {"ns": 1e-9, "us": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "min": 60}
_TIME_UNITS_S |= {"h": 3600, "d": 86_400, "seconds": 1, "minutes": 60, "hours": 3600}
_SPREADSHEET_DAYS_AT_1970 = 25_569


@dataclass
class Table:
    """One pass over a file. `report` and `units` fill as it is read."""

    text: io.TextIOWrapper
    head: Head
    layout: Layout
    options: ReadOptions
    progress: Progress
    report: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)

    def tags(self) -> list[str]:
        assert self.layout.tag is not None
        found: dict[str, None] = {}
        for block in self._blocks([self.layout.tag], limits.MAX_LONG_ROWS):
            cells = block[str(self.layout.tag)].drop_nulls().unique(maintain_order=True)
            found |= dict.fromkeys(map(cleaned, cells))
        return [tag for tag in found if tag and tag != self.head.names[self.layout.tag]]

    def read(self, columns: Sequence[Column]) -> list[Series]:
        return self._wide(columns) if self.layout.tag is None else self._long(columns)

    def _wide(self, columns: Sequence[Column]) -> list[Series]:
        names = self.head.names
        places = {c.name: find(c.name, names) for c in _present(columns, names)}
        self.units = {name: self.head.units[at] for name, at in places.items()}
        most = min(limits.MAX_ROWS, limits.MAX_VALUES // len(places))
        wanted = sorted(set(places.values()))
        times, lines, values = self._collect(self._blocks(wanted, most), wanted)
        return [self._series(times, lines, {name: values[at] for name, at in places.items()})]

    def _long(self, columns: Sequence[Column]) -> list[Series]:
        tag, value, unit = self.layout.tag, self.layout.value, self.layout.unit
        assert tag is not None
        assert value is not None
        keys = {plain(column.name) for column in columns}
        tags: dict[str, int] = {}  # without padding, each with a number
        kept: dict[str, int] = {}  # the wanted ones, as they are written
        units: dict[int, set[str]] = {}
        numbers: list[NDArray[np.int32]] = []

        def wanted_rows() -> Iterator[pl.DataFrame]:
            places = [at for at in (tag, value, unit) if at is not None]
            for block in self._blocks(places, limits.MAX_LONG_ROWS):
                for cell in block[str(tag)].drop_nulls().unique(maintain_order=True):
                    if plain(cell) in keys or bare(cleaned(cell)) in keys:
                        kept[cell] = tags.setdefault(cleaned(cell), len(tags))
                    elif len(tags) < 10_000:
                        tags.setdefault(cleaned(cell), len(tags))
                number = pl.col(str(tag)).replace_strict(kept, default=None, return_dtype=pl.Int32)
                block = block.with_columns(tag=number).drop_nulls("tag")
                numbers.append(block["tag"].to_numpy())
                if unit is not None:
                    for at, cell in block.select("tag", str(unit)).drop_nulls().unique().rows():
                        units.setdefault(at, set()).update({cell.strip()} - {"", "-"})
                yield block
            for column in _present(columns, list(tags), "tag"):
                find(column.name, list(tags), "tag")

        times, lines, values = self._collect(wanted_rows(), [value])
        number, names, found = np.concatenate(numbers), list(tags), []
        for column in _present(columns, names, "tag"):
            at = find(column.name, names, "tag")
            if len(own := sorted(units.get(at, ()))) > 1:
                raise InputError(f"{names[at]!r} has the units {listed(own)}. Export it in one.")
            self.units[column.name] = (
                "".join(own) or split_unit(names[at])[1] or self.head.units[value]
            )
            rows = np.flatnonzero(number == at)
            found.append(self._series(times, lines, {column.name: values[value]}, rows))
        return found

    def _blocks(self, places: Sequence[int], most_rows: int) -> Iterator[pl.DataFrame]:
        """Without blank lines and rows that are too long, and with Bad for a bad quality."""
        quality = [] if self.layout.quality is None else [self.layout.quality]
        every = [*places, *self.layout.times, *quality]
        is_classic = any(row[at] == "192" for at in quality for row in self.head.rows)
        dropped = first = 0
        for block in read_blocks(self.text, self.head, every, most_rows, self.progress):
            if count := int(block["excess"].sum()):
                dropped, first = dropped + count, first or block.filter("excess")["line"][0]
                if not self.layout.times:  # the row still takes its period
                    block = _spoiled(block, pl.col("excess"), places).with_columns(excess=False)
            cells = [pl.col(str(at)) for at in {0, *self.layout.times, *places}]
            if block["0"].str.strip_chars().fill_null("").eq("").any():
                filled = (cell.str.strip_chars().fill_null("") != "" for cell in cells)
                block = block.filter(pl.any_horizontal(filled))
            for at in quality:
                values = places if self.layout.value is None else {self.layout.value} & {*places}
                block = _spoiled(block, _is_bad(pl.col(str(at)), is_classic), [*{*values} - {at}])
            yield block.filter(~pl.col("excess"))
        if dropped:
            self.report.append(
                f"Dropped {counted(dropped, 'row')} with more cells than names, "
                f"the first in line {first}."
            )

    def _collect(
        self, blocks: Iterator[pl.DataFrame], places: Sequence[int]
    ) -> tuple[Times | None, NDArray[np.uint32], dict[int, Floats]]:
        head, when = self.head, self.layout.times
        is_counted = bool(when) and head.kinds[when[0]] is Kind.NUMBER
        numbers = {at: Numbers(head.names[at]) for at in (*places, *when * is_counted)}
        stamps, lines = Stamps(), []
        for block in blocks:
            lines.append(block["line"].to_numpy())
            for at, column in numbers.items():
                column.add(block[str(at)], block["line"])
            if when and not is_counted:
                cells = pl.concat_str([pl.col(str(at)) for at in when], separator=" ")
                stamps.add(block.select(cells).to_series(), block["line"])
        numeric = [
            at for at, kind in enumerate(head.kinds) if kind is Kind.NUMBER and at not in when
        ]
        marks = marks_shown([row[at] for row in head.rows for at in numeric])
        marks = marks.union(*(column.marks for at, column in numbers.items() if at not in when))
        values = {}
        for at, column in numbers.items():
            values[at] = column.finish(self.options.decimal, marks, head.delimiter)
        times = None
        if is_counted:
            times = self._counted(values[when[0]], when[0])
        elif when:
            has_dates = head.kinds[when[0]] is Kind.DATE
            times = stamps.finish(self.options.date_order, has_dates, self.report)
        line = np.concatenate(lines)
        timed = np.ones(len(line), bool) if times is None else times.micros != NO_TIME
        if not timed.all():
            untimed = f"{counted(int((~timed).sum()), 'row')} without a readable time"
            where = f"the first in line {line[timed.argmin()]}"
            if timed.mean() < 0.5:
                raise InputError(
                    f"it has {untimed}, {where}. Write times like 2026-03-31 14:00:00."
                )
            self.report.append(f"Dropped {untimed}, {where}.")
        for at in places:
            if (bad := np.isnan(values[at]) & timed).any():
                words = [word for word, _ in numbers[at].words.most_common(3)]
                self.report.append(
                    f"{head.names[at]!r}: {counted(int(bad.sum()), 'cell')} without a number, "
                    f"such as {listed(words)}, the first in line {line[bad.argmax()]}."
                )
        return times, line, values

    def _counted(self, values: Floats, at: int) -> Times:
        """Seconds or the column's unit; by their size, epoch times or a spreadsheet's days."""
        match = TIME_NAME.fullmatch(bare(self.head.names[at]))
        unit_s = _TIME_UNITS_S.get(plain(self.head.units[at]) or (match and match["unit"]) or "")
        known = values[np.isfinite(values)]
        middle = float(np.median(known)) if len(known) else 0.0
        if unit_s is None and 36_526 < middle < 73_051:  # 2000 to 2100
            steps = np.diff(np.unique(known[:10_000]))
            if len(steps) and np.median(steps) < 0.05:
                millis = np.rint((values - _SPREADSHEET_DAYS_AT_1970) * DAY / 1000)
                return Times(_whole(millis * 1000), Clock.LOCAL)
        if unit_s is None:
            unit_s = next((u for u in (1e-9, 1e-6, 1e-3) if middle * u > 5e8), 1)
        clock = Clock.UTC if 5e8 < middle * unit_s < 1e10 else Clock.ELAPSED
        return Times(_whole(values * (unit_s * SECOND)), clock)

    def _series(
        self,
        times: Times | None,
        lines: NDArray[np.uint32],
        values: dict[str, Floats],
        rows: NDArray[np.intp] | None = None,
    ) -> Series:
        if times is None:
            if self.options.period_s is None:
                raise InputError(
                    "no column of times was found. Name it with --time-column, or give the time "
                    "between rows with --period."
                )
            times = Times(
                _whole(np.arange(len(lines), dtype=np.float64) * (self.options.period_s * SECOND)),
                Clock.ELAPSED,
            )
        series = Series(times.micros, lines, values, times.clock)
        if rows is not None:
            series = series.take(rows)
            for column in series.values.values():
                column[column == BLANK] = np.nan  # the row is there only for this value
        return series.take(series.micros != NO_TIME)


def _present(columns: Sequence[Column], names: list[str], kind: str = "column") -> list[Column]:
    present = [column for column in columns if not column.optional or matches(column.name, names)]
    if not present:
        wanted = listed([column.name for column in columns], most=4)
        raise InputError(f"it has none of the {kind}s {wanted}. It has {listed(names)}.")
    return present


def _whole(micros: Floats) -> NDArray[np.int64]:
    return np.where(np.abs(micros) < 2e17, np.rint(micros), NO_TIME).astype(np.int64)


def _is_bad(quality: pl.Expr, is_classic: bool) -> pl.Expr:
    """Classic OPC is Good from 192. OPC UA is Good at 0, and sets a top bit otherwise."""
    code = quality.str.strip_chars().cast(pl.Int64, strict=False)
    by_code = code < 192 if is_classic else (code >= 1 << 30) | (code < 0)
    return by_code.fill_null(quality.str.contains(r"(?i)^\s*(bad|uncertain|schlecht|0x[48])"))


def _spoiled(block: pl.DataFrame, where: pl.Expr, places: Sequence[int]) -> pl.DataFrame:
    bad = pl.when(where).then(pl.lit("Bad"))
    return block.with_columns(bad.otherwise(str(at)).alias(str(at)) for at in places)
