"""The dynamic programme: a solver of its own, the MILP's start, and the plan when that is late."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from controller.planning.problem import Ints, Plan, Problem, Structure
from controller.solvers.lockgraph import lock_graph, within
from controller.solvers.recursion import Graphs, best_plan
from twin.interlocks import Lock

# Edges times totals, summed over the periods: some tens of milliseconds and of megabytes.
MAX_WORK = 40_000_000
_EDGE_OVERHEAD = 50


@dataclass(frozen=True)
class _Layout:
    graphs: Graphs
    end_lineups: Ints  # [node of the last layer]
    exact: bool


def solve(problem: Problem) -> tuple[Plan, bool]:
    """The best plan, and whether it is proven so.

    A problem too large to search whole is searched with starts and stops on a coarser grid.
    """
    structure = problem.structure
    horizon = structure.horizon
    layout = _layout(structure, tuple(within(lock, horizon) for lock in problem.locks))
    flows, power_kw, start_kj, reach = _tables(structure)
    level_kj = problem.power_weight_s[:, :, None] * power_kw[:, None, :]
    level_kj[:, :, 1:] += problem.on_cost_kj[:, :, None]
    costs = (flows, level_kj, start_kj)
    plan = np.zeros((len(flows), horizon), dtype=np.int64)

    def search(low: Ints, high: Ints, penalty_kj: float) -> bool:
        totals, knots = np.arange(low[-1], high[-1] + 1), problem.knots
        terminal_kj = np.array([np.interp(totals, knots, row) for row in problem.terminal_kj])
        return best_plan(
            layout.graphs,
            costs,
            (low, high),
            (problem.lower, problem.upper),
            (problem.first_lower, problem.first_upper),
            problem.holding_kj,
            terminal_kj[layout.end_lineups],
            penalty_kj,
            plan,
        )

    low, high = np.maximum(problem.lower, 0), np.minimum(problem.upper, reach)
    if not ((low <= high).all() and search(low, high, 0.0)):
        # One unit of violation must outweigh any difference in cost.
        penalty_kj = 1 + np.ptp(level_kj, axis=2).sum() + horizon * start_kj.sum()
        penalty_kj += np.abs(problem.holding_kj) @ reach + np.ptp(problem.terminal_kj)
        if not search(np.zeros_like(reach), reach, float(penalty_kj)):
            raise ValueError("the problem allows no first move")
    return tuple(map(tuple, plan.tolist())), layout.exact


@lru_cache(maxsize=256)
def _tables(structure: Structure) -> tuple[Ints, np.ndarray, np.ndarray, Ints]:
    """Flow and power by [actuator, level], start costs, and the most that each total can be."""
    tables = [actuator.table for actuator in structure.actuators]
    flows = np.zeros((len(tables), max(len(table.levels) for table in tables)), dtype=np.int64)
    power_kw = np.zeros(flows.shape)
    for index, table in enumerate(tables):
        flows[index, : len(table.levels)] = table.flows
        power_kw[index, : len(table.levels)] = table.power_kw
    start_kj = np.array([actuator.start_kj for actuator in structure.actuators], dtype=float)
    reach = np.arange(1, structure.horizon + 1, dtype=np.int64) * structure.capacity
    return flows, power_kw, start_kj, reach


@lru_cache(maxsize=1024)
def _layout(structure: Structure, locks: tuple[Lock, ...]) -> _Layout:
    horizon = structure.horizon
    widths = _tables(structure)[3] + _EDGE_OVERHEAD
    stride = 1
    while True:
        graphs = [
            lock_graph(lock, actuator.dwell, len(actuator.table.levels), horizon, stride)
            for actuator, lock in zip(structure.actuators, locks, strict=True)
        ]
        edges = np.prod([np.diff(graph.offsets) for graph in graphs], axis=0, dtype=float)
        if edges @ widths <= MAX_WORK or stride >= horizon:
            break
        stride += 1 + stride // 3
    shifts = np.cumsum([0, *(len(graph.edges) for graph in graphs[:-1])])
    end_lineups = np.zeros(1, dtype=np.int64)
    for index, graph in enumerate(graphs):
        end_lineups = (end_lineups[:, None] + (graph.ends_on << index)).ravel()
    packed = (
        np.array([graph.nodes for graph in graphs]),
        np.array([graph.offsets for graph in graphs]) + shifts[:, None],
        np.concatenate([graph.edges for graph in graphs]),
    )
    return _Layout(packed, end_lineups, exact=stride == 1)
