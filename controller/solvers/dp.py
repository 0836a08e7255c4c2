"""The dynamic programme: a solver of its own, the MILP's start, and the plan when that is late."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from controller.planning.coupling import EXCESS_KJ_PER_KW
from controller.planning.problem import Ints, Plan, Problem, Structure
from controller.solvers.lockgraph import lock_graph, within
from controller.solvers.recursion import Graphs, Tables, best_plan, narrow
from twin.cycle import Floats
from twin.interlocks import Lock

# Edges times totals, summed over the periods: some tens of milliseconds and of megabytes.
MAX_WORK = 40_000_000
_EDGE_OVERHEAD = 50
_NO_EDGES, _NO_SQUEEZE = np.empty(0), np.empty((0, 0))


@dataclass(frozen=True)
class _Layout:
    graphs: Graphs
    sizes: tuple[Ints, Ints, Ints]
    tables: Tables
    exact: bool


class Squeeze(NamedTuple):
    """What a power limit leaves to one supply, in each period."""

    room_kw: Floats  # above it, power costs what `Coupled` charges for each period's excess
    ceiling_kw: Floats  # above it, `price_kj_kw` as well, and more for each further kW
    price_kj_kw: Floats


def solve(problem: Problem) -> tuple[Plan, bool]:
    """The best plan, and whether it is proven so.

    A problem too large to search whole is searched with starts and stops on a coarser grid.
    """
    search = Search(problem)
    return search.best()[0], search.exact


class Search:
    """One problem, ready to be searched. `static_kw` and `response` are as in `Coupled`."""

    def __init__(
        self, problem: Problem, static_kw: Sequence[Floats] = (), response: Iterable[Floats] = ()
    ) -> None:
        self._problem, horizon = problem, problem.structure.horizon
        locks = tuple(within(lock, horizon) for lock in problem.locks)
        self._layout = layout = _layout(problem.structure, locks)
        self.exact = layout.exact
        unit_kj = problem.holding_kj[::-1].cumsum()[::-1]  # what is delivered is held to the end
        self._prices = (problem.power_weight_s, problem.on_cost_kj, unit_kj)
        _, offsets, edges = layout.graphs
        self._edge_kw = [
            _edge_kw(edges[ends[0] : ends[-1]], table, shares)
            for ends, table, shares in zip(offsets, static_kw, response, strict=False)
        ]

    def best(self, squeeze: Squeeze | None = None) -> tuple[Plan, Floats]:
        """The best plan, and under a squeeze the power that the search took it to draw."""
        problem, layout, structure = self._problem, self._layout, self._problem.structure
        edge_kw = np.concatenate(self._edge_kw) if squeeze else _NO_EDGES
        weights, on_costs, unit_kj = map(_floats, self._prices)
        prices = (weights, on_costs, unit_kj, edge_kw, _floats(squeeze) if squeeze else _NO_SQUEEZE)
        bounds = (_ints(problem.lower), _ints(problem.upper))
        first = (_ints(problem.first_lower), _ints(problem.first_upper))
        plan = np.zeros((len(structure.actuators), structure.horizon), dtype=np.int64)
        drawn_kw = np.empty(structure.horizon)

        def search(low: Ints, high: Ints, penalty_kj: float) -> bool:
            return best_plan(
                layout.graphs,
                layout.sizes,
                layout.tables,
                prices,
                _floats(problem.knot_values_kj),
                ((low, high), bounds, first),
                penalty_kj,
                np.empty(layout.sizes[0] @ (high - low + 1)),
                plan,
                drawn_kw,
            )

        low, high = _ints(problem.lower), _ints(problem.upper)
        if not (narrow(low, high, structure.capacity) and search(low, high, 0.0)):
            reach = np.arange(1, structure.horizon + 1, dtype=np.int64) * structure.capacity
            penalty_kj = _penalty_kj(problem, reach)
            if squeeze:
                most_kw = sum(float(kw.max()) for kw in self._edge_kw)
                above_kw = np.maximum(most_kw - squeeze.room_kw, 0)
                each_kj = EXCESS_KJ_PER_KW + squeeze.price_kj_kw * (1 + above_kw)
                penalty_kj += float(above_kw @ each_kj)
            if not search(np.zeros_like(reach), reach, penalty_kj):
                raise ValueError("the problem allows no first move")
        return tuple(map(tuple, plan.tolist())), drawn_kw


def _edge_kw(edges: Ints, static_kw: Floats, response: Floats) -> Floats:
    """An edge knows of the past only whether it starts or stops, so its power is an estimate.

    It takes the level before a stop to be the highest, and otherwise to be unchanged.
    """
    _, _, level, starts, stops, period = edges.T
    now_kw = static_kw[period, level]
    before_kw = np.where(stops, static_kw.max(axis=1)[period], now_kw)
    before_kw = np.where(starts, static_kw[period, 0], before_kw)
    edge_kw: Floats = response[0] * now_kw + (response.cumsum()[period] - response[0]) * before_kw
    return edge_kw


def _penalty_kj(problem: Problem, reach: Ints) -> float:
    """For one unit of violation: more than any two plans differ in cost."""
    _, power_kw, start_kj = _tables(problem.structure)
    running_kj = np.abs(problem.power_weight_s).sum(axis=1) @ power_kw.max(axis=1)
    running_kj += np.abs(problem.on_cost_kj).sum() + len(reach) * start_kj.sum()
    return float(1 + running_kj + np.abs(problem.holding_kj) @ reach + np.ptp(problem.terminal_kj))


# An array of another type or layout, or a read-only one, would be compiled for in mid-period.
def _ints(values: Ints) -> Ints:
    return np.array(values, dtype=np.int64, order="C")


def _floats(values: ArrayLike) -> Floats:
    return np.array(values, dtype=np.float64, order="C")


@lru_cache(maxsize=1024)
def _tables(structure: Structure) -> Tables:
    tables = [actuator.table for actuator in structure.actuators]
    flows = np.zeros((len(tables), max(len(table.levels) for table in tables)), dtype=np.int64)
    power_kw = np.zeros(flows.shape)
    for index, table in enumerate(tables):
        flows[index, : len(table.levels)] = table.flows
        power_kw[index, : len(table.levels)] = table.power_kw
    start_kj = np.array([actuator.start_kj for actuator in structure.actuators], dtype=float)
    return flows, power_kw, start_kj


@lru_cache(maxsize=1024)
def _layout(structure: Structure, locks: tuple[Lock, ...]) -> _Layout:
    horizon = structure.horizon
    widths = np.arange(1, horizon + 1) * structure.capacity + _EDGE_OVERHEAD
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
    sizes = (packed[0][:, 1:].prod(axis=0), edges.astype(np.int64), end_lineups)
    return _Layout(packed, sizes, _tables(structure), exact=stride == 1)
