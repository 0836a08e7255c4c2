"""What a simulation reports. The field names are the keys of `simulate --json`."""

from dataclasses import asdict, dataclass
from typing import Any

Band = tuple[float, float]
"""A switch's (on below, off above), in bar or m."""


@dataclass(frozen=True)
class ActuatorResult:
    energy_kwh: float
    starts: int
    starts_per_hour: float
    running_h: float
    held_periods: int  # in which an interlock overruled what was asked


@dataclass(frozen=True)
class SupplyResult:
    mean_kw: float
    corrected_kw: float  # as if the run had ended with the stock that it began with
    stock_gain_l: float
    stock_price_kj_l: float
    starts_per_hour: float
    violation_s: float
    leak_estimate_l_min: float | None  # the controller's last


@dataclass(frozen=True)
class CellResult:
    supplies: list[str]
    corrected_kw: float  # its machines and its supplies
    local_s: float
    local_reasons_s: dict[str, float]
    troubles_s: dict[str, float]  # the controller's statuses other than "ok"


@dataclass
class LimitResult:
    limit_kw: float
    peak_kw: float = 0.0  # the highest mean of a period
    above_s: float = 0.0  # in periods whose mean was above the limit


@dataclass(frozen=True)
class Saving:
    """A baseline's own figures, and what the run saved against it. A loss is negative."""

    corrected_kw: float
    starts_per_hour: float
    safe: bool  # the baseline kept within the limits
    saving_kw: float
    saving_percent: float
    as_safe: bool  # the run was outside no supply's limits for longer than the baseline
    saves: bool  # as safe, and by enough to count


@dataclass(frozen=True)
class Comparison:
    """A supply, a cell or the line against both switches. No safe band, no `best_tuned`."""

    corrected_kw: float
    starts_per_hour: float
    as_set: Saving
    best_tuned: Saving | None


@dataclass(frozen=True)
class Baselines:
    supplies: dict[str, Comparison]
    cells: dict[str, Comparison]
    line: Comparison
    best_bands: dict[str, Band]  # by actuator, for the supplies that have a safe one
    bands_tried: int


@dataclass(frozen=True)
class Result:
    """Cells, supplies and actuators are keyed by node id."""

    plant: str
    controller: str
    encoding: str | None
    solver: str | None
    actual: str | None
    scenario: str | None
    events_not_reached: int  # that begin only after the run's end
    duration_s: float
    wall_s: float  # of the loop, without start-up
    energy_kwh: dict[str, float]  # total, machines, air, coolant
    peak_kw: float
    violation_s: float
    starts: int
    starts_per_hour: float
    held_periods: int  # summed over the actuators
    local_s: float  # in which any cell was in local control
    decisions: int
    proven_optimal: int
    fallbacks: int
    deadline_misses: int
    solve_ms: dict[str, float]  # median, p99, max
    cells: dict[str, CellResult]
    supplies: dict[str, SupplyResult]
    actuators: dict[str, ActuatorResult]
    power_limits: dict[str, LimitResult]  # by cell, and `Plant`; only where there is one
    baselines: Baselines | None = None

    def as_dict(self) -> dict[str, Any]:
        """The document that `simulate --json` prints."""
        return asdict(self)
