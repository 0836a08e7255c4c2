"""The twin beside a real plant: its models, run in step with one cell's measurements."""

import math

import numpy as np

from twin.cycle import Floats, Profile
from twin.drive import Drive
from twin.equipment import Machine
from twin.machine import MachineTool
from twin.physics import SupplyPhysics
from twin.plant import Cell, Control
from twin.power import Meter
from twin.signals import Sample, Value, model_ids
from twin.simulator import KJ_PER_KWH
from twin.supply import Medium, Source, Supply, supplies_of

Demand = dict[Medium, Floats]
"""The litres drawn in each step of a period. A medium is left out where that is not known."""


class Shadow:
    """Call `step` once a period, in an outage too.

    A period is modelled only if the inputs that it needs were Good at both of its ends. So values
    are Bad at the first sample, during a gap and at the sample after it, and energy leaves gaps
    out. Each prediction starts from the readings of the sample before.
    """

    def __init__(self, cell: Cell, control: Control) -> None:
        supplies = supplies_of(cell, control)
        self._name = cell.name
        self._control = control
        self._media = [supply.medium for supply in supplies]
        self._readings = [store.id for supply in supplies for store in supply.stores]
        self._supplies = [_SupplyModel(supply, control) for supply in supplies]
        self._actuators = [
            _ActuatorModel(source, supply.stores[0].id, control)
            for supply in supplies
            for source in supply.sources
        ]
        self._machines = [
            _MachineModel(f"{cell.name}.Machines.{machine.name}", machine, control, self._media)
            for machine in cell.machines
        ]
        self._energy_kj: dict[str, float] = {}
        self._before: Sample = {}

    def step(self, measured: Sample) -> dict[str, Value]:
        """From one sample's measurements to the `Model` nodes and every `Power`, `Energy` and
        `PowerEstimated` of the cell, by node id. None stands for Bad.

        It reads each store, each `Actual`, and any `Power`, `Running` and `CyclePosition`. Without
        a Good `Power` the model's is used, and without a Good `CyclePosition` the cycle's mean.
        Leave `Running` out where the plant has no such signal: the machine then counts as
        running, whereas None makes its draw unknown.
        """
        before, now = self._before, dict(measured)
        self._before = now
        values: dict[str, Value] = {}
        demand_l = {medium: np.zeros(self._control.steps) for medium in self._media}
        # With no reading at all the plant is out of sight, and nothing may be assumed of it.
        seen = all(any(_number(s, k) is not None for k in self._readings) for s in (before, now))
        parts = [
            self._account(values, now, actuator.id, *actuator.run(before, now))
            for actuator in self._actuators
        ]
        for machine in self._machines:
            model_kw = machine.run(before, now, demand_l, seen=seen)
            parts.append(self._account(values, now, machine.id, model_kw, 0.0))
        for supply in self._supplies:
            values |= supply.run(before, now, demand_l)

        known = [part for part in parts if part is not None]
        total_kw = sum(kw for kw, _ in known) if len(known) == len(parts) else None
        self._account(values, now, self._name, total_kw, sum(kj for _, kj in known))
        if total_kw is not None and _number(now, f"{self._name}.Power") is None:
            keys = [model.id for model in self._actuators] + [model.id for model in self._machines]
            estimated = any(values[f"{key}.PowerEstimated"] for key in keys)
            values[f"{self._name}.PowerEstimated"] = estimated
        return values

    def _account(
        self,
        values: dict[str, Value],
        now: Sample,
        key: str,
        model_kw: float | None,
        start_kj: float,
    ) -> tuple[float, float] | None:
        """Add one consumer to `values`. Returns its power and the energy added for its starts."""
        metered_kw = _number(now, f"{key}.Power")
        # A meter has seen the start already.
        power_kw, start_kj = (model_kw, start_kj) if metered_kw is None else (metered_kw, 0.0)
        if power_kw is None:
            values |= {f"{key}.{name}": None for name in ("Power", "Energy", "PowerEstimated")}
            return None
        energy_kj = self._energy_kj.get(key, 0.0) + power_kw * self._control.period_s + start_kj
        self._energy_kj[key] = energy_kj
        values[f"{key}.Power"] = power_kw
        values[f"{key}.Energy"] = energy_kj / KJ_PER_KWH
        values[f"{key}.PowerEstimated"] = metered_kw is None
        return power_kw, start_kj


