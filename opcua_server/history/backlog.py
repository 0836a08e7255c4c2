"""What waits in memory to be written, within a bound."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from opcua_server.history.points import to_micros
from opcua_server.site import OperatorWrite
from twin.signals import Sample

MAX_BYTES = 16 * 2**20
MAX_WRITES = 10_000
_BATCH_OVERHEAD_BYTES = 400


@dataclass(frozen=True, slots=True)
class Batch:
    """The changes of one instant. `columns` index the recorded signals; NaN is Bad."""

    time: int
    columns: NDArray[np.int32]
    values: NDArray[np.float64]
    after_gap: bool = False  # batches before it were lost, so it holds every signal

    @property
    def size(self) -> int:
        return self.columns.nbytes + self.values.nbytes + _BATCH_OVERHEAD_BYTES


class Backlog:
    """When it is full, its values are dropped and it starts again from the present ones."""

    def __init__(self, names: Sequence[str], present: Sample) -> None:
        self.batches: list[Batch] = []
        self.writes: deque[OperatorWrite] = deque(maxlen=MAX_WRITES)
        self.size = 0
        self._columns = {name: column for column, name in enumerate(names)}
        self._present = present
        self._gap = True

    def add(self, changed: Sample, time: datetime) -> None:
        if self.size > MAX_BYTES:
            self.drop()
        source = self._present if self._gap else changed
        names = [name for name in source if name in self._columns]
        if names:
            columns = np.array([self._columns[name] for name in names], np.int32)
            values = np.array([source[name] for name in names], np.float64)
            self.batches.append(Batch(to_micros(time), columns, values, self._gap))
            self.size += self.batches[-1].size
            self._gap = False

    def drop(self) -> None:
        self.batches, self.size, self._gap = [], 0, True

    def take(self) -> tuple[list[Batch], list[OperatorWrite]]:
        taken = self.batches, list(self.writes)
        self.batches, self.size = [], 0
        self.writes.clear()
        return taken

    def give_back(self, batches: list[Batch], writes: list[OperatorWrite]) -> None:
        """Keep what could not be written for the next attempt."""
        self.batches = batches + self.batches
        self.size += sum(batch.size for batch in batches)
        self.writes = deque([*writes, *self.writes], maxlen=MAX_WRITES)
