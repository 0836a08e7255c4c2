"""The history file: its name, its schema, its lock, and what becomes of a damaged one."""

import hashlib
import re
import sqlite3
import zlib
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path

SCHEMA_VERSION = 1
APPLICATION_ID = int.from_bytes(b"LnTw")
FAILURES = (sqlite3.Error, zlib.error, OSError)

# Within a run time only rises, and the first instant holds every signal. New values go to the
# journal, a row a cell, and are later regrouped into blocks, a row a signal.
_SCHEMA = f"""
BEGIN;
CREATE TABLE signals (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, cell TEXT NOT NULL);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY AUTOINCREMENT, first INTEGER NOT NULL, last INTEGER NOT NULL,
    stopped INTEGER NOT NULL, period_s REAL NOT NULL, whole_from INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE columns (run INTEGER PRIMARY KEY, signals TEXT NOT NULL);
CREATE TABLE journal (run INTEGER NOT NULL, cell TEXT NOT NULL, changes BLOB NOT NULL);
CREATE INDEX journal_by_cell ON journal (run, cell);
CREATE TABLE blocks (
    run INTEGER NOT NULL, signal INTEGER NOT NULL, first INTEGER NOT NULL, points BLOB NOT NULL
);
CREATE UNIQUE INDEX blocks_by_time ON blocks (run, signal, first);
CREATE TABLE writes (time INTEGER NOT NULL, user TEXT, node TEXT, old TEXT, new TEXT);
CREATE INDEX writes_by_time ON writes (time);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""


class Source(StrEnum):
    TWIN = "twin"
    PLC = "plc"


class UnusableError(Exception):
    """The file is sound, but is not this server's to write."""


class ForeignFileError(sqlite3.DatabaseError):
    """A database, but not a history."""


def history_path(data_dir: Path, plant_name: str, source: Source) -> Path:
    """The digest keeps apart the names that a file system would confuse."""
    stem = re.sub(r"[^a-z0-9]+", "-", plant_name.lower()).strip("-")[:40] or "plant"
    digest = hashlib.sha256(plant_name.encode()).hexdigest()[:8]
    return data_dir / "history" / f"{stem}-{digest}-{source}.sqlite"


def lock(path: Path) -> sqlite3.Connection:
    """The right to write `path`, held until the result is closed or the process dies."""
    path.parent.mkdir(parents=True, exist_ok=True)
    holder = sqlite3.connect(path.with_suffix(".lock"), timeout=0, isolation_level=None)
    try:
        holder.execute("PRAGMA journal_mode = OFF")
        holder.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        holder.close()
        if _code(error) == sqlite3.SQLITE_BUSY:
            raise UnusableError(
                f"another server is recording this plant in {path}. "
                "Stop it, or give each its own --data-dir."
            ) from None
        raise OSError(f"{path.with_suffix('.lock')}: {error}") from None
    return holder


def open_to_read(path: Path) -> sqlite3.Connection:
    db = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, isolation_level=None)
    try:
        if _is_empty(db, path):
            raise sqlite3.OperationalError("nothing is recorded yet")
    except BaseException:
        db.close()
        raise
    return db


def open_to_write(path: Path) -> sqlite3.Connection:
    if path.exists():
        # Look first with a connection that cannot alter a file that is damaged or newer.
        probe = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)
        try:
            _is_empty(probe, path)
        except sqlite3.OperationalError:
            pass  # a crash may have left work that only a writer can finish
        finally:
            probe.close()
    db = sqlite3.connect(path, timeout=1.0, isolation_level=None)
    try:
        empty = _is_empty(db, path)
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA secure_delete = OFF")
        db.execute(f"PRAGMA journal_size_limit = {16 * 2**20}")
        if empty:
            db.executescript(_SCHEMA)
    except BaseException:
        db.close()
        raise
    return db


def is_damage(error: BaseException) -> bool:
    damage = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    return isinstance(error, zlib.error | ForeignFileError) or _code(error) in damage


def set_aside(path: Path) -> Path:
    """Rename the file and its write-ahead log, and return the new name."""
    kept = path.with_suffix(f".damaged-{datetime.now(UTC):%Y%m%dT%H%M%S%f}.sqlite")
    for suffix in ("", "-wal", "-shm"):
        if (part := Path(f"{path}{suffix}")).exists():
            part.rename(f"{kept}{suffix}")
    return kept


def _is_empty(db: sqlite3.Connection, path: Path) -> bool:
    (version,) = db.execute("PRAGMA user_version").fetchone()
    (application,) = db.execute("PRAGMA application_id").fetchone()
    if application == APPLICATION_ID and version > SCHEMA_VERSION:
        raise UnusableError(
            f"{path} has schema version {version}, and this linetwin knows {SCHEMA_VERSION}. "
            "Upgrade linetwin, or choose another --data-dir."
        )
    (tables,) = db.execute("SELECT count(*) FROM sqlite_master").fetchone()
    if tables and (application, version) != (APPLICATION_ID, SCHEMA_VERSION):
        raise ForeignFileError("it is not a linetwin history")
    return not tables


def _code(error: BaseException) -> int:
    """SQLite's primary result code, or 0."""
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF
