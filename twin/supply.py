"""Air and coolant in one vocabulary: actuators that fill a store from which machines draw."""

from dataclasses import dataclass
from typing import Literal

from twin.equipment import Actuator
from twin.plant import Air, Cell, Control, Coolant, Tank

ATMOSPHERE_BAR = 1.01325
LEAK_REFERENCE_BAR = 7.0
FREE_AIR_KELVIN = 293.15

Medium = Literal["air", "coolant"]


@dataclass(frozen=True)
class Store:
    """A receiver or a tank. `low`, `high` and `initial` are readings, in `unit`."""

    id: str
    name: str
    unit: str
    litres_per_unit: float
    low: float
    high: float
    initial: float
    sign: int = 1  # +1 where the actuators fill it, -1 where they drain it
    delay_steps: int = 0  # until what the machines draw shows here
    leak_l_min: float = 0.0  # at the reference pressure

    def leak_share(self, reading: float) -> float:
        """The leak at this reading, as a share of the leak at the reference pressure."""
        if self.unit != "bar":
            return 1.0
        return (reading + ATMOSPHERE_BAR) / (LEAK_REFERENCE_BAR + ATMOSPHERE_BAR)


@dataclass(frozen=True)
class Dwell:
    """An actuator's least times on, off and from one start to the next, in periods."""

    on: int = 1
    off: int = 1
    between_starts: int = 0


@dataclass(frozen=True)
class Source:
    """An actuator as its supply sees it. `switch` is in the first store's unit."""

    id: str
    actuator: Actuator
    flow_l_min: tuple[float, ...]
    dwell: Dwell
    switch: tuple[float, float]
    power_rise_per_bar: float = 0.0
    rated_bar: float = 0.0

    @property
    def highest(self) -> int:
        """Index of the level with the most flow."""
        return self.flow_l_min.index(max(self.flow_l_min))

    def power_factor(self, reading: float) -> float:
        """What multiplies `power_kw` while on, at this reading of the first store."""
        return max(0.0, 1 + self.power_rise_per_bar * (reading - self.rated_bar))


@dataclass(frozen=True)
class Supply:
    """The first store feeds the machines; a second, if any, takes their return."""

    id: str
    name: str
    medium: Medium
    stores: tuple[Store, ...]
    sources: tuple[Source, ...]

    @property
    def capacity_l_min(self) -> float:
        return sum(max(source.flow_l_min) for source in self.sources)


def supplies_of(cell: Cell, control: Control) -> tuple[Supply, ...]:
    air = [_air(f"{cell.name}.Air", cell.air, control)] if cell.air else []
    coolant = [_coolant(f"{cell.name}.Coolant", cell.coolant, control)] if cell.coolant else []
    return (*air, *coolant)


def _dwell(actuator: Actuator, control: Control) -> Dwell:
    on = max(1, control.periods(actuator.min_on_s))
    off = max(1, control.periods(actuator.min_off_s))
    starts = actuator.max_starts_per_hour
    between_starts = control.periods(3600 / starts) if starts else 0
    return Dwell(on, off, between_starts if between_starts > on + off else 0)


def _air(prefix: str, air: Air, control: Control) -> Supply:
    receiver = Store(
        f"{prefix}.Pressure",
        "Pressure",
        "bar",
        air.volume_l * FREE_AIR_KELVIN / (air.temperature_c + 273.15),
        air.min_bar,
        air.max_bar,
        air.initial_bar,
        leak_l_min=air.leak_l_min,
    )
    sources = tuple(
        Source(
            f"{prefix}.{compressor.name}",
            compressor,
            compressor.flow_l_min,
            _dwell(compressor, control),
            compressor.switch_bar,
            compressor.power_rise_per_bar,
            compressor.rated_bar or 0.0,
        )
        for compressor in air.compressors
    )
    return Supply(prefix, "Air", "air", (receiver,), sources)


def _coolant(prefix: str, coolant: Coolant, control: Control) -> Supply:
    def store(name: str, tank: Tank, sign: int, delay_s: float) -> Store:
        readings = (tank.min_m, tank.max_m, tank.initial_m)
        delay_steps = round(delay_s / control.step_s)
        return Store(
            f"{prefix}.{name}", name, "m", 1000 * tank.area_m2, *readings, sign, delay_steps
        )

    stores = (
        store("CleanLevel", coolant.clean_tank, 1, 0),
        store("DirtyLevel", coolant.dirty_tank, -1, coolant.return_delay_s),
    )
    sources = tuple(
        Source(
            f"{prefix}.{pump.name}",
            pump,
            pump.flows_l_min(coolant.density_kg_m3),
            _dwell(pump, control),
            pump.switch_m,
        )
        for pump in coolant.pumps
    )
    return Supply(prefix, "Coolant", "coolant", stores, sources)
