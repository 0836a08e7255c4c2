"""Gives each problem the best checked plan that can be had by the deadline."""

import os
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from typing import NamedTuple

import structlog

from controller.limits import Group
from controller.planning.problem import Problem, Structure
from controller.solvers.jobs import Prepare, Solve
from controller.solvers.pool import Reply, WorkerPool
from controller.solvers.solution import Answer, Origin, Solution
from controller.solvers.tasks import Task, holds, solutions_of, tasks_of
from twin.options import Encoding, Solver

MAX_WORKERS = 8
# With less than this, a worker would only be killed for overrunning.
_LEAST_USEFUL_S = 0.02
# A larger joint MILP would take a period to assemble, and never be solved.
MAX_JOINT_SUPPLIES = 24
_TOO_MANY = "too many supplies share a power limit for a MILP; use the dp solver"
_CLASH = "the solver's plans broke a power limit"

log = structlog.get_logger()


class Choice(NamedTuple):
    encoding: Encoding
    solver: Solver


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Portfolio:
    """The dynamic programme in this process, and a pool of workers for each MILP choice in use.

    `structures` are those of each cell's supplies. Every cell starts with `default`.
    """

    def __init__(self, structures: Mapping[str, Sequence[Structure]], default: Choice) -> None:
        self.in_use = dict.fromkeys(structures, default)
        self.pools: dict[Choice, WorkerPool] = {}
        self._structures, self._default = structures, default
        self._wanted = dict(self.in_use)
        self._closer = ThreadPoolExecutor(1, "close-workers")
        self._provide()

    @property
    def pool(self) -> WorkerPool | None:
        """The workers of the default choice, if it has any."""
        return self.pools.get(self._default)

    def choose(self, wanted: Mapping[str, Choice]) -> None:
        """Move each of these cells to its choice once that is ready. Never waits."""
        if wanted.items() <= self._wanted.items() and self._wanted == self.in_use:
            return
        self._wanted |= wanted
        self._provide()
        ready = {*self.in_use.values()}
        ready |= {choice for choice, pool in self.pools.items() if pool.wait_ready(0)}
        for cell, choice in self._wanted.items():
            if choice != self.in_use[cell] and (choice in ready or choice.solver == Solver.DP):
                self.in_use[cell] = choice
                encoding, solver = map(str, choice)
                log.info("solver changed", cell=cell, encoding=encoding, solver=solver)
        for choice in self.pools.keys() - {*self.in_use.values(), *self._wanted.values()}:
            self._closer.submit(self.pools.pop(choice).close)

    def _provide(self) -> None:
        """Start the workers that the wanted choices lack."""
        supplies: Counter[Choice] = Counter()
        for cell, choice in self._wanted.items():
            if choice.solver != Solver.DP:
                supplies[choice] += len(self._structures[cell])
        for choice, count in supplies.items():
            if choice not in self.pools:
                # Of every cell, so that any of them can join later with nothing left to build.
                distinct = tuple(dict.fromkeys(chain(*self._structures.values())))
                self.pools[choice] = WorkerPool(0, Prepare(distinct, *choice))
            self.pools[choice].grow(min(usable_cores(), count, MAX_WORKERS))

    def solve(
        self,
        problems: Mapping[str, Mapping[str, Problem]],
        deadline: float,
        groups: Sequence[Group] = (),
    ) -> dict[str, Solution]:
        """From problems by cell and supply id to solutions by supply id.

        `deadline` is on the monotonic clock. A group is solved with its first cell's choice.
        """
        tasks = tasks_of(problems, groups, deadline)
        standby = solutions_of(tasks)
        shares = {
            choice: [t for t in tasks if self.in_use[t.cell] == choice] for choice in self.pools
        }
        under_way = [self._submit(choice, share, deadline) for choice, share in shares.items()]
        solved = dict(standby)
        for share, collect in zip(shares.values(), under_way, strict=True):
            solved |= solutions_of(map(Task.answered, share, collect()))
        for group in groups if self.pools else ():
            # Solved apart, the MILPs may have picked equally cheap plans that clash.
            if holds(group, standby) and not holds(group, solved):
                for key in group.keys:
                    plan, score = standby[key].plan, standby[key].score
                    solved[key] = Solution(plan, score, Origin.FALLBACK, False, _CLASH)
        return solved

    def _submit(
        self, choice: Choice, share: list[Task], deadline: float
    ) -> Callable[[], list[Answer]]:
        if deadline - time.monotonic() < _LEAST_USEFUL_S:
            return lambda: [Reply(failure="no time was left for the solver") for _ in share]
        if any(len(task.keys) > MAX_JOINT_SUPPLIES for task in share):
            return lambda: [Reply(failure=_TOO_MANY) for _ in share]
        jobs = [Solve(task.problem, *choice, task.solution.plan) for task in share]
        return self.pools[choice].submit(jobs, deadline)

    def close(self) -> None:
        while self.pools:
            self.pools.popitem()[1].close()
        self._closer.shutdown()
