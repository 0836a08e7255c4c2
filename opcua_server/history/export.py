"""A time range of the history as CSV: the signals in the trace format, or operators' writes."""

import csv
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from opcua_server.history.points import EARLIEST, LATEST, SECOND, to_datetime
from opcua_server.history.reader import Reader, Run, reading
from twin.errors import InputError
from twin.signals import Value
from twin.trace import as_text

VALUES_A_WINDOW = 2_000_000  # read at once, so that memory does not grow with the range


def export_trace(path: Path, file: TextIO, low: int, high: int, *, wall_time: bool) -> int:
    """Returns the number of rows. `time_s` is the plant's time since the first of them.

    Raises InputError, with nothing written, if the range holds no row.
    """
    with reading(path) as reader:
        runs = {run: reader.columns(run) for run in reader.runs(low, high)}
    names = list(dict.fromkeys(name for run in reversed(runs) for name, _ in runs[run]))
    writer = csv.writer(file, lineterminator="\n")
    count, time_s, last = 0, 0.0, 0
    for run, columns in runs.items():
        counter = next((name for name, cell in columns if name == f"{cell}.Sample"), None)
        if counter is None:
            continue  # the retention took the run meanwhile
        sample, at = math.nan, names.index(counter)
        span = max(low, run.whole_from), min(high, run.last)
        for time, row in _rows(path, run, counter, names, *span):
            if not count:
                writer.writerow(["time_s", *["time_utc"] * wall_time, *map(_text, names)])
            else:
                gap_s = 0.0 if row[at] == sample + 1 else (time - last) / SECOND
                time_s += run.period_s * max(1, round(gap_s / run.period_s))
            stamp = [_stamp(time)] if wall_time else []
            writer.writerow([_number(time_s), *stamp, *map(_number, row)])
            count, last, sample = count + 1, time, row[at]
    if not count:
        raise _nothing_in_range(path)
    return count


def export_writes(path: Path, file: TextIO, low: int, high: int) -> int:
    writer, count = csv.writer(file, lineterminator="\n"), 0
    with reading(path) as reader:
        writer.writerow(["time_utc", "user", "node", "old", "new"])
        for time, *values in reader.writes(low, high):
            writer.writerow([_stamp(time), *map(_field, values)])
            count += 1
    return count


def _nothing_in_range(path: Path) -> InputError:
    with reading(path) as reader:
        runs = [run for run in reader.runs(EARLIEST, LATEST) if run.whole_from <= run.last]
    if not runs:
        return InputError(f"{path} holds no values. Serve the plant first.")
    ends = min(max(run.first, run.whole_from) for run in runs), max(run.last for run in runs)
    first, last = (to_datetime(end).astimezone().isoformat(" ", "seconds") for end in ends)
    return InputError(
        f"nothing was recorded in that time. The history reaches from {first} to {last}: "
        "change --from or --to."
    )


def _rows(
    path: Path, run: Run, counter: str, names: list[str], low: int, high: int
) -> Iterator[tuple[int, list[float]]]:
    """All the signals at each change of the counter. No transaction is held while writing."""
    window = max(1, VALUES_A_WINDOW // len(names))
    while True:
        with reading(path) as reader:
            times = reader.scan_run(run, counter, low, high, window)["time"]
            if not len(times):
                return
            table = np.column_stack([_held(reader, run, name, times) for name in names])
        for time, row in zip(times.tolist(), table, strict=True):
            yield time, row.tolist()
        low = int(times[-1]) + 1


def _held(reader: Reader, run: Run, name: str, times: NDArray[np.int64]) -> NDArray[np.float64]:
    first, last = int(times[0]), int(times[-1])
    points = np.concatenate(
        [reader.standing(run, name, first), reader.scan_run(run, name, first + 1, last, LATEST)]
    )
    values = np.concatenate([[np.nan], points["value"]])
    return np.asarray(values[np.searchsorted(points["time"], times, side="right")], np.float64)


def _stamp(time: int) -> str:
    return to_datetime(time).isoformat(timespec="microseconds")


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.10g}"


def _text(text: str) -> str:
    """Some spreadsheets also look for a formula after leading white space."""
    return f"'{text}" if text[:1].isspace() else as_text(text)


def _field(value: Value) -> str:
    if isinstance(value, int | float):
        return _number(value)
    return "" if value is None else _text(str(value))
