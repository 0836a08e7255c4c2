"""The trace format: a header, then one CSV row a period."""

import csv
from typing import TextIO

from twin.plant import Plant
from twin.signals import Sample, Value, signal_table


class TraceWriter:
    """Writes `time_s` and every process signal. Open `file` with `newline=""`."""

    def __init__(self, file: TextIO, plant: Plant) -> None:
        self._columns = [key for key, signal in signal_table(plant).items() if signal.process]
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow(["time_s", *map(as_text, self._columns)])

    def write(self, time_s: float, sample: Sample) -> None:
        self._writer.writerow([_cell(time_s), *(_cell(sample[key]) for key in self._columns)])


def as_text(name: str) -> str:
    """A user's text, marked so that a spreadsheet does not run it as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name


def _cell(value: Value) -> str:
    """A number to ten digits, a Boolean as 0 or 1, and a Bad value as nothing."""
    return f"{value:.10g}" if isinstance(value, int | float) else ""
