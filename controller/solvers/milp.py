"""Solves a planning problem as a MILP: first for the least violation, then for the least cost."""

import time
from functools import lru_cache

import numpy as np

from controller.planning.problem import Plan, Problem, Structure
from controller.solvers.engines import ENGINES
from controller.solvers.tight import TightModel
from twin.options import Encoding

_LEAST_LIMIT_S = 0.001


@lru_cache(maxsize=1024)
def model_for(structure: Structure, encoding: Encoding, soft: bool) -> TightModel:
    return TightModel(structure, encoding, soft=soft)


def left_s(deadline: float) -> float:
    return max(_LEAST_LIMIT_S, deadline - time.monotonic())


def solve(
    problem: Problem, encoding: Encoding, engine: str, limit_s: float, start: Plan | None = None
) -> tuple[Plan | None, bool]:
    """The solver's plan, if it found one, and whether it claims that plan to be optimal."""
    deadline = time.monotonic() + limit_s

    def attempt(soft: bool, budget: int | None, start: Plan | None) -> tuple[Plan | None, bool]:
        model = model_for(problem.structure, encoding, soft)
        point = None if start is None else model.point(problem, start)
        outcome = ENGINES[engine](
            model.instance(problem, budget), model.program.discrete, left_s(deadline), point
        )
        if outcome.infeasible or outcome.x is None or not np.isfinite(outcome.x).all():
            return None, outcome.infeasible
        return model.plan(outcome.x), outcome.optimal

    start_score = None if start is None else problem.score(start)
    if start_score is None:
        start = None
    if start_score is None or start_score.violation == 0:
        plan, proven = attempt(False, 0, start)
        if plan is not None or not proven:
            return plan, proven
    # Two solves rank violation above cost exactly, which one weighted sum would not survive.
    safest, proven = attempt(True, None, start)
    least = None if safest is None else problem.score(safest)
    if least is None or not proven:
        return safest, False
    if start_score is None or start_score.violation > least.violation:
        start = safest
    plan, proven = attempt(True, least.violation, start)
    return (safest, False) if plan is None else (plan, proven)
