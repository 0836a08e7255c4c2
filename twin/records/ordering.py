"""Puts a series in the order of time, with one row for each time."""

from dataclasses import replace

import numpy as np

from twin.errors import InputError
from twin.records.clock_changes import refuse_clock_change, to_utc
from twin.records.names import counted
from twin.records.numbers import BLANK
from twin.records.options import ReadOptions
from twin.records.series import DAY, SECOND, Clock, Series, spoken


def ordered(series: Series, options: ReadOptions, report: list[str]) -> Series:
    steps = np.diff(series.micros)
    if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):  # newest first
        series, steps = series.take(slice(None, None, -1)), -steps[::-1]
    if series.clock is Clock.TIME_OF_DAY:
        midnights = np.concatenate([[0], np.cumsum(steps < -DAY // 2)])
        series = replace(series, micros=series.micros + midnights * DAY)
    if series.clock is Clock.LOCAL and options.time_zone:
        series = to_utc(series, options.time_zone, report)
    elif series.clock is Clock.LOCAL:
        refuse_clock_change(series)
    back = series.lines[1:][np.diff(series.micros) < 0]
    if len(back):
        series = series.take(np.argsort(series.micros, kind="stable"))
        report.append(
            f"Sorted the rows: the time went back {counted(len(back), 'time')}, "
            f"first in line {back[0]}."
        )
    repeated = np.diff(series.micros) == 0
    if not repeated.any():
        return series
    series = _merged(series)
    differing = int(np.count_nonzero(repeated & series.changes()))
    is_coarse = not len(back) and repeated.mean() > 0.45 and differing > 0.05 * (~repeated).sum()
    if is_coarse and (options.period_s or not options.on_change):
        return _spread(series, options.period_s, report)
    if 0 < len(back) < differing / 10:
        raise InputError(
            f"line {back[0]}: the time goes back, and {differing:,} times come again with other "
            "values. Keep one recording in a file, or check --time-zone."
        )
    report.append(
        f"Dropped {counted(int(repeated.sum()), 'row')} whose time comes again, the first in line "
        f"{series.lines[repeated.argmax()]}"
        + (f"; {differing:,} had other values, and the last row counts." if differing else ".")
    )
    return series.take(np.append(~repeated, True))


def _merged(series: Series) -> Series:
    """Rows of one time may each fill other columns. They all get each other's values."""
    values, rows = dict(series.values), np.arange(len(series))
    for name, column in values.items():
        if (blank := column == BLANK).any():
            before = np.maximum.accumulate(np.where(blank, 0, rows))
            after = np.minimum.accumulate(np.where(blank, rows[-1], rows)[::-1])[::-1]
            for source in (before, after):
                fits = (column == BLANK) & (series.micros[source] == series.micros)
                column = np.where(fits, column[source], column)
            values[name] = column
    return replace(series, values=values)


def _spread(series: Series, period_s: float | None, report: list[str]) -> Series:
    """For times that are coarser than the rows, as when a spreadsheet has cut off the seconds."""
    stamps, firsts, counts = np.unique(series.micros, return_index=True, return_counts=True)
    usual = int(np.median(counts[1:-1] if len(counts) > 2 else counts.max()))
    step = (
        float(np.median(np.diff(stamps))) if len(stamps) > 1 else (period_s or 1) * SECOND * usual
    )
    if period_s is None:
        raise InputError(
            f"line {series.lines[firsts[counts.argmax()]]}: about {usual} rows with different "
            "values share each time. If the times were cut short, give the time between rows, "
            f"as in --period {spoken(step / usual)}. If the rows are of different signals, give "
            "--tag-column and --value-column."
        )
    places = np.arange(len(series)) - np.repeat(firsts, counts)
    slots = np.maximum(counts, usual)
    places[: counts[0]] += slots[0] - counts[0]  # the record began within its first stamp
    offsets = np.rint(places * step / np.repeat(slots, counts)).astype(np.int64)
    report.append(f"Spread the rows that share a time evenly over {spoken(step)}.")
    spread = replace(series, micros=series.micros + offsets)
    # Where rows are missing from a stamp, nothing tells which.
    is_short = counts < usual - (usual > 5)
    is_short[[0, -1]] = False
    if is_short.any():
        report.append(f"Dropped {counted(int(is_short.sum()), 'time')} with too few rows.")
    spread = spread.take(~np.repeat(is_short, counts))
    return spread.take(np.diff(np.maximum.accumulate(spread.micros), prepend=stamps[0] - 1) > 0)
