"""Supplies under shared power limits: the MILP against brute force, and the negotiation's plan."""

import itertools
import math

import numpy as np
import pytest
from random_problems import random_problem

from controller.planning.coupling import (
    EXCESS_KJ_PER_KW,
    PEAK_KJ_PER_KW,
    Coupled,
    Limit,
    Load,
    joined,
)
from controller.solvers import joint, negotiation
from controller.solvers.solution import solve_dp
from twin.options import Encoding

SHAPES = [(3, (1, 1)), (2, (2, 1)), (2, (1, 1, 1))]  # horizon, and each part's actuators


def random_coupled(seed, horizon, actuators):
    rng = np.random.default_rng([seed, horizon, *actuators])
    parts = [random_problem(7 * seed + n, horizon, count, 3) for n, count in enumerate(actuators)]
    loads = []
    for count in actuators:
        memory = rng.choice([0.0, 0.4], (count, 1))
        response = (1 - memory) * memory ** np.arange(horizon)
        loads.append(Load(response, rng.uniform(0.9, 1.1, (count, horizon))))
    limits = [Limit(tuple(range(len(parts))), rng.uniform(0.5, 1.6 * sum(actuators), horizon))]
    if seed % 2:
        limits.append(Limit((0,), rng.uniform(0.3, 3, horizon)))
    return Coupled(tuple(parts), tuple(loads), tuple(limits))


def drawn_kw(part, load, plan):
    kw = np.zeros(part.structure.horizon)
    for n, (actuator, levels) in enumerate(zip(part.structure.actuators, plan, strict=True)):
        for period, level in enumerate(levels):
            static_kw = actuator.table.power_kw[level] * (load.factor[n, period] if level else 1)
            kw[period:] += static_kw * load.response[n, : len(kw) - period]
    return kw


def brute_force(coupled):
    """The best score of all plans, with power and its price worked out here."""
    choices = []
    for part, load in zip(coupled.parts, coupled.loads, strict=True):
        rows = [
            itertools.product(range(len(a.table.levels)), repeat=part.structure.horizon)
            for a in part.structure.actuators
        ]
        plans = [plan for plan in itertools.product(*rows) if part.score(plan)]
        choices.append([(part.score(plan), drawn_kw(part, load, plan)) for plan in plans])
    scores = []
    for combination in itertools.product(*choices):
        cost_kj = sum(score.cost_kj for score, _ in combination)
        for n, limit in enumerate(coupled.limits):
            excess = sum(combination[member][1] for member in limit.members) - coupled.room_kw[n]
            cost_kj += EXCESS_KJ_PER_KW * excess.clip(0).sum()
            cost_kj += PEAK_KJ_PER_KW * max(0, *(excess - coupled.slack_kw[n]))
        scores.append((sum(score.violation for score, _ in combination), cost_kj))
    return min(scores)


@pytest.mark.parametrize(("horizon", "actuators"), SHAPES)
def test_on_short_horizons_every_encoding_reaches_brute_force(horizon, actuators):
    bound = 0
    for seed in range(8):
        coupled = random_coupled(seed, horizon, actuators)
        violation, cost_kj = brute_force(coupled)
        alone = joined([solve_dp(part).plan for part in coupled.parts])
        bound += coupled.score(alone).cost_kj > cost_kj + 0.01
        for encoding, start in itertools.product(Encoding, (None, alone)):
            plan, proven = joint.solve(coupled, encoding, "cbc", 120, start)
            assert proven
            assert coupled.score(plan) == (violation, pytest.approx(cost_kj, abs=0.01)), seed
    assert bound, "the limit must change the best plan for some seed"


@pytest.mark.parametrize("engine", ["highs", "bonmin"])
def test_the_other_solvers_agree(engine):
    coupled = random_coupled(1, 3, (1, 1))
    violation, cost_kj = brute_force(coupled)
    plan, _ = joint.solve(coupled, Encoding.BINARY, engine, 120)
    assert coupled.score(plan) == (violation, pytest.approx(cost_kj, abs=0.05))


def test_the_negotiation_puts_the_tanks_first_and_never_does_worse_than_planning_apart():
    improved = 0
    for seed in range(30):
        coupled = random_coupled(seed, 8, (1, 2, 1))
        alone = [solve_dp(part).plan for part in coupled.parts]
        apart = coupled.score(joined(alone))
        agreed = coupled.score(negotiation.solve(coupled, alone, math.inf))
        assert agreed.violation == apart.violation
        assert agreed.cost_kj <= apart.cost_kj
        improved += agreed.beats(apart)
    assert improved > 15


def test_with_no_time_left_the_negotiation_still_gives_a_valid_plan():
    coupled = random_coupled(0, 8, (1, 1))
    alone = [solve_dp(part).plan for part in coupled.parts]
    assert negotiation.solve(coupled, alone, deadline=0) == joined(alone)
