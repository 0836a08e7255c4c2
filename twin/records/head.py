"""Finds the delimiter, the names, the units and the first row of values in a file's head."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import TextIO

from twin.errors import InputError
from twin.records import limits
from twin.records.names import bare, cleaned, plain, split_unit
from twin.records.numbers import STATES
from twin.records.stamps import CLOCK_CELL, DATE_CELL

HEAD_LINES, HEAD_CHARS = 500, 2_000_000
TIME_NAME = re.compile(
    r"(?:(?:utc|local|unix|epoch|elapsed|source|date|rel\w*) ?)?"
    r"(?:t|ts|time ?(?:stamp)?|date|epoch|unix|elapsed|zeit(?:stempel)?|datum|temps|seconds)"
    r"(?: (?:in )?(?P<unit>ns|us|ms|s|sec|min|h)| utc| local)?"
)
_NUMBER = re.compile("[-+\u2212]?[.,]?\\d[\\d.,\\s'\u2019]*(?:[eE][-+]?\\d+)?")
_UNIT = re.compile(
    r"[\[(].*[\])]|-+|%|[°º].?|units?|[kmμ]?(?:w|wh|va|var|v|a|pa|s|m|g|hz)|m?bar ?\(?[ga]?\)?"
    r"|psi[ga]?|sec|min|h|rpm|s?cfm|gpm|n?(?:l|m3)|\S{1,5}/(?:s|min|h)|utc|[dmy]{2,4}[-./].*|hh:.*"
)


class Kind(Enum):
    BLANK = auto()
    TEXT = auto()
    NUMBER = auto()
    DATE = auto()  # with or without a time of day
    CLOCK = auto()


@dataclass(frozen=True)
class Head:
    delimiter: str
    names: list[str]
    units: list[str]
    kinds: list[Kind]  # of most of a column's first cells
    rows: list[list[str]]  # the first rows of values, each as long as `names`
    lines_before: int  # the first row of values


def read_head(text: TextIO, wanted: Sequence[str]) -> Head:
    """`wanted` helps to tell the row of names from the titles and descriptions around it."""
    lines: list[str] = []
    size = 0
    while len(lines) < HEAD_LINES and size < HEAD_CHARS and (line := read_line(text)):
        lines.append(line)
        size += len(line)
    delimiter = _delimiter(lines)
    table = _split(lines, delimiter)
    kinds = [[_kind(cell) for cell in row] for row in table.values()]
    first = _first_values(kinds)
    rows = list(table.values())
    at = max(range(first), key=lambda at: (*_likeness(rows[at], wanted), at))
    names, values = rows[at], rows[first:]
    widths = Counter(max(n for n, cell in enumerate(row, 1) if cell) for row in values)
    if sum(count for width, count in widths.items() if width > len(names)) > len(values) / 2:
        raise InputError(
            f"line {list(table)[at] + 1} has {len(names)} names, but the rows below have more "
            "cells. Name every column; with decimal commas, separate the cells by semicolons."
        )
    values = [_fitted(row, len(names)) for row in values]
    below = [row for row in rows[at + 1 : first] if any(map(_is_unit, row))]
    units = _fitted(max(below, key=lambda row: sum(map(_is_unit, row)), default=[]), len(names))
    return Head(
        delimiter,
        names,
        [split_unit(n)[1] or _unit(u) for n, u in zip(names, units, strict=True)],
        [Counter(map(_kind, cells)).most_common(1)[0][0] for cells in zip(*values, strict=True)],
        values,
        list(table)[first],
    )


def read_line(text: TextIO) -> str:
    line = text.readline(limits.MAX_LINE_CHARS + 1)
    if len(line) > limits.MAX_LINE_CHARS:
        raise InputError(
            f"a line is over the limit of {limits.MAX_LINE_CHARS:,} characters. "
            "Export a table with one row for each time."
        )
    return line


def _delimiter(lines: list[str]) -> str:
    """The comma comes last, since it may be a decimal mark."""
    filled = [line for line in lines if line.strip()]
    with_digits = [line for line in filled if re.search(r"\d", line)] or filled
    last = with_digits[len(with_digits) // 2 :]
    for delimiter in "\t;|,":
        # Neither a quoted delimiter counts, nor a tab that only pads another.
        cells = [re.sub(r'"[^"]*"|(?<=[,;])\t|\t$', "", line) for line in last]
        if sum(delimiter in line for line in cells) > len(last) / 2:
            is_decimal = all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in last)
            return ";" if is_decimal and "," not in filled[0] else delimiter
    return ","


def _split(lines: list[str], delimiter: str) -> dict[int, list[str]]:
    """The rows that are not blank, by the number of lines before each."""
    reader, table, before = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), {}, 0
    try:
        for row in reader:
            if any(cells := [cleaned(cell) for cell in row]):
                table[before] = cells
            before = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {before + 1} is not CSV ({error}). Check its quotes.") from None
    return table


def _kind(cell: str) -> Kind:
    if not cell or len(cell) > 80:
        return Kind.TEXT if cell else Kind.BLANK
    if DATE_CELL.fullmatch(cell) and not re.fullmatch(r"-?\d{1,3}([. ]\d{3})+(\.\d*)?", cell):
        return Kind.DATE
    if _NUMBER.fullmatch(cell) or cell.lower() in STATES:
        return Kind.NUMBER
    return Kind.CLOCK if CLOCK_CELL.fullmatch(cell) else Kind.TEXT


def _first_values(kinds: list[list[Kind]]) -> int:
    """A title may hold a date or a number too, but seldom where the table's steadiest column is."""
    counts = Counter(
        (at, kind)
        for row in kinds[len(kinds) // 2 :]
        for at, kind in enumerate(row)
        if kind not in (Kind.BLANK, Kind.TEXT)
    )
    if not counts:
        raise InputError(
            "there is no table of numbers. Export rows whose cells are separated by commas, "
            "semicolons or tabs, under a row of names."
        )
    most = max(counts.values())
    steady = [key for key, count in counts.items() if count >= 0.8 * most]
    at, kind = min(steady, key=lambda key: (key[1] is Kind.NUMBER, key[0]))
    texts = list(itertools.accumulate((row.count(Kind.TEXT) for row in kinds), max))
    for names in (2, 1):
        for index, row in enumerate(kinds[1:], 1):
            follows_names = texts[index - 1] >= names
            if follows_names and row[at : at + 1] == [kind] and _is_above(kinds, index, at, kind):
                return index
    raise InputError("there is no row of names above the values. Add one.")


def _is_above(kinds: list[list[Kind]], index: int, at: int, kind: Kind) -> bool:
    """Whether at most a few lines of titles before row `index` look like values."""
    return sum(row[at : at + 1] == [kind] for row in kinds[:index]) <= min(3, len(kinds) // 4)


def _likeness(row: list[str], wanted: Sequence[str]) -> tuple[int, bool, bool, int]:
    """Greater for a row that is more likely the names."""
    filled = [cell for cell in row if cell]
    spellings = {spelling(cell) for cell in filled for spelling in (plain, bare)}
    texts = [cell for cell in filled if _kind(cell) is Kind.TEXT]
    return (
        sum(plain(name) in spellings for name in wanted),
        len(texts) > 1 and any(TIME_NAME.fullmatch(name) for name in spellings),
        sum(map(_is_unit, filled)) <= len(filled) / 2,
        len(texts),
    )


def _is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(plain(cell)))


def _unit(cell: str) -> str:
    unit = cell[1:-1].strip() if re.fullmatch(r"[\[(].*[\])]", cell) else cell
    return unit if unit.strip("-") else ""


def _fitted(row: list[str], width: int) -> list[str]:
    return (row + [""] * width)[:width]
