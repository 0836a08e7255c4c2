"""States from a closed loop, on which solvers and formulations can be timed alike."""

from collections.abc import Iterator

import numpy as np

from controller.controller import BUDGET_SHARE, Controller, Decision
from controller.planning.outlook import IDLE, Outlook, stock_of
from controller.planning.planner import SupplyPlanner
from controller.planning.problem import Problem
from controller.solvers.solution import solve_dp
from controller.studies.timing.trials import Posed
from twin.cycle import Profile
from twin.errors import InputError
from twin.interlocks import Lock
from twin.options import Objective, Solver
from twin.physics import LIMIT_TOLERANCE, SupplyPhysics
from twin.plant import Plant
from twin.plantfile import with_control
from twin.simulator import CellTwin, Twin

# A prime, so that the states fall at different points of the machines' cycles.
PERIODS_APART = 11
_MOST_SKIPPED = 30

State = tuple[tuple[Posed, ...], ...]
"""[cell][supply]"""


def answer(controller: Controller, twin: Twin) -> dict[str, Decision]:
    """Decide on the twin's present sample, and hand it the commands."""
    budget_s = BUDGET_SHARE * twin.plant.control.period_s
    decisions = controller.decide(dict.fromkeys(twin.cells, twin.read()), budget_s)
    for name, decision in decisions.items():
        twin.cells[name].handover.offer(decision.command)
    return decisions


def controller_problems(plant: Plant, count: int) -> Iterator[list[Problem]]:
    """The problems of some decisions, exactly as the controller poses them."""
    twin = Twin(plant)
    with Controller(with_control(plant, solver=Solver.DP)) as controller:
        for _ in range(count):
            for _ in range(PERIODS_APART):
                answer(controller, twin)
                twin.advance()
            yield list(controller.problems.values())


def nominal_states(plant: Plant, count: int) -> list[State]:
    """As the paper poses them: the true state, no margins, and the horizon's energy as the cost.

    The paper's limits are hard, so a state from which they cannot be kept is skipped.
    """
    plant = with_control(plant, solver=Solver.DP, objective=Objective.HORIZON)
    twin = Twin(plant)
    supplies = [physics for cell in twin.cells.values() for physics in cell.supplies]
    planners = {p.supply.id: SupplyPlanner(p.supply, plant.control) for p in supplies}
    states: list[State] = []
    with Controller(plant) as controller:
        for _ in range(count + _MOST_SKIPPED):
            for _ in range(PERIODS_APART):
                answer(controller, twin)
                locks = {p.supply.id: tuple(d.lock.later() for d in p.drives) for p in supplies}
                twin.advance()
            state = tuple(
                tuple(
                    _pose(twin, cell, p, planners[p.supply.id], locks[p.supply.id])
                    for p in cell.supplies
                )
                for cell in twin.cells.values()
            )
            posed = [supply for cell in state for supply in cell]
            stuck = [p.supply.id for p in posed if not _can_hold(planners[p.supply.id], p)]
            if not stuck:
                states.append(state)
                if len(states) == count:
                    return states
            else:
                culprit = stuck[0]
    raise InputError(
        f"{culprit}: cannot stay within its limits, which the paper's formulation needs. "
        "Run `linetwin check` on the plant to see why."
    )


def _pose(
    twin: Twin,
    cell: CellTwin,
    physics: SupplyPhysics,
    planner: SupplyPlanner,
    locks: tuple[Lock, ...],
) -> Posed:
    control, supply = twin.plant.control, physics.supply
    steps = control.horizon * control.steps
    times_s = np.arange(steps + 1) * control.step_s
    feed = supply.stores[0]
    mean_l_s = physics.leak_l_min / 60 * feed.leak_share(physics.readings[0])
    drawn_l, leaked_l = np.zeros(steps + 1), mean_l_s * times_s
    for tool in cell.machines.values():
        profile = Profile.of_flow(tool.machine, supply.medium)
        total_l = profile.total(tool.position_s + times_s)
        drawn_l += total_l - total_l[0]
        mean_l_s += profile.mean
    returned_l = np.concatenate(([0.0], physics.in_transit_l, np.diff(drawn_l))).cumsum()
    drains_l = np.array([drawn_l + leaked_l, returned_l[: steps + 1]])[: len(supply.stores)]
    outlook = Outlook(
        locks,
        stock_l=np.array(list(map(stock_of, supply.stores, physics.readings))),
        drains_l=np.repeat(drains_l[:, None], IDLE + 1, axis=1),
        gains=np.ones((3, len(supply.sources))),
        margins_l=np.zeros((len(supply.stores), 2)),
        mean_drain_l_s=mean_l_s,
    )
    lineups, capacity = planner.structure.lineups, planner.structure.capacity
    any_first_move = (np.zeros(lineups, np.int64), np.full(lineups, capacity, np.int64))
    problem = planner.problem(outlook, any_first_move)
    return Posed(supply, outlook, problem, problem.holding_kj / planner.lattice.unit_l)


def _can_hold(planner: SupplyPlanner, posed: Posed) -> bool:
    readings = planner.readings(posed.outlook, solve_dp(posed.problem).plan)
    return all(
        store.low - LIMIT_TOLERANCE <= row.min() and row.max() <= store.high + LIMIT_TOLERANCE
        for store, row in zip(posed.supply.stores, readings, strict=True)
    )
