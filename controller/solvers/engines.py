"""Calls to the MILP solvers, each with the options that measured best."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from controller.planning.problem import COST_TOLERANCE_KJ
from controller.solvers.program import Instance
from twin.cycle import Floats

_GAP_KJ = COST_TOLERANCE_KJ / 4


@dataclass(frozen=True)
class Outcome:
    x: Floats | None  # unchecked; None if the solver gave nothing
    optimal: bool = False
    infeasible: bool = False


Engine = Callable[[Instance, list[bool], float, Floats | None], Outcome]
"""(instance, which variables are discrete, time limit in s, start point) -> outcome"""


def _conic(
    plugin: str, instance: Instance, options: dict[str, Any], start: Floats | None
) -> tuple[Floats, dict[str, Any]]:
    # A solver's time limit is fixed when it is made, and making one costs under a millisecond.
    shape = {"a": instance.matrix.sparsity()}
    solver = ca.conic("milp", plugin, shape, {"error_on_fail": False, **options})
    result = solver(g=instance.cost, a=instance.matrix, **_bounds(instance, "a", start))
    return np.array(result["x"]).ravel(), solver.stats()


def _bounds(instance: Instance, rows: str, start: Floats | None) -> dict[str, Any]:
    return {
        "lbx": instance.lower,
        "ubx": instance.upper,
        f"lb{rows}": instance.row_lower,
        f"ub{rows}": instance.row_upper,
        "x0": 0 if start is None else start,
    }


def _cbc_with(tuning: dict[str, Any]) -> Engine:
    def cbc(
        instance: Instance, discrete: list[bool], limit_s: float, start: Floats | None
    ) -> Outcome:
        settings = {"log": 0, "timeMode": "elapsed", "seconds": limit_s, "increment": _GAP_KJ}
        options = {"discrete": discrete, "hot_start": start is not None, "cbc": settings | tuning}
        x, stats = _conic("cbc", instance, options, start)
        finished = stats["return_status"] == "finished"
        return Outcome(x, stats["success"], infeasible=finished and not stats["success"])

    return cbc


def _highs(instance: Instance, discrete: list[bool], limit_s: float, _: Floats | None) -> Outcome:
    settings = {
        "output_flag": False,
        "threads": 1,
        "time_limit": limit_s,
        "mip_rel_gap": 0.0,
        "mip_abs_gap": _GAP_KJ,
    }
    x, stats = _conic("highs", instance, {"discrete": discrete, "highs": settings}, None)
    return Outcome(x, stats["return_status"] == "Optimal", stats["return_status"] == "Infeasible")


def _bonmin(
    instance: Instance, discrete: list[bool], limit_s: float, start: Floats | None
) -> Outcome:
    x = ca.MX.sym("x", len(discrete))
    # Its other algorithms, B-QG and B-OA, call plans optimal that are not.
    settings = {"algorithm": "B-BB", "time_limit": limit_s, "allowable_gap": _GAP_KJ}
    settings |= dict.fromkeys(("hessian_constant", "jac_c_constant", "jac_d_constant"), "yes")
    settings |= {"print_level": 0, "bb_log_level": 0, "nlp_log_level": 0, "sb": "yes"}
    program: Any = {"x": x, "f": ca.dot(instance.cost, x), "g": ca.mtimes(instance.matrix, x)}
    options: Any = {"discrete": discrete, "error_on_fail": False, "print_time": False}
    solver = ca.nlpsol("milp", "bonmin", program, options | {"bonmin": settings})
    result = solver(**_bounds(instance, "g", start))
    status = solver.stats()["return_status"]
    return Outcome(np.array(result["x"]).ravel(), status == "SUCCESS", status == "INFEASIBLE")


def _cplex(instance: Instance, discrete: list[bool], limit_s: float, _: Floats | None) -> Outcome:
    """Through IBM's `cplex` package, where the user has it. Only `bench` calls this."""
    cplex = importlib.import_module("cplex")
    cost, lower, upper, row_lower, row_upper = (
        np.clip(np.array(column).ravel(), -cplex.infinity, cplex.infinity).tolist()
        for column in (
            instance.cost,
            instance.lower,
            instance.upper,
            instance.row_lower,
            instance.row_upper,
        )
    )
    with cplex.Cplex() as model:
        for silence in (model.set_log_stream, model.set_results_stream, model.set_warning_stream):
            silence(None)
        model.parameters.threads.set(1)
        model.parameters.timelimit.set(limit_s)
        model.parameters.mip.tolerances.mipgap.set(0)
        model.parameters.mip.tolerances.absmipgap.set(_GAP_KJ)
        model.variables.add(cost, lower, upper, ["I" if whole else "C" for whole in discrete])
        for low, high in zip(row_lower, row_upper, strict=True):
            if low <= -cplex.infinity:
                model.linear_constraints.add(senses="L", rhs=[high])
            elif high >= cplex.infinity:
                model.linear_constraints.add(senses="G", rhs=[low])
            else:
                model.linear_constraints.add(senses="R", rhs=[low], range_values=[high - low])
        entries = zip(
            *instance.matrix.sparsity().get_triplet(), instance.matrix.nonzeros(), strict=True
        )
        model.linear_constraints.set_coefficients(list(entries))
        model.solve()
        found, codes = model.solution, model.solution.status
        return Outcome(
            np.array(found.get_values()) if found.is_primal_feasible() else None,
            found.get_status() in (codes.MIP_optimal, codes.optimal_tolerance),
            found.get_status() in (codes.MIP_infeasible, codes.MIP_infeasible_or_unbounded),
        )


ENGINES: dict[str, Engine] = {
    "cbc": _cbc_with({"preprocess": "off", "cuts": "off", "heuristicsOnOff": "off"}),
    "cbc-untuned": _cbc_with({}),
    "highs": _highs,
    "bonmin": _bonmin,
    "cplex": _cplex,
}
