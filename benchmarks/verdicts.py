"""Measurements beside their targets, as a table."""

from collections.abc import Sequence
from dataclasses import dataclass

from rich.console import Console
from rich.table import Table


@dataclass(frozen=True)
class Row:
    what: str
    measured: str
    target: str = ""
    met: bool = True


def print_verdicts(rows: Sequence[Row]) -> bool:
    """Whether every target is met."""
    table = Table("", "Measured", "Target", "", box=None)
    for row in rows:
        verdict = ("met" if row.met else "MISSED") if row.target else ""
        table.add_row(row.what, row.measured, row.target, verdict)
    Console(width=100).print(table)
    return all(row.met for row in rows)
