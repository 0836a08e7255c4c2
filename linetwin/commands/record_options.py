"""The options, progress and report of commands that read an export."""

import functools
import inspect
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from twin.duration import parse_duration
from twin.errors import InputError
from twin.records.options import Column, DateOrder, Decimal, Progress, ReadOptions

if TYPE_CHECKING:
    from twin.records.record import Record


def _option(*names: str, **settings: Any) -> Any:
    return Option(*names, rich_help_panel="Reading the export", **settings)


def _reading(
    time_column: Annotated[
        str | None, _option(metavar="NAME", help="Holds the times. Default: found.")
    ] = None,
    period: Annotated[
        str | None,
        _option(metavar="TIME", help="Resample to this, such as 4s. Needed if there are no times."),
    ] = None,
    time_zone: Annotated[
        str | None, _option(metavar="ZONE", help="Of times that name none, such as Europe/Berlin.")
    ] = None,
    day_first: Annotated[
        bool | None, _option("--day-first/--month-first", help="How to read 03/04/2026.")
    ] = None,
    decimal: Annotated[
        Decimal | None, _option(case_sensitive=False, help="The decimal mark. Default: found.")
    ] = None,
    on_change: Annotated[
        bool, _option("--on-change", help="Values are logged when they change, and stand between.")
    ] = False,
    max_gap: Annotated[
        str | None, _option(metavar="TIME", help="A longer silence is a gap. Default: found.")
    ] = None,
    tag_column: Annotated[
        str | None, _option(metavar="NAME", help="Holds the tags, in a (time, tag, value) file.")
    ] = None,
    value_column: Annotated[
        str | None, _option(metavar="NAME", help="Holds the values, in such a file.")
    ] = None,
    sheet: Annotated[str | None, _option(metavar="NAME", help="Of a workbook.")] = None,
    file_encoding: Annotated[
        str | None, _option(metavar="NAME", help="Such as cp1250. Default: found.")
    ] = None,
) -> ReadOptions:
    orders = {None: None, True: DateOrder.DAY_FIRST, False: DateOrder.MONTH_FIRST}
    return ReadOptions(
        time_column=time_column,
        period_s=_seconds("--period", period),
        time_zone=time_zone,
        date_order=orders[day_first],
        decimal=decimal,
        max_gap_s=_seconds("--max-gap", max_gap),
        on_change=on_change,
        tag_column=tag_column,
        value_column=value_column,
        sheet=sheet,
        encoding=file_encoding,
    )


def _seconds(flag: str, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        seconds = parse_duration(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
    if seconds <= 0:
        raise InputError(f"{flag} {text}: must be above zero. Write it like 0.5s or 1m.")
    return seconds


def reads_export(command: Callable[..., None]) -> Callable[..., None]:
    """Shows a command's keyword-only parameter `reading: ReadOptions` as the options above."""
    shared = inspect.signature(_reading).parameters
    own = inspect.signature(command).parameters
    parameters = [
        *(parameter for name, parameter in own.items() if name != "reading"),
        *(parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in shared.values()),
    ]

    @functools.wraps(command)
    def with_options(**given: Any) -> None:
        reading = _reading(**{name: given.pop(name) for name in shared})
        command(**given, reading=reading)

    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_options


@contextmanager
def progress_shown(label: str) -> Iterator[Progress]:
    """On stderr: a bar on a terminal, and elsewhere a line every two seconds."""
    if not sys.stderr.isatty():
        yield _lines(label)
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress as Bar

    with Bar(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(label), total=1)
        yield lambda share: bar.update(task, completed=share)


def _lines(label: str) -> Progress:
    shown = time.monotonic()

    def show(share: float) -> None:
        nonlocal shown
        if time.monotonic() >= shown + 2:
            shown = time.monotonic()
            print(f"{label}: {share:.0%}", file=sys.stderr, flush=True)

    return show


def read_export(path: Path, columns: Sequence[Column], reading: ReadOptions) -> "Record":
    """Reads with progress shown, then prints what was dropped. Both go to stderr."""
    from twin.records.read import read_record

    with progress_shown(f"Reading {path.name}") as progress:
        record = read_record(path, columns, reading, progress)
    for line in record.report:
        print(f"{path.name}: {line}", file=sys.stderr)
    return record
