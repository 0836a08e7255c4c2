"""Gives each problem the best checked plan that can be had by the deadline."""

import os
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import chain
from typing import NamedTuple

import structlog

from controller.limits import Group
from controller.planning.coupling import Coupled, joined
from controller.planning.problem import Plan, Problem, Score, Structure
from controller.solvers import dp, negotiation
from controller.solvers.jobs import Prepare, Solve
from controller.solvers.pool import Reply, WorkerPool
from twin.options import Encoding, Solver

MAX_WORKERS = 8
# With less than this, a worker would only be killed for overrunning.
_LEAST_USEFUL_S = 0.02
# A larger joint MILP would take a period to assemble, and never be solved.
MAX_JOINT_SUPPLIES = 24
_CLASH = "the solver's plans broke a power limit"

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
    problem: Problem | Coupled, standby: Solution, reply: Reply[tuple[Plan | None, bool]]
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
    return Solution(plan, _checked(problem, plan), Origin.SOLVER, exact)


def _checked(problem: Problem | Coupled, plan: Plan) -> Score:
    score = problem.score(plan)
    if score is None:
        raise ValueError("the dynamic programme's plan failed the check")
    return score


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
        solved = {key: solve_dp(p) for posed in problems.values() for key, p in posed.items()}
        binding = [group for group in groups if not _holds(group, solved)]
        for left, group in zip(range(len(binding), 0, -1), binding, strict=True):
            # Each gets a fair share of the time, and one share is kept for the MILPs.
            until = time.monotonic() + (deadline - time.monotonic()) / (left + 1)
            plan = negotiation.solve(group.coupled, [solved[k].plan for k in group.keys], until)
            solved |= _shared_out(group, Solution(plan, Score(0, 0.0), Origin.SOLVER, False))
        if not self.pools:
            return solved
        standby = dict(solved)
        tied = {key for group in binding for key in group.keys}
        tasks: dict[Choice, list[tuple[Group | str, Problem | Coupled, Solution]]] = {}
        for group in binding:
            whole, choice = _whole(group, solved), self.in_use[group.cells[0]]
            if len(group.keys) <= MAX_JOINT_SUPPLIES:
                tasks.setdefault(choice, []).append((group, group.coupled, whole))
            elif choice in self.pools:
                refusal = "too many supplies share a power limit for a MILP; use the dp solver"
                solved |= _shared_out(
                    group, arbitrate(group.coupled, whole, Reply(failure=refusal))
                )
        for cell, posed in problems.items():
            free = [(key, p, solved[key]) for key, p in posed.items() if key not in tied]
            tasks.setdefault(self.in_use[cell], []).extend(free)
        tasks = {choice: share for choice, share in tasks.items() if choice in self.pools}
        under_way = [self._submit(choice, share, deadline) for choice, share in tasks.items()]
        for share, collect in zip(tasks.values(), under_way, strict=True):
            for (whose, problem, start), reply in zip(share, collect(), strict=True):
                best = arbitrate(problem, start, reply)
                solved |= {whose: best} if isinstance(whose, str) else _shared_out(whose, best)
        for group in groups:
            # Solved apart, the MILPs may have picked equally cheap plans that clash.
            if group.keys[0] not in tied and not _holds(group, solved):
                for key in group.keys:
                    plan, score = standby[key].plan, standby[key].score
                    solved[key] = Solution(plan, score, Origin.FALLBACK, False, _CLASH)
        return solved

    def _submit(
        self,
        choice: Choice,
        share: Sequence[tuple[object, Problem | Coupled, Solution]],
        deadline: float,
    ) -> Callable[[], list[Reply[tuple[Plan | None, bool]]]]:
        if deadline - time.monotonic() < _LEAST_USEFUL_S:
            return lambda: [Reply(failure="no time was left for the solver") for _ in share]
        jobs = [Solve(problem, *choice, start.plan) for _, problem, start in share]
        return self.pools[choice].submit(jobs, deadline)

    def close(self) -> None:
        while self.pools:
            self.pools.popitem()[1].close()
        self._closer.shutdown()


def _holds(group: Group, solved: Mapping[str, Solution]) -> bool:
    drawn_kw = group.coupled.all_drawn_kw([solved[key].plan for key in group.keys])
    return not group.coupled.excess_kw(drawn_kw).any()


def _whole(group: Group, solved: Mapping[str, Solution]) -> Solution:
    plan = joined([solved[key].plan for key in group.keys])
    return Solution(plan, _checked(group.coupled, plan), Origin.SOLVER, False)


def _shared_out(group: Group, whole: Solution) -> dict[str, Solution]:
    parts = zip(group.keys, group.coupled.parts, group.coupled.split(whole.plan), strict=True)
    return {key: replace(whole, plan=plan, score=_checked(part, plan)) for key, part, plan in parts}
