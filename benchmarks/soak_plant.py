"""The emulator's own account of the day, which no fault touches."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from verdicts import Row

LEAST_MPC_SHARE = 0.5
LONGEST_OUTAGE_S = 120  # in real time: a few faults in a row, and a start on a busy machine


class Tick(NamedTuple):
    wall_s: float  # by `time.time`
    time_s: float
    violation_s: float  # so far, over every step of the physics
    commanded: float  # 1 if the PLC applied the controller's answer to the period before
    pressure_bar: float
    running_h: float  # of the compressor

    @classmethod
    def parse(cls, line: str) -> "Tick":
        return cls(*map(float, line.split(",")))


def read_ticks(path: Path) -> list[Tick]:
    return [Tick.parse(line) for line in path.read_text().split("\n")[:-1]]


def plant_rows(ticks: list[Tick], duration_s: float) -> Iterator[Row]:
    last, wall_s = ticks[-1], ticks[-1].wall_s - ticks[0].wall_s
    measured = f"{last.time_s:,.0f} s in {wall_s:,.0f} s"
    yield Row("Simulated time", measured, f">= {duration_s:,.0f} s", last.time_s >= duration_s)
    yield Row("Time outside the limits", f"{last.violation_s:g} s", "0 s", last.violation_s == 0)
    pressures = [tick.pressure_bar for tick in ticks]
    yield Row("Pressure at the samples", f"{min(pressures):.3f} to {max(pressures):.3f} bar")
    share = sum(tick.commanded for tick in ticks) / len(ticks)
    target = f">= {LEAST_MPC_SHARE:.0%}"
    yield Row("Periods in Mpc, with a command", f"{share:.1%}", target, share >= LEAST_MPC_SHARE)
    outages = [list(run) for held, run in groupby(ticks, lambda tick: tick.commanded) if not held]
    longest_s = max((run[-1].wall_s - run[0].wall_s for run in outages), default=0)
    yield Row("Stretches with no command", str(len(outages)))
    target, met = f"<= {LONGEST_OUTAGE_S} s", longest_s <= LONGEST_OUTAGE_S
    yield Row("The longest, in real time", f"{longest_s:.0f} s", target, met)
