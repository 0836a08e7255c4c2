"""Gives each problem the best checked plan that can be had by the deadline."""

import os
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from enum import StrEnum
from itertools import chain
from typing import NamedTuple

import structlog

from controller.planning.problem import Plan, Problem, Score, Structure
from controller.solvers import dp
from controller.solvers.jobs import Prepare, Solve
from controller.solvers.pool import Reply, WorkerPool
from twin.options import Encoding, Solver

MAX_WORKERS = 8
# With less than this, a worker would only be killed for overrunning.
_LEAST_USEFUL_S = 0.02

log = structlog.get_logger()


class Choice(NamedTuple):
    encoding: Encoding
    solver: Solver


class Origin(StrEnum):
    """From the best to the worst."""

    SOLVER = "solver"  # the solver in use finished
    INCUMBENT = "incumbent"  # it was stopped, but had a better plan than the dynamic programme
    FALLBACK = "fallback"  # the dynamic programme's plan stands in for it


@dataclass(frozen=True)
class Solution:
    plan: Plan
    score: Score
    origin: Origin
    optimal: bool  # proven by the solver in use
    trouble: str | None = None  # why it is a fallback


def arbitrate(
    problem: Problem, standby: Solution, reply: Reply[tuple[Plan | None, bool]]
) -> Solution:
    """Choose between the dynamic programme's plan and a MILP solver's, which is never trusted."""
    try:
        plan, proven = reply.value or (None, False)
        score = None if plan is None else problem.score(plan)
    except (TypeError, ValueError, IndexError):
        plan, proven, score = (), True, None
    if plan is not None and score is not None:
        if proven and not standby.score.beats(score):
            return Solution(plan, score, Origin.SOLVER, optimal=True)
        if score.beats(standby.score):
            return Solution(plan, score, Origin.INCUMBENT, optimal=False)
    wrong = "the solver's plan failed the check" if proven else "the solver ran out of time"
    return Solution(standby.plan, standby.score, Origin.FALLBACK, False, reply.failure or wrong)


def solve_dp(problem: Problem) -> Solution:
    plan, exact = dp.solve(problem)
    score = problem.score(plan)
    if score is None:
        raise ValueError("the dynamic programme's plan failed the check")
    return Solution(plan, score, Origin.SOLVER, exact)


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
        self, problems: Mapping[str, Mapping[str, Problem]], deadline: float
    ) -> dict[str, Solution]:
        """From problems by cell and supply id to solutions by supply id.

        `deadline` is on the monotonic clock.
        """
        solved = {key: solve_dp(p) for posed in problems.values() for key, p in posed.items()}
        if not self.pools:
            return solved
        shares: dict[Choice, dict[str, Problem]] = {}
        for cell, posed in problems.items():
            if self.in_use[cell] in self.pools:
                shares.setdefault(self.in_use[cell], {}).update(posed)
        if deadline - time.monotonic() < _LEAST_USEFUL_S:
            late: Reply[tuple[Plan | None, bool]] = Reply(failure="no time was left for the solver")
            for share in shares.values():
                solved |= {key: arbitrate(p, solved[key], late) for key, p in share.items()}
            return solved
        under_way = [
            self.pools[choice].submit(
                [Solve(p, *choice, solved[key].plan) for key, p in share.items()], deadline
            )
            for choice, share in shares.items()
        ]
        for share, collect in zip(shares.values(), under_way, strict=True):
            for (key, problem), reply in zip(share.items(), collect(), strict=True):
                solved[key] = arbitrate(problem, solved[key], reply)
        return solved

    def close(self) -> None:
        while self.pools:
            self.pools.popitem()[1].close()
        self._closer.shutdown()
