"""Reads the history file as of one instant, beside a server that may be writing it. Blocking."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from opcua_server.history.database import open_to_read
from opcua_server.history.points import (
    BAD_NO_COMMUNICATION,
    Changes,
    Points,
    bad_point,
    no_points,
    points_of,
    unpack,
    unpack_changes,
)
from twin.signals import Value


@dataclass(frozen=True)
class Run:
    """A stretch of recording with no gap, in which time only rises. Runs may overlap in time."""

    id: int
    first: int
    last: int
    stopped: bool  # a gap follows it
    period_s: float
    whole_from: int  # the retention has taken some of the values before this time


@contextmanager
def reading(path: Path) -> Iterator["Reader"]:
    with closing(open_to_read(path)) as db:
        db.execute("BEGIN")
        yield Reader(db)


class Reader:
    """Ranges include both ends."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._journal: tuple[tuple[int, str], Changes] | None = None

    def runs(self, low: int, high: int) -> list[Run]:
        """In the order of recording."""
        query = "SELECT * FROM runs WHERE first <= ? AND last + 1 >= ? ORDER BY id"
        return [Run(*row) for row in self._db.execute(query, (high, low))]

    def columns(self, run: Run) -> list[tuple[str, str]]:
        """The node id and the cell of each signal that the run recorded."""
        known = {row[0]: row[1:] for row in self._db.execute("SELECT * FROM signals")}
        found = self._db.execute("SELECT signals FROM columns WHERE run = ?", (run.id,)).fetchone()
        return [known[signal] for signal in json.loads(found[0])] if found else []

    def scan(self, name: str, low: int, high: int, limit: int, *, backward: bool = False) -> Points:
        """The first `limit` changes from one end, over all runs, with a Bad value at each gap."""
        sign, found = -1 if backward else 1, no_points()
        nearest = {run: -run.last - 1 if backward else run.first for run in self.runs(low, high)}
        for run in sorted(nearest, key=nearest.__getitem__):
            if len(found) == limit and nearest[run] > sign * found["time"][-1]:
                break
            parts = [found, self.scan_run(run, name, low, high, limit, backward=backward)]
            end = run.last + 1
            if run.stopped and end <= high and len(self.standing(run, name, end)):
                parts.append(bad_point(end, BAD_NO_COMMUNICATION))
            found = np.concatenate(parts)
            found = found[np.argsort(sign * found["time"], kind="stable")[:limit]]
        return found

    def standing(self, run: Run, name: str, time: int) -> Points:
        """The last change of the run at or before `time`, if any."""
        return self.scan_run(run, name, run.first, time, 1, backward=True)

    def scan_run(
        self, run: Run, name: str, low: int, high: int, limit: int, *, backward: bool = False
    ) -> Points:
        parts, count = [no_points()], 0
        for points in self._parts(run, name, low, high, backward):
            inside = points[(low <= points["time"]) & (points["time"] <= high)]
            parts.append(inside[::-1] if backward else inside)
            count += len(inside)
            if count >= limit:
                break
        return np.concatenate(parts)[:limit]

    def writes(self, low: int, high: int) -> Iterator[tuple[int, str, str, Value, Value]]:
        """The time, the user, the node, and the old and new value."""
        query = "SELECT * FROM writes WHERE time BETWEEN ? AND ? ORDER BY rowid"
        for time, user, node, old, new in self._db.execute(query, (low, high)):
            yield time, user, node, json.loads(old), json.loads(new)

    def _parts(self, run: Run, name: str, low: int, high: int, backward: bool) -> Iterator[Points]:
        known = self._db.execute("SELECT id, cell FROM signals WHERE name = ?", (name,)).fetchone()
        if known is None:
            return
        signal, cell = known
        if backward:
            yield points_of(self._changes(run, cell), signal)
        series = "FROM blocks WHERE run = ?1 AND signal = ?2"
        start = f"coalesce((SELECT max(first) {series} AND first <= ?3), ?3)"
        order = "DESC" if backward else "ASC"
        query = f"SELECT points {series} AND first BETWEEN {start} AND ?4 ORDER BY first {order}"
        for (blob,) in self._db.execute(query, (run.id, signal, low, high)):
            yield unpack(blob)
        if not backward:
            yield points_of(self._changes(run, cell), signal)

    def _changes(self, run: Run, cell: str) -> Changes:
        key = (run.id, cell)
        if self._journal is None or self._journal[0] != key:
            query = "SELECT changes FROM journal WHERE run = ? AND cell = ? ORDER BY rowid"
            self._journal = key, unpack_changes([blob for (blob,) in self._db.execute(query, key)])
        return self._journal[1]
