"""Appends to the history file, regroups its journal and applies the retention. Blocking."""

import json
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from opcua_server.history import database
from opcua_server.history.backlog import Batch
from opcua_server.history.points import (
    CHANGE,
    Changes,
    pack,
    pack_changes,
    points_of,
    to_micros,
    unpack_changes,
)
from opcua_server.site import OperatorWrite
from twin.signals import Signal

JOURNAL_INSTANTS = 300  # of one cell, before they become blocks
JOURNAL_BYTES = 256 * 2**10
CELLS_A_TIDY = 4
SIGNALS_A_TIDY = 20
ROWS_A_DELETE = 200
# A coarse clock gives two batches one stamp. Up to this lag, the later one is moved just after.
MAX_NUDGE_US = 1000


@dataclass(frozen=True)
class _Run:
    id: int
    last: int


class Writer:
    """For one thread. Each call is one transaction, so a call that fails can be repeated."""

    def __init__(self, path: Path, signals: Sequence[Signal], period_s: float) -> None:
        self._path, self._signals, self._period_s = path, signals, period_s
        cells, self._cell_of = np.unique([s.path[0] for s in signals], return_inverse=True)
        self._cells: list[str] = cells.tolist()
        self._standing = np.full(len(signals), np.nan)
        self._lock: sqlite3.Connection | None = None
        self._db: sqlite3.Connection | None = None
        self._run: _Run | None = None
        self._ids = np.empty(0, np.int32)
        self._filled: dict[tuple[int, str], float] = {}  # each journal's share of its limit
        self._pruned = (0, 0)

    def open(self) -> sqlite3.Connection:
        """Raises UnusableError, or one of `database.FAILURES`, as the other methods do."""
        if self._db and not self._path.exists():
            self.close()  # it was deleted or moved, and nobody could read what we add
        if self._db is None:
            self._lock = self._lock or database.lock(self._path)
            db = database.open_to_write(self._path)
            try:
                with db:
                    db.execute("BEGIN IMMEDIATE")
                    self._register(db)
            except BaseException:
                db.close()
                raise
            self._db = db
        return self._db

    def append(self, batches: Sequence[Batch], writes: Sequence[OperatorWrite] = ()) -> None:
        db, run, standing = self.open(), self._run, self._standing.copy()
        added: dict[tuple[int, str], float] = {}
        parts: list[tuple[int, NDArray[np.int32], NDArray[np.float64]]] = []
        # Both survive a killed process. FULL also takes operators' writes through a power cut.
        db.execute(f"PRAGMA synchronous = {'FULL' if writes else 'NORMAL'}")
        with db:
            db.execute("BEGIN IMMEDIATE")
            for batch in batches:
                standing[batch.columns] = batch.values
                if run is None or batch.after_gap or batch.time < run.last - MAX_NUDGE_US:
                    if run:
                        self._journal(db, run, parts, added)
                    run = self._begin_run(db, batch, run)
                    parts = [(run.last, np.arange(len(standing), dtype=np.int32), standing.copy())]
                else:
                    run = replace(run, last=max(batch.time, run.last + 1))
                    parts.append((run.last, batch.columns, batch.values))
            if run and parts:
                self._journal(db, run, parts, added)
            db.executemany(
                "INSERT INTO writes VALUES (?, ?, ?, ?, ?)",
                [
                    (to_micros(w.time), w.user, w.node, json.dumps(w.old), json.dumps(w.new))
                    for w in writes
                ],
            )
        self._run, self._standing = run, standing
        for key, share in added.items():
            self._filled[key] = self._filled.get(key, 0.0) + share

    def tidy(self, cutoff: int, writes_cutoff: int) -> None:
        """Do a bounded part of the regrouping, and of deleting what is older than the cutoffs."""
        db, current = self.open(), self._run.id if self._run else None
        due = [key for key, share in self._filled.items() if share >= 1 or key[0] != current]
        due.sort(key=self._filled.__getitem__, reverse=True)
        # A journal at twice its limit cannot wait for its turn.
        due = [k for n, k in enumerate(due) if n < CELLS_A_TIDY or self._filled[k] >= 2]
        with db:
            db.execute("BEGIN IMMEDIATE")
            for run, cell in due:
                _regroup(db, run, cell)
            self._prune(db, cutoff, current)
            _delete_some(db, "writes", "time < ?", writes_cutoff)
        for key in due:
            del self._filled[key]

    def set_aside(self) -> Path:
        """Keep the damaged file under another name. The next call starts a new one."""
        self._disconnect()
        return database.set_aside(self._path)

    def close(self) -> None:
        try:
            if self._db and self._run and self._path.exists():
                self._db.execute("UPDATE runs SET stopped = 1 WHERE id = ?", (self._run.id,))
        finally:
            self._disconnect()
            if self._lock:
                self._lock.close()
            self._lock = None

    def _disconnect(self) -> None:
        db, self._db, self._run = self._db, None, None
        if db:
            db.close()

    def _register(self, db: sqlite3.Connection) -> None:
        rows = [(signal.id, signal.path[0]) for signal in self._signals]
        db.executemany("INSERT OR IGNORE INTO signals (name, cell) VALUES (?, ?)", rows)
        ids = dict(db.execute("SELECT name, id FROM signals"))
        self._ids = np.array([ids[name] for name, _ in rows], np.int32)
        db.execute("UPDATE runs SET stopped = 1 WHERE id = (SELECT max(id) FROM runs)")
        self._filled = dict.fromkeys(db.execute("SELECT DISTINCT run, cell FROM journal"), 1.0)

    def _begin_run(self, db: sqlite3.Connection, batch: Batch, previous: _Run | None) -> _Run:
        if previous and batch.after_gap:
            db.execute("UPDATE runs SET stopped = 1 WHERE id = ?", (previous.id,))
        insert = "INSERT INTO runs (first, last, stopped, period_s) VALUES (?, ?, 0, ?)"
        run = db.execute(insert, (batch.time, batch.time, self._period_s)).lastrowid
        assert run is not None
        db.execute("INSERT INTO columns VALUES (?, ?)", (run, json.dumps(self._ids.tolist())))
        return _Run(run, batch.time)

    def _journal(
        self,
        db: sqlite3.Connection,
        run: _Run,
        parts: list[tuple[int, NDArray[np.int32], NDArray[np.float64]]],
        added: dict[tuple[int, str], float],
    ) -> None:
        if not parts:
            return
        times, columns, values = zip(*parts, strict=True)
        flat = np.concatenate(columns)
        changes: Changes = np.empty(len(flat), CHANGE)
        changes["time"] = np.repeat(times, list(map(len, columns)))
        changes["value"], changes["signal"] = np.concatenate(values), self._ids[flat]
        order = np.argsort(self._cell_of[flat], kind="stable")
        cells, starts = np.unique(self._cell_of[flat][order], return_index=True)
        for cell, part in zip(cells, np.split(changes[order], starts[1:]), strict=True):
            row = (run.id, self._cells[cell], pack_changes(part))
            db.execute("INSERT INTO journal VALUES (?, ?, ?)", row)
            instants = 1 + int(np.count_nonzero(np.diff(part["time"])))
            added[row[:2]] = max(instants / JOURNAL_INSTANTS, part.nbytes / JOURNAL_BYTES)
        db.execute("UPDATE runs SET last = ? WHERE id = ?", (run.last, run.id))

    def _prune(self, db: sqlite3.Connection, cutoff: int, current: int | None) -> None:
        cut = "UPDATE runs SET whole_from = max(whole_from, ?) WHERE id = ?"
        query = "SELECT id FROM runs WHERE last < ? AND id IS NOT ? LIMIT 1"
        for (run,) in db.execute(query, (cutoff, current)).fetchall():
            db.execute(cut, (cutoff, run))
            if not sum(_delete_some(db, table, "run = ?", run) for table in ("journal", "blocks")):
                db.execute("DELETE FROM columns WHERE run = ?", (run,))
                db.execute("DELETE FROM runs WHERE id = ?", (run,))
        # The signals take turns. Each keeps the block with the value that stood at the cutoff.
        for _ in range(SIGNALS_A_TIDY):
            turn = _next_series(db, *self._pruned)
            self._pruned = turn or (0, 0)
            if turn is None:
                break
            series = "run = ?1 AND signal = ?2"
            standing = f"SELECT max(first) FROM blocks WHERE {series} AND first <= ?3"
            if _delete_some(db, "blocks", f"{series} AND first < ({standing})", *turn, cutoff):
                db.execute(cut, (cutoff, turn[0]))


