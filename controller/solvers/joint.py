"""Supplies that share a power limit as one MILP: their own models side by side, and the limits.

The parts' matrices are joined as numbers, so a limit that is set while running builds no model.
"""

import time

import casadi as ca
import numpy as np

from controller.planning.coupling import EXCESS_KJ_PER_KW, PEAK_KJ_PER_KW, Coupled, joined
from controller.planning.problem import Plan
from controller.solvers import milp
from controller.solvers.engines import ENGINES
from controller.solvers.program import Instance
from controller.solvers.tight import TightModel
from twin.cycle import Floats
from twin.options import Encoding


def solve(
    coupled: Coupled, encoding: Encoding, engine: str, limit_s: float, start: Plan | None = None
) -> tuple[Plan | None, bool]:
    """As `milp.solve`. No part leaves its tank limits by more than it does in the start."""
    deadline, proven = time.monotonic() + limit_s, True
    if start is None or coupled.score(start) is None:
        # Power limits are soft, so each part alone shows how near its tank limits it can keep.
        answers = [milp.solve(p, encoding, engine, milp.left_s(deadline)) for p in coupled.parts]
        safest = [plan for plan, _ in answers if plan is not None]
        start, proven = None, all(sure for _, sure in answers)
    else:
        safest = coupled.split(start)
    scores = [part.score(plan) for part, plan in zip(coupled.parts, safest, strict=False)]
    budgets = [score.violation for score in scores if score]
    if len(budgets) < len(coupled.parts):
        return None, False
    if start is not None and any(budgets):
        proven = _least(coupled, budgets, encoding, engine, deadline)
    models = [
        milp.model_for(part.structure, encoding, budget > 0)
        for part, budget in zip(coupled.parts, budgets, strict=True)
    ]
    instance = _instance(coupled, models, budgets)
    discrete = [flag for model in models for flag in model.program.discrete]
    ends = np.cumsum([len(model.program.discrete) for model in models])
    discrete += [False] * (instance.cost.numel() - len(discrete))
    point = None if start is None else _point(coupled, models, safest)
    outcome = ENGINES[engine](instance, discrete, milp.left_s(deadline), point)
    if outcome.infeasible or outcome.x is None or not np.isfinite(outcome.x).all():
        return None, False
    plans = [model.plan(x) for model, x in zip(models, np.split(outcome.x, ends), strict=False)]
    return joined(plans), outcome.optimal and proven


def _least(
    coupled: Coupled, budgets: list[int], encoding: Encoding, engine: str, deadline: float
) -> bool:
    """Whether it is proven that no part can do with less violation."""
    for part, budget in zip(coupled.parts, budgets, strict=True):
        if budget:
            plan, proven = milp.solve(part, encoding, engine, milp.left_s(deadline))
            score = None if plan is None else part.score(plan)
            if not proven or score is None or score.violation < budget:
                return False
    return True


def _instance(coupled: Coupled, models: list[TightModel], budgets: list[int]) -> Instance:
    """After the parts' variables come each limit's excess in each period, then each one's peak."""
    parts = [m.instance(p, b) for m, p, b in zip(models, coupled.parts, budgets, strict=True)]
    limits, horizon = coupled.room_kw.shape
    excesses = limits * horizon
    drawn = [_drawn(coupled, index, model) for index, model in enumerate(models)]
    counted = np.hstack([np.kron(coupled.membership[:, [n]], m) for n, (m, _) in enumerate(drawn)])
    room_kw = coupled.room_kw - coupled.membership @ np.array([offset for _, offset in drawn])
    excess, peaks = np.eye(excesses), np.kron(np.eye(limits), np.ones((horizon, 1)))
    rows = np.block([[counted, -excess, 0 * peaks], [0 * counted, excess, -peaks]])
    own = ca.diagcat(*(part.matrix for part in parts), ca.DM(0, excesses + limits))
    where = np.nonzero(rows.T)  # by column, as CasADi stores it
    pattern = ca.Sparsity.triplet(len(rows), len(rows.T), where[1].tolist(), where[0].tolist())
    matrix = ca.vertcat(own, ca.DM(pattern, ca.DM(rows.T[where])))

    def column(name: str, *more: Floats) -> ca.DM:
        return ca.DM(np.concatenate([*(np.array(getattr(p, name)).ravel() for p in parts), *more]))

    return Instance(
        sum(part.constant for part in parts),
        column("cost", np.full(excesses, EXCESS_KJ_PER_KW), np.full(limits, PEAK_KJ_PER_KW)),
        matrix,
        column("lower", np.zeros(excesses + limits)),
        column("upper", np.full(excesses + limits, np.inf)),
        column("row_lower", np.full(2 * excesses, -np.inf)),
        column("row_upper", room_kw.ravel(), coupled.slack_kw.ravel()),
    )


def _drawn(coupled: Coupled, part: int, model: TightModel) -> tuple[Floats, Floats]:
    """`Coupled.drawn_kw` as a matrix on the part's variables, and an offset."""
    load, actuators = coupled.loads[part], coupled.parts[part].structure.actuators
    periods = np.arange(load.factor.shape[1])
    affine = np.zeros((len(periods), len(model.program.discrete) + 1))
    for n, (power, on) in enumerate(model.powers):
        factor, idle_kw = load.factor[n][:, None], actuators[n].table.power_kw[0]
        static = factor * power + (factor - 1) * idle_kw * on
        static[:, -1:] -= (factor - 1) * idle_kw
        response = np.where(np.abs(load.response[n]) < 1e-12, 0.0, load.response[n])
        affine += np.tril(response[np.subtract.outer(periods, periods)]) @ static
    return affine[:, :-1], affine[:, -1]


def _point(coupled: Coupled, models: list[TightModel], plans: list[Plan]) -> Floats:
    own = [m.point(part, plan) for m, part, plan in zip(models, coupled.parts, plans, strict=True)]
    excess_kw = coupled.excess_kw(coupled.all_drawn_kw(plans))
    return np.concatenate([*own, excess_kw.ravel(), coupled.peaks_kw(excess_kw)])
