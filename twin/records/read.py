"""Reads an export onto one uniform grid."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from twin.errors import InputError
from twin.records.record import Column, Progress, ReadOptions, Record


def list_columns(path: Path, options: ReadOptions | None = None) -> list[str]:
    """The names that `read_record` can be asked for: the columns, or a long file's tags."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [name.removeprefix("'") for name in next(csv.reader(file))]


def read_record(
    path: Path,
    columns: Sequence[Column],
    options: ReadOptions | None = None,
    progress: Progress | None = None,
) -> Record:
    """Raises InputError for a file that cannot be read, or read in only one way."""
    options = options or ReadOptions()
    names = [name.casefold() for name in list_columns(path)]
    for column in columns:
        if column.name.casefold() not in names and not column.optional:
            raise InputError(f"{path} has no column {column.name!r}. Check the name.")
    found = {c.name: names.index(c.name.casefold()) for c in columns if c.name.casefold() in names}
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = [row for row in csv.reader(file) if row][1:]
    data = {name: np.array([float(r[at] or "nan") for r in rows]) for name, at in found.items()}
    if "time_s" not in names:
        if options.period_s is None:
            raise InputError(f"{path} has no time column. Give --period.")
        return Record(options.period_s, data, {})
    at = names.index("time_s")
    return Record(float(rows[1][at]) - float(rows[0][at]), data, {}, is_trace=True)
