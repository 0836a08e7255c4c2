"""Jobs for real workers: the real solve, with a way for a test to step in."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

from controller.solvers.jobs import Solve


@dataclass(frozen=True)
class Announced:
    """Leaves a file named after its process, and solves again and again until it is removed."""

    folder: Path
    job: Solve

    def __call__(self, limit_s):
        mark = self.folder / str(os.getpid())
        mark.touch()
        while True:
            answer = self.job(limit_s)
            if not mark.exists():
                return answer


def _all_off(plan):
    return tuple((0,) * len(levels) for levels in plan)


def _flat_out(plan):
    return tuple((1,) * len(levels) for levels in plan)


def _raises(plan):
    raise RuntimeError("assertion in the solver")


CORRUPTIONS = {
    "all off": _all_off,
    "flat out": _flat_out,
    "no such level": lambda plan: tuple((7, *levels[1:]) for levels in plan),
    "too short": lambda plan: tuple(levels[:-1] for levels in plan),
    "not a number": lambda plan: tuple((float("nan"),) * len(levels) for levels in plan),
    "no plan at all": lambda plan: "garbage",
    "raises": _raises,
}


@dataclass(frozen=True)
class Corrupted:
    """Spoils the solver's plan, and still calls it optimal."""

    how: str
    job: Solve

    def __call__(self, limit_s):
        plan, _ = self.job(limit_s)
        return CORRUPTIONS[self.how](plan), True


@dataclass(frozen=True)
class Sleep:
    seconds: float

    def __call__(self, limit_s):
        time.sleep(self.seconds)
        return os.getpid()
