"""The project's speed targets, for two cores, and the verdict of a measurement on each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from controller.studies.bench.growth import Growth
from controller.studies.simulation.result import Result
from controller.studies.timing.stopwatch import Timing

PROVEN_PERCENT = 98
MEDIAN_MS = 60
P99_MS = 700
TIGHT_SPEEDUP = 10
DP_SPEEDUP, DP_CELL_MS = 50, 1
TIMES_REAL_TIME = 500
TENFOLD_GROWTH = 11


@dataclass(frozen=True)
class Verdict:
    work: str
    target: str
    measured: str
    met: bool


def five_cells(runs: Sequence[Result]) -> Verdict:
    missed = sum(run.deadline_misses for run in runs)
    percent = min(100 * run.proven_optimal / run.decisions for run in runs)
    return Verdict(
        "paper --copies 5, CBC, each encoding, closed loop",
        f"no deadline missed; {PROVEN_PERCENT} % proven optimal",
        f"{missed} missed; {percent:.1f} % at worst",
        missed == 0 and percent >= PROVEN_PERCENT,
    )


def median(run: Result) -> Verdict:
    ms = run.solve_ms["median"]
    target = f"median {MEDIAN_MS} ms or less"
    return Verdict("workshop, CBC, rounding", target, f"{ms:.1f} ms", ms <= MEDIAN_MS)


def tail(runs: Sequence[Result]) -> Verdict:
    ms = max(run.solve_ms["p99"] for run in runs)
    target = f"p99 {P99_MS} ms or less"
    return Verdict("workshop, CBC, each encoding", target, f"{ms:.1f} ms at worst", ms <= P99_MS)


def formulations(pairs: Mapping[str, tuple[Timing, Timing]]) -> Verdict:
    """`pairs` is (plain, tight) by encoding. The encoding that gains least decides."""
    plain, tight = min(pairs.values(), key=lambda pair: _speedup(*pair))
    speedup = _speedup(plain, tight)
    # A solve that was stopped at the time limit would have taken longer.
    bound = "at least " if 2 * plain.proven_optimal <= plain.states else ""
    finished = all(2 * timing.proven_optimal > timing.states for _, timing in pairs.values())
    return Verdict(
        "tight against plain, one cell, cold",
        f"{TIGHT_SPEEDUP} times faster",
        f"{bound}{speedup:.1f} times" if finished else "tight reached the time limit",
        finished and speedup >= TIGHT_SPEEDUP,
    )


def dynamic_programme(cbc: Timing, dp: Timing) -> Verdict:
    speedup, ms = _speedup(cbc, dp), dp.solve_ms["median"]
    return Verdict(
        "dp against tuned CBC on workshop",
        f"{DP_SPEEDUP} times faster, or {DP_CELL_MS} ms a cell",
        f"{speedup:.1f} times; {ms:.2f} ms",
        speedup >= DP_SPEEDUP or ms <= DP_CELL_MS,
    )


def simulation(run: Result) -> Verdict:
    pace = run.duration_s / run.wall_s
    return Verdict(
        "simulate workshop --solver dp",
        f"{TIMES_REAL_TIME} times real time",
        f"{pace:.0f} times",
        pace >= TIMES_REAL_TIME,
    )


def scale(points: Sequence[Growth]) -> Verdict:
    """The worst of all tenfold steps in cells, with either solver."""
    cells = {(point.solver, point.size): point for point in points if point.axis == "cells"}
    steps = [(p, cells[s, 10 * size]) for (s, size), p in cells.items() if (s, 10 * size) in cells]
    time = max(large.mean_ms / small.mean_ms for small, large in steps)
    memory = max(
        (large.heap_mb + large.workers_mb) / (small.heap_mb + small.workers_mb)
        for small, large in steps
    )
    return Verdict(
        "10 times the cells",
        f"at most {TENFOLD_GROWTH} times the time and the memory",
        f"time {time:.1f}, memory {memory:.1f} times at worst",
        max(time, memory) <= TENFOLD_GROWTH,
    )


def _speedup(slow: Timing, fast: Timing) -> float:
    return slow.solve_ms["median"] / fast.solve_ms["median"]
