"""The plant file's tables for things that draw power: compressors, pumps and machines."""

import unicodedata
from collections.abc import Iterable
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, StrictBool, model_validator

from twin.tomlfile import SMALLEST, NonNegative, Number, Positive, Table

MAX_LEVELS = 32
MAX_PHASES = 1000
MAX_NAME_LENGTH = 64
MAX_MODEL_ORDER = 20
MAX_DWELL_S = 3600
MIN_FLOW_L_MIN = 0.001
MAX_FLOW_L_MIN = 1e9
MAX_MODEL_GAIN = 1000
GRAVITY_M_S2 = 9.81


def normal_name(name: str) -> str:
    """One spelling for names that look the same, whichever system typed them."""
    return unicodedata.normalize("NFC", name).replace("\N{NO-BREAK SPACE}", " ").strip()


def _clean_name(name: str) -> str:
    name = normal_name(name)
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise ValueError(f"is {name[:80]!r}. Use 1 to {MAX_NAME_LENGTH} characters.")
    if hidden := [letter for letter in name if not letter.isprintable()]:
        raise ValueError(f"has the invisible character U+{ord(hidden[0]):04X}. Remove it.")
    return name


Name = Annotated[str, AfterValidator(_clean_name)]
Dwell = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=MAX_DWELL_S)]


def require_unique(key: str, names: Iterable[str]) -> None:
    """Refuse names that differ by letter case at most: people and spreadsheets mix them up."""
    seen: set[str] = set()
    for name in names:
        if name.casefold() in seen:
            raise ValueError(f"{key}: duplicate name {name!r}. Give each its own name.")
        seen.add(name.casefold())


def require_real_flows(key: str, flows_l_min: Iterable[float]) -> None:
    """Refuse flows so small or so large that times to fill lose all meaning."""
    for flow in flows_l_min:
        if flow and not MIN_FLOW_L_MIN <= flow <= MAX_FLOW_L_MIN:
            raise ValueError(
                f"{key} gives a flow of {flow:g} L/min, but it should be 0, or "
                f"{MIN_FLOW_L_MIN:g} to {MAX_FLOW_L_MIN:g}. Check the units."
            )


class StateSpace(Table):
    """x' = a x + b u, y = c x + d u at each `step_s`, from static power u to power y in kW."""

    step_s: Positive
    a: tuple[tuple[Number, ...], ...] = Field(min_length=1, max_length=MAX_MODEL_ORDER)
    b: tuple[Number, ...]
    c: tuple[Number, ...]
    d: Number = 0.0

    @model_validator(mode="after")
    def _is_stable(self) -> Self:
        order = len(self.a)
        if any(len(row) != order for row in (*self.a, self.b, self.c)):
            raise ValueError(f"a has {order} rows, so each row, b and c need {order} entries.")
        radius = max(abs(np.linalg.eigvals(np.array(self.a))))
        if radius > 1 - 1e-9:
            raise ValueError(f"a has a pole of size {radius:.4g}. Give a stable model (below 1).")
        settled = np.linalg.solve(np.eye(order) - np.array(self.a), np.array(self.b))
        gain = float(np.dot(self.c, settled)) + self.d
        if not 1 / MAX_MODEL_GAIN <= gain <= MAX_MODEL_GAIN:
            raise ValueError(
                f"has a steady gain of {gain:.4g}, but it should be {1 / MAX_MODEL_GAIN:g} to "
                f"{MAX_MODEL_GAIN}. Its input and output are both in kW, so expect about 1."
            )
        return self


class Consumer(Table):
    """Anything with a name and a power model."""

    name: Name
    power_lag_s: Dwell = 0.0
    power_model: StateSpace | None = None

    @model_validator(mode="after")
    def _has_one_power_model(self) -> Self:
        if self.power_model and self.power_lag_s:
            raise ValueError("has both power_lag_s and power_model. Keep one.")
        return self


