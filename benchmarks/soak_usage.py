"""What the soak's processes hold, and whether that grows."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from statistics import quantiles

import psutil
from soak_processes import Life, last_line
from verdicts import Row

# Python's free lists hold some thousand blocks, and a session that is timing out has two tasks.
MOST_GROWTH = {"MB": 3, "heap blocks": 5000, "tasks": 2, "threads": 1, "handles": 1}
LEAST_READINGS = 12
MOST_WORKERS = 2  # one for each supply
ORPHAN_S = 5.0

Reading = dict[str, float]


class Usage:
    def __init__(self) -> None:
        self.readings: dict[str, dict[psutil.Process, list[Reading]]] = defaultdict(dict)
        self.most_followers: dict[str, int] = defaultdict(int)
        self.orphans: set[psutil.Process] = set()
        self.workers: set[psutil.Process] = set()
        self._ended: dict[Life, float] = {}

    def look(self, lives: list[Life], *, whole: bool) -> None:
        """Readings are comparable only while the loop is `whole`, with every session open."""
        for life in lives:
            followers = life.followers()
            self.workers.update(followers)
            if not life.running:
                if time.monotonic() - self._ended.setdefault(life, time.monotonic()) > ORPHAN_S:
                    self.orphans.update(followers)
                continue
            self.most_followers[life.role] = max(self.most_followers[life.role], len(followers))
            if whole and (census := last_line(life.stem.with_suffix(".census"))):
                inside = zip(("tasks", "heap blocks"), map(int, census.split(",")), strict=True)
                self._read(life.role, life.popen.pid, dict(inside))
                for worker in followers:
                    self._read("worker", worker.pid, {})

    def _read(self, role: str, pid: int, inside: Reading) -> None:
        with suppress(psutil.NoSuchProcess, psutil.AccessDenied):  # it has just ended
            process = psutil.Process(pid)
            outside = {
                "MB": process.memory_info().rss / 1e6,
                "threads": process.num_threads(),
                "handles": process.num_fds(),
            }
            self.readings[role].setdefault(process, []).append(outside | inside)

    def rows(self) -> Iterator[Row]:
        for role in ("emulator", "server", "controller", "worker"):
            yield from growth_rows(role, max(self.readings[role].values(), key=len, default=[]))
        most = self.most_followers
        measured = f"{most['controller']}, of {len(self.workers)} seen"
        met = 0 < most["controller"] <= MOST_WORKERS
        yield Row("Most workers at once", measured, f"1 to {MOST_WORKERS}", met)
        strays = len(self.orphans) + most["server"] + most["emulator"]
        yield Row("Orphans, and other children", str(strays), "0", strays == 0)


def growth_rows(role: str, readings: list[Reading]) -> Iterator[Row]:
    """A life's second quarter against its last, by their lowest deciles: a leak lifts the floor."""
    count, name = len(readings), f"Longest-lived {role}"
    yield Row(f"{name}: readings", str(count), f">= {LEAST_READINGS}", count >= LEAST_READINGS)
    if count < LEAST_READINGS:
        return
    quarters = readings[count // 4 : count // 2], readings[-(count // 4) :]
    for what, most in MOST_GROWTH.items():
        if what in readings[0]:
            early, late = (
                quantiles([reading[what] for reading in quarter], n=10, method="inclusive")[0]
                for quarter in quarters
            )
            measured = f"{round(early, 1):,.7g} to {round(late, 1):,.7g}"
            yield Row(f"  {what}", measured, f"<= +{most:,}", late - early <= most)
