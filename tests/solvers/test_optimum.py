"""Every solver and encoding reaches the same optimum, and on short horizons brute force's."""

from dataclasses import replace

import numpy as np
import pytest
from random_problems import brute_force, random_problem

from controller.encodings import LevelTable
from controller.planning.problem import COST_TOLERANCE_KJ, ActuatorModel, Problem, Structure
from controller.solvers import dp, milp
from controller.solvers.solution import solve_dp
from twin.interlocks import Lock
from twin.options import Encoding
from twin.supply import Dwell


def same(score):
    return (score.violation, pytest.approx(score.cost_kj, abs=COST_TOLERANCE_KJ))


def milp_score(problem, encoding, engine="cbc", start=None):
    plan, proven = milp.solve(problem, encoding, engine, 120, start)
    assert proven
    return problem.score(plan)


@pytest.mark.parametrize(("horizon", "actuators"), [(1, 1), (5, 1), (3, 2)])
def test_short_horizons_equal_brute_force(horizon, actuators):
    for seed in range(12):
        problem = random_problem(seed, horizon, actuators, most_levels=4)
        best = brute_force(problem)
        assert solve_dp(problem).score == same(best), seed
        for encoding in Encoding:
            assert milp_score(problem, encoding) == same(best), (seed, encoding)


@pytest.mark.parametrize(("horizon", "actuators", "most_levels"), [(9, 1, 6), (6, 2, 4)])
def test_the_dynamic_programme_and_all_encodings_agree(horizon, actuators, most_levels):
    outside = []
    for seed in range(16):
        problem = random_problem(seed, horizon, actuators, most_levels)
        exact = solve_dp(problem)
        assert exact.optimal
        outside.append(exact.score.violation > 0)
        for encoding in Encoding:
            assert milp_score(problem, encoding) == same(exact.score), (seed, encoding)
    assert set(outside) == {False, True}, "the seeds must hold states inside and outside the limits"


@pytest.mark.parametrize("encoding", Encoding)
def test_a_start_does_not_change_the_optimum(encoding):
    for seed in range(8):
        problem = random_problem(seed, 7)
        exact = solve_dp(problem)
        dearest = replace(problem, power_weight_s=-problem.power_weight_s)
        for start in (exact.plan, solve_dp(dearest).plan, ((99,),)):
            assert milp_score(problem, encoding, start=start) == same(exact.score), seed


@pytest.mark.parametrize("encoding", Encoding)
@pytest.mark.parametrize(("engine", "seeds"), [("highs", 8), ("bonmin", 4)])
def test_the_other_solvers_reach_the_same_optimum(engine, seeds, encoding):
    for seed in range(seeds):
        problem = random_problem(seed, 4)
        assert milp_score(problem, encoding, engine) == same(brute_force(problem)), seed


def test_limits_with_no_room_between_them_leave_one_terminal_value():
    for seed in range(8):
        problem = random_problem(seed, 4)
        problem = replace(problem, upper=problem.lower)
        best = brute_force(problem)
        assert solve_dp(problem).score == same(best), seed
        assert milp_score(problem, Encoding.ROUNDING) == same(best), seed


def compressor_problem(lower, lock):
    """One unit a period for 2 kJ, with least times of three periods on and two off."""
    actuator = ActuatorModel(LevelTable((0, 1), (0, 1), (0, 2)), Dwell(3, 2), start_kj=5)
    horizon = len(lower)
    return Problem(
        Structure((actuator,), horizon),
        (lock,),
        np.array(lower),
        np.array(lower) + 10,
        first_lower=np.array([0, 0]),
        first_upper=np.array([1, 1]),
        power_weight_s=np.ones((1, horizon)),
        on_cost_kj=np.zeros((1, horizon)),
        holding_kj=np.zeros(horizon),
        terminal_kj=np.zeros((2, 1)),
    )


def test_a_store_below_its_limit_gets_the_fastest_way_back():
    solution = solve_dp(compressor_problem([3] * 6, Lock(False, hold=1)))
    assert solution.plan == ((0, 1, 1, 1, 0, 0),)
    assert solution.score == (3 + 2 + 1, 3 * 2 + 5)


def test_crossed_first_bounds_forbid_a_lineup():
    problem = replace(compressor_problem([1] * 4, Lock()), first_upper=np.array([1, -1]))
    assert solve_dp(problem).plan == ((0, 1, 1, 1),)
    for encoding in Encoding:
        assert milp.solve(problem, encoding, "cbc", 120) == (((0, 1, 1, 1),), True)


@pytest.mark.parametrize(
    "plan",
    [((1, 0, 0, 0),), ((0, 0, 0),), ((0, 0, 0, 2),), ((0, 0, 0, -1),), (), ((0,) * 4,) * 2],
    ids=["stops early", "short", "no such level", "negative", "empty", "extra actuator"],
)
def test_the_check_refuses_a_plan_that_the_plant_would(plan):
    assert compressor_problem([0] * 4, Lock()).score(plan) is None


def test_a_problem_too_large_to_search_whole_is_not_called_optimal():
    problem = random_problem(1, 60, actuators=5)
    plan, exact = dp.solve(problem)
    assert not exact
    assert problem.score(plan) is not None