def _next_series(db: sqlite3.Connection, run: int, signal: int) -> tuple[int, int] | None:
    """Two index seeks. One comparison of (run, signal) would walk through a signal's blocks."""
    query = "SELECT run, signal FROM blocks WHERE {} ORDER BY run, signal LIMIT 1"
    found: tuple[int, int] | None = (
        db.execute(query.format("run = ? AND signal > ?"), (run, signal)).fetchone()
        or db.execute(query.format("run > ?"), (run,)).fetchone()
    )
    return found


def _delete_some(db: sqlite3.Connection, table: str, where: str, *values: int) -> int:
    rows = f"SELECT rowid FROM {table} WHERE {where} LIMIT {ROWS_A_DELETE}"
    return db.execute(f"DELETE FROM {table} WHERE rowid IN ({rows})", values).rowcount


def _regroup(db: sqlite3.Connection, run: int, cell: str) -> None:
    query = "SELECT changes FROM journal WHERE run = ? AND cell = ? ORDER BY rowid"
    changes = unpack_changes([blob for (blob,) in db.execute(query, (run, cell))])
    for signal in np.unique(changes["signal"]).tolist():
        points = points_of(changes, signal)
        row = (run, signal, int(points["time"][0]), pack(points))
        db.execute("INSERT INTO blocks VALUES (?, ?, ?, ?)", row)
    db.execute("DELETE FROM journal WHERE run = ? AND cell = ?", (run, cell))