class _ActuatorModel:
    def __init__(self, source: Source, reading_id: str, control: Control) -> None:
        self.id = source.id
        self._drive = Drive(source, control)
        self._reading_id = reading_id
        self._control = control
        self._middles = (np.arange(control.steps) + 0.5) / control.steps
        self._in_step = False

    def run(self, before: Sample, now: Sample) -> tuple[float | None, float]:
        """The mean power over the period, in kW, and the energy of a start at its end, in kJ."""
        drive, source = self._drive, self._drive.source
        level, next_level = _level(before, source), _level(now, source)
        first, last = _number(before, self._reading_id), _number(now, self._reading_id)
        if not (level and source.power_rise_per_bar):
            first = last = 0.0  # the power does not depend on them
        if level is None or next_level is None or first is None or last is None:
            self._in_step = False
            return None, 0.0
        if not self._in_step:
            factor = source.power_factor(first) if level else 1.0
            settled_kw = source.actuator.power_kw[level] * factor
            drive.meter = Meter(source.actuator, self._control, settled_kw)
            self._in_step = True
        drive.level = level
        drive.run((first + (last - first) * self._middles).tolist())
        return drive.meter.power_kw, source.actuator.start_kj if next_level and not level else 0.0


class _MachineModel:
    def __init__(self, key: str, machine: Machine, control: Control, media: list[Medium]) -> None:
        self.id = key
        self._tool = MachineTool(machine, control, media)
        self._control = control
        self._power = Profile.of_power(machine)
        self._mean_l = {m: Profile.of_flow(machine, m).mean * control.step_s for m in media}
        self._in_step = False

    def run(self, before: Sample, now: Sample, demand_l: Demand, *, seen: bool) -> float | None:
        """Add the period's draw to `demand_l`. Returns the mean power, in kW."""
        tool = self._tool
        running, still = (sample.get(f"{self.id}.Running", True) for sample in (before, now))
        if not seen or running is None or still is None:
            self._in_step = False
            for medium, mean_l in self._mean_l.items():
                if mean_l:
                    demand_l.pop(medium, None)
            return None
        position_s = _number(before, f"{self.id}.CyclePosition")
        if not self._in_step:
            static_kw = self._power.mean if position_s is None else self._power.rate(position_s)
            tool.meter = Meter(tool.machine, self._control, static_kw if running else 0.0)
            self._in_step = True
        drawn_l = {medium: np.zeros(self._control.steps) for medium in self._mean_l}
        if running and position_s is None:
            tool.meter.run([self._power.mean] * self._control.steps)
            drawn_l = {medium: drawn_l[medium] + self._mean_l[medium] for medium in drawn_l}
        else:
            tool.running, tool.position_s = bool(running), position_s or 0.0
            tool.run(drawn_l)
        for medium in demand_l:
            demand_l[medium] += drawn_l[medium]
        return tool.meter.power_kw


class _SupplyModel:
    def __init__(self, supply: Supply, control: Control) -> None:
        self._physics = SupplyPhysics(supply, control)
        self._steps = control.steps
        self._known_steps = 0  # modelled without a gap

    def run(self, before: Sample, now: Sample, demand_l: Demand) -> dict[str, Value]:
        physics, supply = self._physics, self._physics.supply
        values: dict[str, Value] = {
            key: None for store in supply.stores for key in model_ids(supply, store)
        }
        start, end = self._state(before), self._state(now)
        if start is None or end is None or supply.medium not in demand_l:
            self._known_steps = 0
            return values
        physics.readings, levels = start
        for drive, level in zip(physics.drives, levels, strict=True):
            drive.level = level
        physics.run(demand_l[supply.medium].tolist())
        for store, predicted, reading in zip(supply.stores, physics.readings, end[0], strict=True):
            # What returns to a tank now was drawn a delay ago, perhaps during a gap.
            if self._known_steps >= store.delay_steps:
                prediction_id, residual_id = model_ids(supply, store)
                values[prediction_id], values[residual_id] = predicted, reading - predicted
        self._known_steps += self._steps
        return values

    def _state(self, sample: Sample) -> tuple[list[float], list[int]] | None:
        """The readings and the levels in force, if all are Good."""
        supply = self._physics.supply
        readings = [r for store in supply.stores if (r := _number(sample, store.id)) is not None]
        levels = [n for source in supply.sources if (n := _level(sample, source)) is not None]
        complete = len(readings) == len(supply.stores) and len(levels) == len(supply.sources)
        return (readings, levels) if complete else None


def _number(sample: Sample, key: str) -> float | None:
    value = sample.get(key)
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def _level(sample: Sample, source: Source) -> int | None:
    """The index of the level in force. A value that is none of the levels is Bad."""
    actual, levels = _number(sample, f"{source.id}.Actual"), source.actuator.levels
    return levels.index(actual) if actual in levels else None
