"""A checked plan and where it came from, and the choice between two solvers' plans."""

from dataclasses import dataclass
from enum import StrEnum

from controller.planning.coupling import Coupled
from controller.planning.problem import Plan, Problem, Score
from controller.solvers import dp
from controller.solvers.pool import Reply

Answer = Reply[tuple[Plan | None, bool]]
"""A MILP solver's plan, if it found one, and whether it claims that plan to be optimal."""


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


def arbitrate(problem: Problem | Coupled, standby: Solution, reply: Answer) -> Solution:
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
    return Solution(plan, checked(problem, plan), Origin.SOLVER, exact)


def checked(problem: Problem | Coupled, plan: Plan) -> Score:
    score = problem.score(plan)
    if score is None:
        raise ValueError("the dynamic programme's plan failed the check")
    return score
