"""The paper's formulation (eq. 3): the whole line in one MILP, with a state for every step.

It has no lattice and no running totals, and its limits are hard. Only the studies solve it.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from controller.encodings import LevelTable
from controller.planning.outlook import EXPECTED, Outlook
from controller.planning.problem import ActuatorModel
from controller.solvers.program import Expression, Instance, Program
from controller.solvers.schedule import Schedule
from twin.options import Encoding
from twin.plant import Control
from twin.power import PowerModel
from twin.supply import Source, Supply


class PlainModel:
    """Power is taken at the lower limit, and what a higher pressure adds is a holding cost."""

    def __init__(self, supplies: Sequence[Supply], control: Control, encoding: Encoding) -> None:
        self.program = Program()
        self._supplies, self._control, self._encoding = supplies, control, encoding
        self._steps = control.horizon * control.steps
        self._schedules: dict[str, Schedule] = {}
        self.program.close(sum(self._supply(supply) for supply in supplies))

    @property
    def schedules(self) -> list[Schedule]:
        return list(self._schedules.values())

    def _supply(self, supply: Supply) -> Expression:
        """Add a supply's actuators and tanks (eq. 9 and 10). Returns its cost in kJ."""
        program, control, steps = self.program, self._control, self._steps
        cost = sum(self._actuator(source, supply.stores[0].low) for source in supply.sources)
        flow_l_min = sum(self._schedules[source.id].flow for source in supply.sources)
        delivered_l = self._each_step(flow_l_min) * control.step_s / 60
        for store in supply.stores:
            now = program.parameter(f"{store.id}.now", 1)
            drained_l = program.parameter(f"{store.id}.drained", steps)
            reading = program.variable(store.id, steps, store.low, store.high)
            before: Expression = ca.vertcat(now, reading)
            change = store.sign * (delivered_l - drained_l) / store.litres_per_unit
            program.require(0, reading - before[:steps] - change, 0)
            if store is supply.stores[0]:
                # Counted from the stock that would be left if nothing were delivered.
                gained_l = (reading - now) * store.litres_per_unit
                held_l: Expression = ca.cumsum(drained_l) + gained_l
                holding = program.parameter(f"{supply.id}.holding", control.horizon)
                cost += ca.dot(holding, held_l[control.steps - 1 :: control.steps])
        return cost

    def _actuator(self, source: Source, reading: float) -> Expression:
        """Add an actuator's levels and power model (eq. 3b and 3c). Returns its energy in kJ."""
        program, control, actuator = self.program, self._control, source.actuator
        table = LevelTable(actuator.levels, source.flow_l_min, actuator.power_kw)
        described = ActuatorModel(table, source.dwell, actuator.start_kj)
        schedule = Schedule(program, source.id, described, self._encoding, control.horizon)
        self._schedules[source.id] = schedule
        factor, idle_kw = source.power_factor(reading), actuator.power_kw[0]
        static_kw = factor * schedule.power - (factor - 1) * idle_kw * (1 - schedule.on)
        static_kw = self._each_step(static_kw)
        model = PowerModel.of(actuator, control.step_s)
        after = [
            program.variable(f"{source.id}.power{n}", self._steps, -np.inf, np.inf)
            for n in range(len(model.b))
        ]
        # What earlier commands left in the states adds the same energy to every plan.
        before = [ca.vertcat(0, state)[: self._steps] for state in after]

        def mixed(weights: list[float], gain: float) -> Expression:
            return gain * static_kw + sum(w * x for w, x in zip(weights, before, strict=True))

        for state, row, gain in zip(after, model.a.tolist(), model.b.tolist(), strict=True):
            program.require(0, state - mixed(row, gain), 0)
        energy_kj = ca.sum1(mixed(model.c.tolist(), model.d) * control.step_s)
        return energy_kj + ca.sum1(actuator.start_kj * schedule.starts)

    def _each_step(self, each_period: Expression) -> Expression:
        return each_period[[step // self._control.steps for step in range(self._steps)]]

    def instance(self, outlooks: Sequence[Outlook], holding_kj_l: Sequence[ArrayLike]) -> Instance:
        """From each supply's outlook, and its cost of a litre held at the end of each period."""
        values: dict[str, ArrayLike] = {}
        for supply, outlook, holding in zip(self._supplies, outlooks, holding_kj_l, strict=True):
            values[f"{supply.id}.holding"] = holding
            for index, store in enumerate(supply.stores):
                drain_l = outlook.drains_l[index, EXPECTED, : self._steps + 1]
                values[f"{store.id}.drained"] = np.diff(drain_l)
                litres = store.sign * outlook.stock_l[index]
                values[f"{store.id}.now"] = litres / store.litres_per_unit
            for source, lock in zip(supply.sources, outlook.locks, strict=True):
                values |= self._schedules[source.id].parameters(lock)
        return self.program.instance(values)
