"""The plant file's structure: a line of cells, each with its supplies and machines."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from twin.equipment import (
    Actuator,
    Compressor,
    Consumer,
    Dwell,
    Machine,
    Name,
    Pump,
    require_real_flows,
    require_unique,
)
from twin.options import Encoding, Objective, Solver
from twin.tomlfile import SMALLEST, NonNegative, Positive, Table

FORMAT = 1
MAX_CELLS = 500
MAX_MACHINES = 100
MAX_ACTUATORS = 8
MAX_LEVEL_COMBINATIONS = 4096
MAX_HORIZON = 120
MAX_STEPS_PER_PERIOD = 100
MAX_DELAY_STEPS = 36_000

_AnyCase = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)


class Control(Table):
    period_s: Annotated[float, Field(strict=True, ge=0.1, le=60)] = 1.0
    step_s: Annotated[float, Field(strict=True, ge=0.001, le=60)] = 0.1
    horizon: Annotated[int, Field(strict=True, ge=1, le=MAX_HORIZON)] = 28
    encoding: Annotated[Encoding, _AnyCase] = Encoding.ROUNDING
    solver: Annotated[Solver, _AnyCase] = Solver.CBC
    objective: Annotated[Objective, _AnyCase] = Objective.ECONOMIC
    demand_reserve: Annotated[float, Field(strict=True, ge=0, le=2)] = 0.0

    @property
    def steps(self) -> int:
        """Steps of the twin in one period."""
        return round(self.period_s / self.step_s)

    def periods(self, seconds: float) -> int:
        """The whole periods that cover `seconds`."""
        return math.ceil(seconds / self.period_s - 1e-9)

    @model_validator(mode="after")
    def _steps_fill_the_period(self) -> Self:
        if self.steps > MAX_STEPS_PER_PERIOD or not math.isclose(
            self.steps * self.step_s, self.period_s
        ):
            raise ValueError(
                f"period_s is {self.period_s:g} s and step_s {self.step_s:g} s. "
                f"Make the period a whole number of steps, 1 to {MAX_STEPS_PER_PERIOD}."
            )
        return self


def _require_room(unit: str, low: float, high: float) -> None:
    if high - low < SMALLEST:
        raise ValueError(f"min_{unit} is {low:g}, but should be below max_{unit} ({high:g}).")


def _require_plannable(key: str, actuators: Sequence[Actuator]) -> None:
    require_unique(key, (actuator.name for actuator in actuators))
    combinations = math.prod(len(actuator.levels) for actuator in actuators)
    if combinations > MAX_LEVEL_COMBINATIONS:
        raise ValueError(
            f"{key}: their levels make {combinations} combinations; the limit is "
            f"{MAX_LEVEL_COMBINATIONS}. List fewer levels."
        )


class Air(Table):
    volume_l: Positive
    temperature_c: Annotated[float, Field(strict=True, ge=-50, le=200)] = 20.0
    min_bar: NonNegative
    max_bar: Positive
    initial_bar: NonNegative
    leak_l_min: NonNegative = 0.0
    compressors: tuple[Compressor, ...] = Field(min_length=1, max_length=MAX_ACTUATORS)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        _require_room("bar", self.min_bar, self.max_bar)
        _require_plannable("compressors", self.compressors)
        return self


class Tank(Table):
    area_m2: Positive
    min_m: NonNegative
    max_m: Positive
    initial_m: NonNegative

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        _require_room("m", self.min_m, self.max_m)
        return self


class Coolant(Table):
    density_kg_m3: Positive = 1000.0
    return_delay_s: Dwell = 0.0
    clean_tank: Tank
    dirty_tank: Tank
    pumps: tuple[Pump, ...] = Field(min_length=1, max_length=MAX_ACTUATORS)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        _require_plannable("pumps", self.pumps)
        for pump in self.pumps:
            flows = pump.flows_l_min(self.density_kg_m3)
            require_real_flows(f"pumps[{pump.name!r}].hydraulics", flows)
        return self


class Cell(Table):
    name: Name
    power_limit_kw: Positive | None = None
    air: Air | None = None
    coolant: Coolant | None = None
    machines: tuple[Machine, ...] = Field(default=(), max_length=MAX_MACHINES)

    @property
    def consumers(self) -> tuple[Consumer, ...]:
        compressors = self.air.compressors if self.air else ()
        return (*compressors, *(self.coolant.pumps if self.coolant else ()), *self.machines)

    @model_validator(mode="after")
    def _supplies_what_machines_draw(self) -> Self:
        require_unique("machines", (machine.name for machine in self.machines))
        if not (self.air or self.coolant):
            raise ValueError("has no supply. Add [cells.air], [cells.coolant] or both.")
        for supply in ("air", "coolant"):
            for machine in self.machines if getattr(self, supply) is None else ():
                if any(getattr(phase, f"{supply}_l_min") for phase in machine.cycle):
                    raise ValueError(
                        f"machine {machine.name!r} draws {supply}_l_min, but the cell has no "
                        f"{supply} supply. Add [cells.{supply}]."
                    )
        return self


class Plant(Table):
    """A whole plant file."""

    format: Literal[1]
    name: Name = "Plant"
    power_limit_kw: Positive | None = None
    control: Control = Control()
    cells: tuple[Cell, ...] = Field(min_length=1, max_length=MAX_CELLS)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        require_unique("cells", (cell.name for cell in self.cells))
        longest_delay_s = MAX_DELAY_STEPS * self.control.step_s
        for cell in self.cells:
            if cell.coolant and cell.coolant.return_delay_s > longest_delay_s:
                raise ValueError(
                    f"cells[{cell.name!r}].coolant.return_delay_s: is "
                    f"{cell.coolant.return_delay_s:g} s; the limit is {MAX_DELAY_STEPS} steps "
                    f"({longest_delay_s:g} s). Shorten it, or lengthen control.step_s."
                )
            for consumer in cell.consumers:
                model = consumer.power_model
                if model and not math.isclose(model.step_s, self.control.step_s):
                    raise ValueError(
                        f"cells[{cell.name!r}]: power_model.step_s of {consumer.name!r} is "
                        f"{model.step_s:g} s, but control.step_s is {self.control.step_s:g} s. "
                        "Resample the model."
                    )
        return self