class Actuator(Consumer):
    """A compressor or a pump. Its first level is off, or unloaded."""

    levels: tuple[Number, ...] = Field(min_length=2, max_length=MAX_LEVELS)
    power_kw: tuple[NonNegative, ...]
    flow_l_min: tuple[NonNegative, ...] | None = None
    start_kj: NonNegative = 0.0
    min_on_s: Dwell = 0.0
    min_off_s: Dwell = 0.0
    max_starts_per_hour: Annotated[float, Field(strict=True, allow_inf_nan=False, ge=1)] | None = (
        None
    )

    @model_validator(mode="after")
    def _tables_match_levels(self) -> Self:
        if any(high - low < SMALLEST for low, high in pairwise(sorted(self.levels))):
            raise ValueError(f"levels has a duplicate in {list(self.levels)}. List each once.")
        for key, table in (("power_kw", self.power_kw), ("flow_l_min", self.flow_l_min)):
            if table is not None and len(table) != len(self.levels):
                raise ValueError(
                    f"{key} has {len(table)} entries, but levels has {len(self.levels)}. "
                    "Give one for each level."
                )
        if self.flow_l_min and (self.flow_l_min[0] or not any(self.flow_l_min)):
            raise ValueError(
                f"flow_l_min is {list(self.flow_l_min)}. The first level is off, so give it 0, "
                "and give some other level a flow."
            )
        require_real_flows("flow_l_min", self.flow_l_min or ())
        return self


def _rising(band: tuple[float, float]) -> tuple[float, float]:
    if band[0] >= band[1]:
        raise ValueError(f"is {list(band)}. Give [on below, off above], the lower value first.")
    return band


Band = Annotated[tuple[NonNegative, NonNegative], AfterValidator(_rising)]


class Compressor(Actuator):
    flow_l_min: tuple[NonNegative, ...]
    rated_bar: Positive | None = None
    power_rise_per_bar: Annotated[float, Field(strict=True, ge=0, le=0.5)] = 0.0
    switch_bar: Band

    @model_validator(mode="after")
    def _rise_has_a_reference(self) -> Self:
        if self.power_rise_per_bar and self.rated_bar is None:
            raise ValueError(
                "power_rise_per_bar needs rated_bar, the pressure of power_kw. Add it."
            )
        return self


class Hydraulics(Table):
    efficiency: Annotated[float, Field(strict=True, ge=0.001, le=1)]
    pressure_rise_kpa: Positive
    friction_head_m: NonNegative = 0.0

    def flow_l_min(self, power_kw: float, density_kg_m3: float) -> float:
        """The paper's eq. 10e, as an energy balance."""
        rise_pa = (
            1000 * self.pressure_rise_kpa + density_kg_m3 * GRAVITY_M_S2 * self.friction_head_m
        )
        return self.efficiency * 1000 * power_kw / rise_pa * 60_000


class Pump(Actuator):
    hydraulics: Hydraulics | None = None
    switch_m: Band

    @model_validator(mode="after")
    def _has_one_source_of_flow(self) -> Self:
        if (self.flow_l_min is None) == (self.hydraulics is None):
            raise ValueError("needs either flow_l_min or hydraulics. Give exactly one.")
        if self.hydraulics and max(self.power_kw[1:]) < SMALLEST:
            raise ValueError("power_kw is 0 at every level, so hydraulics give no flow. Raise it.")
        # With no flow table, only the power can show that the off level is not listed first.
        if self.hydraulics and self.power_kw[0] > min(self.power_kw[1:]):
            raise ValueError(
                f"power_kw is {list(self.power_kw)}, but the first level is off, so it should "
                "draw least. List the off level first."
            )
        return self

    def flows_l_min(self, density_kg_m3: float) -> tuple[float, ...]:
        """The flow at each level. Power drawn at the first level is standby and moves nothing."""
        if self.hydraulics is None:
            return self.flow_l_min or ()
        return (0.0, *(self.hydraulics.flow_l_min(kw, density_kg_m3) for kw in self.power_kw[1:]))


class Phase(Table):
    name: Name = "phase"
    duration_s: Annotated[float, Field(strict=True, ge=0.001, le=86_400)]
    power_kw: NonNegative = 0.0
    air_l_min: NonNegative = 0.0
    coolant_l_min: NonNegative = 0.0


class Machine(Consumer):
    cycle: tuple[Phase, ...] = Field(min_length=1, max_length=MAX_PHASES)
    offset_s: NonNegative = 0.0
    position_signal: StrictBool = True

    @property
    def cycle_s(self) -> float:
        return sum(phase.duration_s for phase in self.cycle)
