"""The simulated line. It has no clock and no I/O: whoever holds it calls `advance`."""

import numpy as np

from twin.drive import Drive
from twin.handover import Handover, Mode
from twin.machine import MachineTool
from twin.physics import SupplyPhysics
from twin.plant import Cell, Control, Plant
from twin.power import Meter
from twin.signals import PLANT_LIMIT, PLANT_POWER, Value, model_ids
from twin.supply import supplies_of

KJ_PER_KWH = 3600


class CellTwin:
    """One cell. `drives` and `machines` are keyed by node id, such as `Cell1.Air.Compressor`."""

    def __init__(self, cell: Cell, control: Control, mode: Mode) -> None:
        self.name = cell.name
        self.handover = Handover(mode)
        self.power_limit_kw = cell.power_limit_kw or 0.0  # for the controller to keep; 0 for none
        self.supplies = [SupplyPhysics(supply, control) for supply in supplies_of(cell, control)]
        self.drives: dict[str, Drive] = {
            drive.source.id: drive for physics in self.supplies for drive in physics.drives
        }
        media = [physics.supply.medium for physics in self.supplies]
        self.machines = {
            f"{cell.name}.Machines.{machine.name}": MachineTool(machine, control, media)
            for machine in cell.machines
        }
        self.meters: dict[str, Meter] = {key: drive.meter for key, drive in self.drives.items()}
        self.meters |= {key: machine.meter for key, machine in self.machines.items()}
        self.steps_outside = {physics.supply.id: 0 for physics in self.supplies}
        self.added_leaks_l_min = {physics.supply.id: 0.0 for physics in self.supplies}
        self._control = control
        # Every power here is a model's, and there is no plant to hold a prediction against.
        self._fixed: dict[str, Value] = {
            f"{key}.PowerEstimated": True for key in (*self.meters, cell.name)
        }
        for supply in (physics.supply for physics in self.supplies):
            self._fixed |= {key: None for s in supply.stores for key in model_ids(supply, s)}
        self._engage(commanded=False)

    def select(self, mode: Mode) -> None:
        """An operator's choice of mode. Manual starts from the levels in force, with no bump."""
        if mode is Mode.Manual and self.handover.mode is not Mode.Manual:
            for drive in self.drives.values():
                drive.asked = drive.level
        self.handover.mode = mode

    def ask(self, actuator_id: str, level: float) -> None:
        """Ask for one of an actuator's levels, from the next sample on."""
        drive = self.drives[actuator_id]
        drive.asked = drive.source.actuator.levels.index(level)

    def open_leak(self, supply_id: str, flow_l_min: float) -> None:
        """Leak this much on top of the plant file's leak; 0 closes it again."""
        physics = next(physics for physics in self.supplies if physics.supply.id == supply_id)
        physics.leak_l_min = physics.supply.stores[0].leak_l_min + flow_l_min
        self.added_leaks_l_min[supply_id] = flow_l_min

    def advance(self) -> int:
        """Run one period. Bit n of the result is set if step n ended outside a limit."""
        demand_l = {p.supply.medium: np.zeros(self._control.steps) for p in self.supplies}
        for machine in self.machines.values():
            machine.run(demand_l)
        outside = 0
        for physics in self.supplies:
            if steps := physics.run(demand_l[physics.supply.medium].tolist()):
                self.steps_outside[physics.supply.id] += steps.bit_count()
                outside |= steps
        setpoints = self.handover.tick()
        for actuator_id, level in setpoints.items():
            self.ask(actuator_id, level)
        self._engage(commanded=bool(setpoints))
        return outside

    def _engage(self, *, commanded: bool) -> None:
        active = self.handover.active
        for physics in self.supplies:
            for drive in physics.drives:
                # The controller plans close to the limits, so its last command may not be held
                # blindly while the watchdog counts: outside their bands the switches act at once.
                if active is not Mode.Manual and not commanded:
                    drive.follow_switch(physics.readings[0], keep_level=active is Mode.Mpc)
                drive.engage(tripped=physics.tripped)

    def read_into(self, values: dict[str, Value]) -> None:
        name, period_s = self.name, self._control.period_s
        for physics in self.supplies:
            for store, reading in zip(physics.supply.stores, physics.readings, strict=True):
                values[store.id] = reading
        for key, drive in self.drives.items():
            levels = drive.source.actuator.levels
            values[f"{key}.Setpoint"] = levels[drive.asked]
            values[f"{key}.Actual"] = levels[drive.level]
            values[f"{key}.Hold"] = drive.lock.hold * period_s
            values[f"{key}.StartLock"] = drive.lock.start_lock * period_s
            values[f"{key}.Starts"] = drive.starts
            values[f"{key}.RunningHours"] = drive.running_periods * period_s / 3600
            values[f"{key}.Available"] = drive.available
        for key, tool in self.machines.items():
            values[f"{key}.Running"] = tool.running
            values[f"{key}.CyclePosition"] = (
                tool.position_s if tool.machine.position_signal else None
            )
        for key, meter in self.meters.items():
            values[f"{key}.Power"] = meter.power_kw
            values[f"{key}.Energy"] = meter.energy_kj / KJ_PER_KWH
        values[f"{name}.Power"] = self.power_kw
        values[f"{name}.Energy"] = sum(m.energy_kj for m in self.meters.values()) / KJ_PER_KWH
        values[f"{name}.PowerLimit"] = self.power_limit_kw
        values[f"{name}.Mode"] = int(self.handover.mode)
        values[f"{name}.ActiveMode"] = int(self.handover.active)
        values[f"{name}.Reason"] = self.handover.reason
        values[f"{name}.Sample"] = self.handover.sample
        values.update(self._fixed)

    @property
    def power_kw(self) -> float:
        return sum(meter.power_kw for meter in self.meters.values())


class Twin:
    """Every cell of a plant, in step."""

    def __init__(self, plant: Plant, mode: Mode = Mode.Mpc) -> None:
        self.plant = plant
        self.cells = {cell.name: CellTwin(cell, plant.control, mode) for cell in plant.cells}
        self.periods = 0
        self.power_limit_kw = plant.power_limit_kw or 0.0
        self.peak_kw = 0.0
        self._steps_outside = 0

    @property
    def time_s(self) -> float:
        return round(self.periods * self.plant.control.period_s, 9)

    @property
    def violation_s(self) -> float:
        """How long any tank of any cell has been outside its limits."""
        return round(self._steps_outside * self.plant.control.step_s, 9)

    def read(self) -> dict[str, Value]:
        """The present sample, by node id. None stands for a Bad value."""
        values: dict[str, Value] = {}
        for cell in self.cells.values():
            cell.read_into(values)
        return values | self.totals()

    @property
    def power_kw(self) -> float:
        return sum(cell.power_kw for cell in self.cells.values())

    def totals(self) -> dict[str, Value]:
        """The signals that belong to no one cell."""
        return {PLANT_POWER: self.power_kw, PLANT_LIMIT: self.power_limit_kw}

    def advance(self) -> None:
        """Run one period, and take up the commands given during it."""
        outside = 0
        for cell in self.cells.values():
            outside |= cell.advance()
        self._steps_outside += outside.bit_count()
        self.peak_kw = max(self.peak_kw, self.power_kw)
        self.periods += 1
