"""What `compare` and `bench` share: progress on stderr, and tables on stdout."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import structlog
from rich.console import Console
from rich.table import Column, Table

from linetwin.commands.simulate_summary import progress_bar

_LOGGED_STEPS = 10
_PIPE_WIDTH = 200


@contextmanager
def progress() -> Iterator[Callable[[str, float], None]]:
    """A bar on a terminal. Anywhere else, a log line for each tenth of a stage."""
    logged: set[tuple[str, int]] = set()

    def log(stage: str, share: float) -> None:
        if (mark := (stage, int(share * _LOGGED_STEPS))) not in logged:
            logged.add(mark)
            structlog.get_logger().info("progress", stage=stage, percent=round(100 * share))

    with progress_bar() as bar:
        yield bar or log


def print_table(
    title: str, words: Sequence[str], figures: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Columns of words come first, and columns of figures after them."""
    columns = [Column(heading, overflow="fold") for heading in words]
    columns += [Column(heading, justify="right", overflow="fold") for heading in figures]
    table = Table(*columns, box=None, pad_edge=False, collapse_padding=True)
    for row in rows:
        table.add_row(*("-" if value is None else str(value) for value in row))
    width = None if sys.stdout.isatty() else _PIPE_WIDTH
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    console.print(title, "", sep="\n", soft_wrap=True)
    console.print(table, "")


TIMING_HEADINGS = ("Proven", "Median ms", "Max ms", "Cost kJ")


def timing_cells(row: Mapping[str, Any]) -> list[str | None]:
    """The cells under TIMING_HEADINGS."""
    ms, objective = row["solve_ms"], row["objective"]
    return [
        f"{row['proven_optimal']}/{row['states']}",
        *(milliseconds(ms[key]) for key in ("median", "max")),
        None if objective is None else f"{objective:.2f}",
    ]


def milliseconds(ms: float) -> str:
    return f"{ms:.{0 if ms >= 100 else 1 if ms >= 1 else 2}f}"


def print_failures(rows: Iterable[Mapping[str, Any]], keys: Sequence[str]) -> None:
    """A line for each row whose solver gave no answer, named by its values for `keys`."""
    for row in rows:
        if row["failure"]:
            name = ", ".join(f"{key} {row[key]}" for key in keys)
            print(f"No answer for {name}: {row['failure'].strip()}", end="\n\n")
