"""Which columns hold the times and, in a long file, the tags and their values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from twin.errors import InputError
from twin.records.head import TIME_NAME, Head, Kind
from twin.records.names import bare, find, matches
from twin.records.options import ReadOptions

_TAG = r"(?:tag|var|variable|item|point|signal|node|channel|sensor|metric) ?(?:name|id|path)?|name"
_VALUE = r"(?:var|tag)? ?val(?:ue)?|(?:mess)?wert|valeur|reading"


@dataclass(frozen=True)
class Layout:
    times: tuple[int, ...]  # none, one, or a date and a time of day
    tag: int | None = None
    value: int | None = None
    unit: int | None = None
    quality: int | None = None


def find_layout(head: Head, wanted: Sequence[str], options: ReadOptions) -> Layout:
    times = _times(head, wanted, options.time_column)
    quality = _named(head, "quality|qualität|status ?code")
    is_told = options.tag_column or options.value_column
    if not is_told and any(matches(name, head.names) for name in wanted):
        return Layout(times, quality=quality)
    unit = _named(head, "(?:eng(?:ineering)? ?)?units?|einheit|uom")
    status = _named(head, "status") if quality is None else quality
    tag = find(options.tag_column, head.names) if options.tag_column else _named(head, _TAG)
    value = find(options.value_column, head.names) if options.value_column else _named(head, _VALUE)
    rest = [
        at for at, name in enumerate(head.names) if name and at not in (*times, unit, status, tag)
    ]
    texts = [at for at in rest if head.kinds[at] is Kind.TEXT and at != value]
    if tag is None and len(texts) == 1:
        cells = [row[texts[0]] for row in head.rows]
        if is_told or value is not None or any(matches(name, cells) for name in wanted):
            tag = rest.pop(rest.index(texts[0]))
    if value is None and len(rest) == 1:
        value = rest[0]
    if tag is not None and value is not None and tag != value:
        if not times:
            raise InputError("its tags have no times. Name their column with --time-column.")
        return Layout(times, tag, value, unit, status)
    if is_told:
        raise InputError("name two different columns with --tag-column and --value-column.")
    return Layout(times, quality=quality)


def _named(head: Head, pattern: str) -> int | None:
    found = [at for at, name in enumerate(head.names) if re.fullmatch(pattern, bare(name))]
    return found[0] if len(found) == 1 else None


def _times(head: Head, wanted: Sequence[str], given: str | None) -> tuple[int, ...]:
    dates, clocks, numbers = (
        [at for at, found in enumerate(head.kinds) if found is kind]
        for kind in (Kind.DATE, Kind.CLOCK, Kind.NUMBER)
    )
    days = [at for at in dates if not any(":" in row[at] for row in head.rows)]
    if given:
        at = find(given, head.names)
        if at not in (*dates, *clocks, *numbers):
            raise InputError(
                f"--time-column {given!r} holds cells such as {head.rows[0][at][:60]!r}. "
                "Write times like 2026-03-31 14:00:00, or as seconds."
            )
        if at in days and clocks:
            return at, clocks[0]
        return (days[0], at) if at in clocks and days else (at,)
    # A history export has the wall clock too, which runs at another speed than the plant's time.
    if (at_trace := _named(head, "time s")) in numbers:
        return (at_trace,)
    if days and clocks:
        return days[0], clocks[0]
    if stamps := [at for at in dates if at not in days] or clocks:
        if len({re.sub(r"\W*\d*$", "", head.names[at]) for at in stamps}) < len(stamps):
            _check_same(head, stamps)
        return (stamps[0],)
    signals = {at for name in wanted for at in matches(name, head.names)}
    named = [at for at, name in enumerate(head.names) if TIME_NAME.fullmatch(bare(name))]
    for at in named:
        if at in numbers and at not in signals and _is_counting(head, at):
            return (at,)
    for at in named:
        if head.kinds[at] is Kind.TEXT and not days:
            return _times(head, wanted, head.names[at])
    return tuple(days[:1])


def _is_counting(head: Head, at: int) -> bool:
    """A column named T may hold a temperature, and one named Ts the period."""
    if bare(head.names[at]) not in ("t", "ts"):
        return True
    cells = [row[at].replace(",", ".") for row in head.rows]
    values = [float(cell) for cell in cells if re.fullmatch(r"-?\d+(\.\d+)?([eE][-+]?\d+)?", cell)]
    return len(set(values)) > len(cells) / 20 and sorted(values) in (values, values[::-1])


def _check_same(head: Head, stamps: list[int]) -> None:
    if any(len({row[at] for at in stamps} - {""}) > 1 for row in head.rows):
        raise InputError(
            "each signal has a time column of its own. Export one time column, or rows of time, "
            "tag and value. If one column's times hold for all, name it with --time-column."
        )
