"""The MILP on the problems that a running controller poses, terminal value and all."""

import pytest
from closed_loop import closed_loop, edited

from controller.solvers import milp
from controller.solvers.solution import solve_dp
from twin.options import Encoding


@pytest.mark.parametrize("encoding", list(Encoding))
def test_cbc_from_cold_reaches_the_dynamic_programmes_objective(encoding):
    with closed_loop(edited()) as loop:
        for _ in range(4):
            loop.run(53)
            for problem in loop.controller.problems.values():
                plan, proven = milp.solve(problem, encoding, "cbc", 60)
                assert proven
                assert problem.score(plan) == pytest.approx(solve_dp(problem).score, abs=1e-3)
