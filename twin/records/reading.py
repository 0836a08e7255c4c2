"""The stages from a file to a record, in their order."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from twin.errors import InputError
from twin.records.clock_changes import find_zone
from twin.records.grid import find_grid, resampled
from twin.records.head import Kind, read_head
from twin.records.layout import find_layout
from twin.records.names import bare, counted
from twin.records.options import Column, Progress, ReadOptions
from twin.records.ordering import ordered
from twin.records.record import Floats, Record
from twin.records.sampling import find_period, sampled
from twin.records.series import SECOND, Clock, Series
from twin.records.table import Table
from twin.records.text import open_text

_PARSING = 0.9  # its share of the progress


def names_in(path: Path, options: ReadOptions) -> list[str]:
    with open_text(path, options) as text:
        head = read_head(text, _named(options))
        layout = find_layout(head, [], options)
        if layout.tag is None:
            dates = [at for at, kind in enumerate(head.kinds) if kind is Kind.DATE]
            times = {*layout.times, *dates}
            return [name for at, name in enumerate(head.names) if name and at not in times]
        return Table(text, head, layout, options, lambda share: None).tags()


def record_in(
    path: Path, columns: Sequence[Column], options: ReadOptions, progress: Progress
) -> Record:
    if options.time_zone is not None:
        options = replace(options, time_zone=find_zone(options.time_zone))
    wanted = [column.name for column in columns]
    with open_text(path, options) as text:
        head = read_head(text, [*wanted, *_named(options)])
        layout = find_layout(head, wanted, options)
        table = Table(text, head, layout, options, lambda share: progress(_PARSING * share))
        every = table.read(columns)
    report = table.report
    if titles := head.lines_before - 1:
        report.insert(0, f"Skipped {counted(titles, 'line')} of titles, units or nothing.")
    is_trace = layout.tag is None and [head.names[at] for at in layout.times] == ["time_s"]
    if options.time_zone is None and any("utc" in bare(head.names[at]) for at in layout.times):
        options = replace(options, time_zone="UTC")
    every = [ordered(series, options, report) for series in _with_numbers(every, columns, report)]
    if len(np.unique(np.concatenate([series.micros[:2] for series in every]))) < 2:
        raise InputError("it has values for only one time. Export a longer time.")
    clock = every[0].clock
    if options.max_gap_s is not None and not options.on_change:
        every = [part for series in every for part in _without_unknown(series)]
    is_whole_trace = is_trace and any(name.endswith(".Sample") for name in head.names)
    found = sampled(every, options, is_whole_trace, report)
    del every
    grid = find_grid(found, options.period_s * SECOND if options.period_s else find_period(found))
    fills = {column.name: column.fill for column in columns}
    values: dict[str, Floats] = {}
    for one in found:
        values |= resampled(one, grid, fills, is_trace, report)
    progress(1.0)
    return Record(
        grid.period / SECOND,
        {name: values[name] for name in wanted if name in values},
        {name: unit for name, unit in table.units.items() if unit and name in values},
        tuple(dict.fromkeys(report)),
        _start(grid.origin, clock),
        is_trace,
    )


def _named(options: ReadOptions) -> list[str]:
    return [
        name for name in (options.time_column, options.tag_column, options.value_column) if name
    ]


def _with_numbers(
    every: list[Series], columns: Sequence[Column], report: list[str]
) -> list[Series]:
    needed = {column.name for column in columns if not column.optional}
    for series in every:
        for name in [name for name, cells in series.values.items() if not np.isfinite(cells).any()]:
            if name in needed:
                raise InputError(
                    " ".join([f"{name!r} holds no number. Export its values as numbers.", *report])
                )
            del series.values[name]
            report.append(f"Left out {name!r}, which holds no number.")
    if not any(series.values for series in every):
        raise InputError("none of the wanted columns holds a number. Check the export.")
    return [series for series in every if series.values]


def _without_unknown(series: Series) -> list[Series]:
    """A cell without a number becomes a silence, which --max-gap may then bridge."""
    spoiled = [name for name, column in series.values.items() if not np.isfinite(column).all()]
    alone = [replace(series, values={name: series.values.pop(name)}) for name in spoiled]
    parts = [part.take(np.isfinite(column)) for part in alone for column in part.values.values()]
    return [series, *parts] if series.values else parts


def _start(micros: int, clock: Clock) -> datetime | None:
    if clock not in (Clock.UTC, Clock.LOCAL):
        return None
    epoch = datetime(1970, 1, 1, tzinfo=UTC if clock is Clock.UTC else None)
    return epoch + timedelta(microseconds=micros)
