"""How a decision's time and memory grow with the cells, the horizon and an actuator's levels."""

import time
import tracemalloc
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import psutil

from controller.controller import Controller
from controller.studies.timing.states import answer
from twin.plant import Plant
from twin.plantfile import with_control, with_copies
from twin.simulator import Twin

_TRACED_PERIODS = 3
_TURN_PERIODS = 4
_MB = 1e6


@dataclass(frozen=True)
class Growth:
    axis: str
    size: int
    solver: str
    decisions: int
    proven_optimal: int
    mean_ms: float  # to decide all cells for one period
    heap_mb: float  # the most that the twin and the controller held, without the libraries
    workers_mb: float  # resident in the solver processes, with the libraries


def with_levels(plant: Plant, count: int) -> Plant:
    """The first cell with a variable-speed pump of `count` levels, at most 16, with off."""
    cell = plant.cells[0]
    assert cell.coolant is not None
    pump = cell.coolant.pumps[0]
    most_l_min, most_kw = max(pump.flows_l_min(cell.coolant.density_kg_m3)), max(pump.power_kw)
    speeds = [1 - step / 22 for step in range(count - 1)]
    tables = {
        "levels": (0.0, *(100 * speed for speed in speeds)),
        "flow_l_min": (0.0, *(most_l_min * speed for speed in speeds)),
        "power_kw": (0.0, *(most_kw * (0.25 + 0.75 * speed**2) for speed in speeds)),
        "hydraulics": None,
    }
    coolant = cell.coolant.model_copy(update={"pumps": (pump.model_copy(update=tables),)})
    return plant.model_copy(update={"cells": (cell.model_copy(update={"coolant": coolant}),)})


AXES: dict[str, Callable[[Plant, int], Plant]] = {
    "cells": with_copies,
    "horizon": lambda plant, horizon: with_control(plant, horizon=horizon),
    "levels": with_levels,
}


def grow(plant: Plant, axis: str, sizes: Sequence[int], periods: int) -> list[Growth]:
    """A closed loop of the plant at each size. The inner loops must be compiled already.

    The loops take turns, so that a machine whose speed drifts slows them all alike.
    """
    with ExitStack() as stack:
        loops = {size: _Loop(AXES[axis](plant, size), stack) for size in sizes}
        for done in range(0, periods, _TURN_PERIODS):
            for loop in loops.values():
                loop.time(min(_TURN_PERIODS, periods - done))
    solver = plant.control.solver.value
    return [
        Growth(axis, size, solver, periods, loop.proven, loop.ms / periods, *loop.memory_mb)
        for size, loop in loops.items()
    ]


class _Loop:
    def __init__(self, plant: Plant, stack: ExitStack) -> None:
        # Tracing slows every allocation, so it ends before the periods that are timed.
        tracemalloc.start()
        try:
            self._twin = Twin(plant)
            self._controller = stack.enter_context(Controller(plant))
            for _ in range(_TRACED_PERIODS):
                answer(self._controller, self._twin)
                self._twin.advance()
            self._heap_mb = tracemalloc.get_traced_memory()[1] / _MB
        finally:
            tracemalloc.stop()
        self._workers_mb = _workers_mb(self._controller)
        self.ms, self.proven = 0.0, 0

    @property
    def memory_mb(self) -> tuple[float, float]:
        return self._heap_mb, self._workers_mb

    def time(self, periods: int) -> None:
        for _ in range(periods):
            began = time.perf_counter()
            decisions = answer(self._controller, self._twin)
            self.ms += 1000 * (time.perf_counter() - began)
            self.proven += all(decision.optimal for decision in decisions.values())
            self._twin.advance()
        self._workers_mb = max(self._workers_mb, _workers_mb(self._controller))


def _workers_mb(controller: Controller) -> float:
    pool = controller.portfolio.pool if controller.portfolio else None
    resident = 0
    for pid in pool.pids if pool else ():
        try:
            resident += psutil.Process(pid).memory_info().rss
        except psutil.NoSuchProcess:  # it overran, and is being replaced
            continue
    return resident / _MB
