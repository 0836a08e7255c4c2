"""The compressor, pump or machine that a model is for, and its static power in a record."""

from dataclasses import dataclass

import numpy as np

from twin import tomlfile
from twin.cycle import Floats, Profile
from twin.equipment import Actuator, Compressor, Machine, normal_name
from twin.errors import InputError
from twin.identification.meanings import InputKind
from twin.identification.series import Levels
from twin.plant import Cell, Plant
from twin.plant_edit import Key, consumer_keys

_LEVEL_TOLERANCE = 0.02  # of the least distance between two levels
_MOST_STRAY = 0.05  # of the rows
_POWER_FACTOR = 2


@dataclass(frozen=True)
class StaticPower:
    """In kW, from each row to the next."""

    kw: Floats
    levels: Levels | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Target:
    id: str
    key: Key
    cell: Cell
    consumer: Actuator | Machine
    step_s: float

    @classmethod
    def find(cls, plant: Plant, name: str | None, output: str) -> "Target":
        """By node id or its ending, in any case. With no name, the output column must be one's."""
        keys = consumer_keys(plant)
        wanted = normal_name(name or output).casefold()
        wanted = wanted if name else wanted.removesuffix(".power")
        found = [key for key in keys if key.casefold() == wanted]
        found = found or [key for key in keys if key.casefold().endswith(f".{wanted}")]
        if len(found) != 1:
            if name is None:
                problem = "--plant needs --for, to say whose power this is"
            else:
                problem = f"--for: the plant has {len(found) or 'none'} named {name!r}"
            raise InputError(f"{problem}. {tomlfile.suggest(name or output, found or keys)}")
        _, cell, *path = keys[found[0]]
        holder = consumer = plant.cells[int(cell)]
        for part in path:
            consumer = consumer[part] if isinstance(part, int) else getattr(consumer, part)  # type: ignore[index]
        assert isinstance(consumer, Actuator | Machine)
        return cls(found[0], keys[found[0]], holder, consumer, plant.control.step_s)

    @property
    def powers_kw(self) -> Floats:
        """Of the levels, or of the phases."""
        if isinstance(self.consumer, Machine):
            return np.array([phase.power_kw for phase in self.consumer.cycle])
        return np.array(self.consumer.power_kw)

    @property
    def follows_pressure(self) -> bool:
        return isinstance(self.consumer, Compressor) and self.consumer.power_rise_per_bar > 0

    def kind_of(self, column: str, given: InputKind | None) -> InputKind:
        if not isinstance(self.consumer, Machine):
            kinds = (InputKind.LEVEL, InputKind.POWER)
        elif column.casefold().endswith("cycleposition"):
            kinds = (InputKind.POSITION, InputKind.POWER)
        else:
            kinds = (InputKind.POWER, InputKind.POSITION)
        if given not in (None, *kinds):
            raise InputError(f"--input-is: {self.id} has no {given}. Give {' or '.join(kinds)}.")
        return given or kinds[0]

    def static_power(
        self, kind: InputKind, values: Floats, period_s: float, pressure_bar: Floats | None
    ) -> StaticPower:
        """Raises InputError if the values cannot be of that kind."""
        if kind is InputKind.POWER:
            return self._of_power(values)
        if isinstance(self.consumer, Machine):
            return self._of_position(self.consumer, values, period_s)
        return self._of_level(self.consumer, values, pressure_bar)

    def _of_power(self, values: Floats) -> StaticPower:
        top, tabled = float(np.nanmax(values, initial=0)), float(self.powers_kw.max())
        if not tabled / _POWER_FACTOR <= top <= tabled * _POWER_FACTOR:
            raise InputError(
                f"the input reaches {top:g} kW, and the power_kw of {self.id} {tabled:g} kW, so it "
                "is not that static power. Check --input-is and the unit, or correct the plant "
                "file's power_kw first."
            )
        return StaticPower(values)

    def _of_position(self, machine: Machine, positions_s: Floats, period_s: float) -> StaticPower:
        profile = Profile.of_power(machine)
        if (top := float(np.nanmax(positions_s, initial=0))) > 1.05 * profile.cycle_s:
            raise InputError(
                f"the position reaches {top:g} s, but the cycle of {self.id} takes "
                f"{profile.cycle_s:g} s. Fit the cycle first, with linetwin calibrate."
            )
        kw = (profile.total(positions_s + period_s) - profile.total(positions_s)) / period_s
        stopped = np.diff(positions_s, append=np.nan) == 0
        notes = [f"Left out {stopped.sum()} rows in which the machine stood."] * bool(stopped.any())
        return StaticPower(np.where(stopped, np.nan, kw), notes=tuple(notes))

    def _of_level(self, actuator: Actuator, values: Floats, bar: Floats | None) -> StaticPower:
        levels = np.array(actuator.levels)
        rising = np.argsort(levels)
        index = rising[np.searchsorted((levels[rising][1:] + levels[rising][:-1]) / 2, values)]
        stray = np.abs(values - levels[index]) > _LEVEL_TOLERANCE * np.diff(levels[rising]).min()
        if stray.sum() > _MOST_STRAY * np.isfinite(values).sum():
            raise InputError(
                f"the input has values such as {values[stray][0]:g}, but the levels of {self.id} "
                f"are {', '.join(f'{level:g}' for level in levels)}. If it is a static power, "
                "give --input-is power."
            )
        notes = [f"Left out {stray.sum()} rows whose input is no level."] * bool(stray.any())
        factor = np.where(stray | np.isnan(values), np.nan, 1.0)
        if self.follows_pressure and bar is None:
            notes.append(
                "With no pressure column, the powers are those at the record's mean pressure, but "
                "the plant file takes them to be at rated_bar. Give --pressure."
            )
        elif isinstance(actuator, Compressor) and bar is not None:
            midway = (bar + np.append(bar[1:], bar[-1])) / 2
            rise = actuator.power_rise_per_bar * (midway - (actuator.rated_bar or 0))
            factor *= np.where(index > 0, np.maximum(0, 1 + rise), 1)
        return StaticPower(self.powers_kw[index] * factor, Levels(index, factor), tuple(notes))
