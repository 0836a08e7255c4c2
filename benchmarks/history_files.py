"""History files for the benchmarks: an hour of the twin, repeated through the server's writer."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from opcua_server.history.backlog import Batch
from opcua_server.history.points import SECOND
from opcua_server.history.writer import JOURNAL_INSTANTS, Writer
from twin.plant import Plant
from twin.signals import Signal, signal_table
from twin.simulator import Twin

DAY_S = 86_400
METERED = ("Pressure", "CleanLevel", "DirtyLevel", "Power")


def process_signals(plant: Plant) -> list[Signal]:
    return [signal for signal in signal_table(plant).values() if signal.process]


def twin_changes(plant: Plant, periods: int = 3600, noise: float = 0.0) -> list[Batch]:
    """The twin on its switches. `noise` is relative, on each metered value, in single precision."""
    signals, twin, rows = process_signals(plant), Twin(plant), []
    for _ in range(periods):
        sample = twin.read()
        rows.append([sample[signal.id] for signal in signals])
        twin.advance()
    table = np.array(rows, np.float64)
    if noise:
        metered = np.array([signal.path[-1] in METERED for signal in signals])
        errors = np.random.default_rng(0).normal(0, noise, table[:, metered].shape)
        table[:, metered] = ((table[:, metered] + noise) * (1 + errors)).astype(np.float32)
    changed = np.vstack([np.ones(len(signals), bool), table[1:] != table[:-1]])
    columns = [np.flatnonzero(mask).astype(np.int32) for mask in changed]
    return [Batch(0, at, row[at]) for at, row in zip(columns, table, strict=True)]


class Recording:
    """Writes `changes` over and over, a period apart, with the jitter of a real clock."""

    def __init__(self, path: Path, plant: Plant, changes: list[Batch], start_s: float) -> None:
        self._period_s = plant.control.period_s
        self._writer = Writer(path, process_signals(plant), self._period_s)
        self._batches = self._stamped(changes, start_s)

    def fill(self, duration_s: float) -> None:
        for _ in range(round(duration_s / self._period_s / JOURNAL_INSTANTS)):
            self._writer.append(list(itertools.islice(self._batches, JOURNAL_INSTANTS)))
            for _ in range(2):  # one tidy takes only some of the cells
                self._writer.tidy(0, 0)

    def timed_write(self) -> float:
        """The seconds that one period's write takes, with its share of the housekeeping."""
        batch, started = next(self._batches), time.perf_counter()
        self._writer.append([batch])
        self._writer.tidy(0, 0)
        return time.perf_counter() - started

    def close(self) -> None:
        self._writer.close()

    def _stamped(self, changes: list[Batch], start_s: float) -> Iterator[Batch]:
        jitter = np.random.default_rng(1).integers(0, 2000, 10_007).tolist()
        for n, batch in enumerate(itertools.cycle(changes)):
            time_s = start_s + n * self._period_s
            yield replace(batch, time=int(time_s * SECOND) + jitter[n % len(jitter)])
