"""The controller's core, shared by the live loop and by simulations: samples in, commands out."""

import time
from collections.abc import Mapping
from typing import Self

import structlog

from controller.cell import CellController
from controller.decision import Decision
from controller.limits import PowerLimits
from controller.planning.problem import Problem
from controller.solvers.capacity import too_large
from controller.solvers.portfolio import Choice, Portfolio, usable_cores
from controller.solvers.solution import solve_dp
from twin.errors import RunError
from twin.plant import Plant
from twin.signals import PLANT_LIMIT, Sample
from twin.simulator import Twin

__all__ = ["BUDGET_SHARE", "Controller", "Decision"]

BUDGET_SHARE = 0.8
"""Of a period, for deciding. The rest is for the sample and the command to travel."""

log = structlog.get_logger()


class Controller:
    """Sees measurements only, and copes with samples that are skipped or numbered anew."""

    def __init__(self, plant: Plant, limit_share: float = 1.0) -> None:
        """`limit_share` is the part of the plant's power limit that these cells may use."""
        self._plant = plant
        self._cells = {cell.name: CellController(cell, plant.control) for cell in plant.cells}
        self.inputs = {name: (*cell.inputs, PLANT_LIMIT) for name, cell in self._cells.items()}
        self.limits = PowerLimits(plant, limit_share)
        self.problems: dict[str, Problem] = {}  # of the last decision, by supply id
        self.portfolio: Portfolio | None = None

    def start(self) -> None:
        """Start the solver workers and compile the inner loops, so that no period pays for it."""
        control = self._plant.control
        if warning := too_large(self._plant, usable_cores(), BUDGET_SHARE * control.period_s):
            log.warning(warning)
        structures = {name: [p.structure for p in c.planners] for name, c in self._cells.items()}
        self.portfolio = Portfolio(structures, Choice(control.encoding, control.solver))
        try:
            _rehearse(self._plant)
            if self.portfolio.pool and not self.portfolio.pool.wait_ready():
                raise RunError(f"the {control.solver} solver did not start. Try --solver dp.")
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self.portfolio:
            self.portfolio.close()
        self.portfolio = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def decide(self, samples: Mapping[str, Sample], budget_s: float) -> dict[str, Decision]:
        """A decision for each cell in `samples`, within `budget_s` whatever a MILP solver does."""
        if self.portfolio is None:
            raise RuntimeError("start the controller before asking it to decide")
        began = time.monotonic()
        self.portfolio.choose({name: self._cells[name].wish(s) for name, s in samples.items()})
        posed = {name: self._cells[name].pose(sample) for name, sample in samples.items()}
        self.problems = {key: p for problems in posed.values() for key, p in problems.items()}
        groups = self.limits.tie({name: self._cells[name] for name in samples}, samples)
        solved = self.portfolio.solve(posed, began + budget_s, groups)
        excesses = self.limits.note({key: solution.plan for key, solution in solved.items()})
        in_use = self.portfolio.in_use
        solve_ms = 1000 * (time.monotonic() - began)
        return {
            name: self._cells[name].conclude(
                [solved[key] for key in keys], in_use[name], solve_ms, excesses.get(name)
            )
            for name, keys in posed.items()
        }


def _rehearse(plant: Plant) -> None:
    """Take a spare controller of each kind of cell through two samples of a twin."""
    kinds = {(c.air is None, c.coolant and c.coolant.return_delay_s > 0): c for c in plant.cells}
    for cell in kinds.values():
        twin = Twin(plant.model_copy(update={"cells": (cell,)}))
        spare = CellController(cell, plant.control)
        for _ in range(2):
            for problem in spare.pose(twin.read()).values():
                solve_dp(problem)
            twin.advance()
