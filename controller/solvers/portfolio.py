"""Gives each problem the best checked plan that can be had by the deadline."""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from controller.planning.problem import Plan, Problem, Score, Structure
from controller.solvers import dp
from controller.solvers.jobs import Prepare, Solve
from controller.solvers.pool import Reply, WorkerPool
from twin.options import Encoding, Solver

MAX_WORKERS = 8
# With less than this, a worker would only be killed for overrunning.
_LEAST_USEFUL_S = 0.02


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
    """The dynamic programme in this process and, unless it is the solver, a MILP in workers."""

    def __init__(self, structures: Sequence[Structure], encoding: Encoding, engine: str) -> None:
        self._encoding, self._engine = encoding, engine
        self.pool: WorkerPool | None = None
        if engine != Solver.DP:
            size = min(usable_cores(), len(structures), MAX_WORKERS)
            self.pool = WorkerPool(size, Prepare(tuple(dict.fromkeys(structures)), encoding))

    def solve(self, problems: Sequence[Problem], deadline: float) -> list[Solution]:
        """`deadline` is on the monotonic clock."""
        standbys = [solve_dp(problem) for problem in problems]
        if self.pool is None:
            return standbys
        pairs = list(zip(problems, standbys, strict=True))
        if deadline - time.monotonic() < _LEAST_USEFUL_S:
            late: Reply[tuple[Plan | None, bool]] = Reply(failure="no time was left for the solver")
            return [arbitrate(*pair, late) for pair in pairs]
        jobs = [Solve(problem, self._encoding, self._engine, dp.plan) for problem, dp in pairs]
        replies = self.pool.run(jobs, deadline)
        return [arbitrate(*pair, reply) for pair, reply in zip(pairs, replies, strict=True)]

    def close(self) -> None:
        if self.pool:
            self.pool.close()
