"""Whether a plant is too large for its MILP solver, judged before it runs."""

from controller.solvers.portfolio import MAX_WORKERS
from twin.options import Solver
from twin.plant import Plant
from twin.supply import supplies_of

# Rounded from `linetwin bench`: one supply with one actuator, on one core, at this horizon.
_SOLVE_S = {Solver.CBC: 0.012, Solver.HIGHS: 0.04, Solver.BONMIN: 0.7}
_HORIZON = 28
_PER_FURTHER_ACTUATOR = 2


def too_large(plant: Plant, cores: int, budget_s: float) -> str | None:
    """Says so, with the remedy, if most periods would end in a fallback."""
    control = plant.control
    if control.solver is Solver.DP:
        return None
    sizes = [len(supply.sources) for cell in plant.cells for supply in supplies_of(cell, control)]
    one_s = _SOLVE_S[control.solver] * max(1.0, control.horizon / _HORIZON) ** 2
    solves_s = [one_s * _PER_FURTHER_ACTUATOR ** (size - 1) for size in sizes]
    if plant.power_limit_kw and len(plant.cells) > 2:
        why, remedy = f"{len(plant.cells)} cells share a power limit", "Use --solver dp."
    elif max(solves_s) > budget_s:
        why, remedy = "one supply alone takes longer than a period", "Use --solver dp."
    elif sum(solves_s) / min(cores, MAX_WORKERS) > budget_s:
        why = f"{len(sizes)} supplies on {cores} cores take longer than a period"
        remedy = "Use --solver dp, or spread the cells over hosts with `control --cells`."
    else:
        return None
    return (
        f"this line is too large for {control.solver}: {why}. Control stays safe, as the "
        f"dynamic programme's plan stands in. {remedy}"
    )
