"""The history after the soak, against each server's trace and the emulator's ticks."""

import csv
import io
import signal
import sqlite3
from bisect import bisect
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from itertools import groupby
from pathlib import Path

from soak_plant import Tick
from soak_processes import Life
from verdicts import Row

from opcua_server.history.export import export_trace, export_writes
from opcua_server.history.points import EARLIEST, LATEST

MOST_LOST_S = 1.0  # in real time: half a second between writes, and as long for a slow write
MOST_UNSEEN_SHARE = 0.01
Sample = dict[str, str]  # a row of a trace or an export


def wall_s(row: Sample) -> float:
    return datetime.fromisoformat(row["time_utc"]).timestamp()


def whole_rows(text: str) -> list[Sample]:
    return list(csv.DictReader(text.split("\n")[:-1]))


def losses(traced: list[Sample], stored: list[Sample]) -> tuple[int, int]:
    """Of one server's samples: those after the last one stored, and the others that differ."""
    kept = {row["Cell1.Sample"]: row for row in stored}
    last = max(map(int, kept), default=-1)
    due = [row for row in traced if int(row["Cell1.Sample"]) <= last]
    wrong = sum(
        any(kept.get(row["Cell1.Sample"], {}).get(key) != row[key] for key in {*row} - {"time_s"})
        for row in due
    )
    return len(traced) - len(due), wrong


def unseen(ticks: list[Tick], stored: list[Sample], faults: list[tuple[float, float]]) -> int:
    """The PLC's periods that the history lacks, in gaps that touch none of these spans."""
    keys = ("Cell1.Air.Pressure", "Cell1.Air.Compressor.RunningHours")
    kept = {tuple(row[key] for key in keys) for row in stored}
    count = 0
    for present, run in groupby(
        ticks, lambda tick: (f"{tick.pressure_bar:.10g}", f"{tick.running_h:.10g}") in kept
    ):
        gap = list(run)
        if not present and not any(a <= gap[-1].wall_s and gap[0].wall_s <= b for a, b in faults):
            count += len(gap)
    return count


def history_rows(
    path: Path,
    servers: list[Life],
    ticks: list[Tick],
    faults: list[tuple[float, float]],
    writes: list[float],
) -> Iterator[Row]:
    """`faults` are the spans in which no server ran, and `writes` the times of the operator's."""
    with closing(sqlite3.connect(path)) as db:
        (verdict,) = db.execute("PRAGMA integrity_check").fetchone()
    yield Row("SQLite's integrity check", verdict, "ok", verdict == "ok")
    values, audit = io.StringIO(), io.StringIO()
    export_trace(path, values, EARLIEST, LATEST, wall_time=True)
    export_writes(path, audit, EARLIEST, LATEST)
    stored, starts = whole_rows(values.getvalue()), [life.began for life in servers]
    audited = [wall_s(row) for row in whole_rows(audit.getvalue())]
    most_lost = total = wrong = unaudited = 0
    for number, life in enumerate(servers, 1):
        trace = life.stem.with_suffix(".csv")
        traced = whole_rows(trace.read_text()) if trace.exists() else []
        own = [row for row in stored if bisect(starts, wall_s(row)) == number]
        lost, differing = losses(traced, own)
        due = [at for at in writes if bisect(starts, at) == number]
        if life.ended_by is signal.SIGKILL:
            most_lost, lost = max(most_lost, lost), 0
            due = [at for at in due if own and at <= wall_s(own[-1])]
        total, wrong = total + len(traced), wrong + differing + lost
        unaudited += max(0, len(due) - sum(bisect(starts, at) == number for at in audited))
    yield Row("Samples missing or altered", f"{wrong} of {total:,}", "0", total > 0 and wrong == 0)
    allowed = round(MOST_LOST_S * len(ticks) / (ticks[-1].wall_s - ticks[0].wall_s))
    yield Row("Most samples lost to a kill", str(most_lost), f"<= {allowed}", most_lost <= allowed)
    yield Row("Operator's writes missing", f"{unaudited} of {len(writes)}", "0", unaudited == 0)
    count, most = unseen(ticks, stored, faults), int(MOST_UNSEEN_SHARE * len(ticks))
    measured = f"{count} of {len(ticks):,}"
    yield Row("Periods that a running server did not see", measured, f"<= {most}", count <= most)
