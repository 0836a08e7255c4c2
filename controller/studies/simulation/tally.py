"""Counts what happens in a run, period by period, and turns the counts into its result."""

import math
from array import array
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from controller.studies.simulation.energy import stock_gain_l, stock_price_kj_l, unmetered_kj
from controller.studies.simulation.result import (
    ActuatorResult,
    CellResult,
    LimitResult,
    SupplyResult,
)
from twin.handover import Mode
from twin.signals import PLANT
from twin.simulator import KJ_PER_KWH, CellTwin, Twin

if TYPE_CHECKING:
    from controller.controller import Decision

# A status may hold a reading, and so differ in every period.
MAX_TEXTS = 50
OTHER_TEXTS = "other reasons"


def _count(counts: Counter[str], text: str) -> None:
    counts[text if text in counts or len(counts) < MAX_TEXTS else OTHER_TEXTS] += 1


class DecisionTally:
    """The controller's side of a run. The counts are of periods."""

    def __init__(self, twin: Twin) -> None:
        self.proven_optimal = self.fallbacks = self.deadline_misses = 0
        self.troubles = {name: Counter[str]() for name in twin.cells}
        self._last: Mapping[str, Decision] = {}
        self._solve_s = array("f")

    def note(self, decisions: Mapping[str, "Decision"], solve_s: float, *, late: bool) -> None:
        self._last = decisions
        self._solve_s.append(solve_s)
        self.deadline_misses += late
        optimal, fallback = True, False
        for name, decision in decisions.items():
            optimal &= decision.optimal
            fallback |= decision.origin == "fallback"
            if decision.status != "ok":
                _count(self.troubles[name], decision.status)
        self.proven_optimal += optimal
        self.fallbacks += fallback

    def solve_ms(self) -> dict[str, float]:
        figures = 1000 * np.percentile(self._solve_s or [0.0], (50, 99, 100))
        return dict(zip(("median", "p99", "max"), figures.tolist(), strict=True))

    def leak_l_min(self, cell: str, supply_name: str) -> float | None:
        report = self._last[cell].report if cell in self._last else {}
        leak = report.get(f"{cell}.Controller.{supply_name}.Leak")
        return float(leak) if isinstance(leak, int | float) and math.isfinite(leak) else None


class PlantTally:
    """The plant's side of a run of `periods`."""

    def __init__(self, twin: Twin, periods: int) -> None:
        self._twin, self._control = twin, twin.plant.control
        self._last_period = periods - 1
        self._drives = {key: d for cell in twin.cells.values() for key, d in cell.drives.items()}
        self._counts: dict[str, tuple[int, int]] = {}
        self._local = {name: Counter[str]() for name in twin.cells}
        self._any_local = 0
        owners: dict[str, Twin | CellTwin] = {**twin.cells, PLANT: twin}
        self._limited = {
            name: (owner, LimitResult(owner.power_limit_kw))
            for name, owner in owners.items()
            if owner.power_limit_kw
        }

    def note(self) -> None:
        """Call it at the start of each period."""
        any_local = False
        for name, cell in self._twin.cells.items():
            if cell.handover.active is Mode.Local:
                any_local = True
                _count(self._local[name], cell.handover.reason)
        self._any_local += any_local
        # The last advance also engages the period after the run, whose starts are not ours.
        if self._twin.periods == self._last_period:
            self._counts = {key: (d.starts, d.held_periods) for key, d in self._drives.items()}

    def note_power(self) -> None:
        """Call it at the end of each period."""
        for owner, result in self._limited.values():
            result.peak_kw = max(result.peak_kw, power_kw := owner.power_kw)
            if power_kw > result.limit_kw:
                result.above_s = round(result.above_s + self._control.period_s, 9)

    def power_limits(self) -> dict[str, LimitResult]:
        return {name: result for name, (_, result) in self._limited.items()}

    @property
    def local_s(self) -> float:
        return self._seconds(self._any_local)

    def energy_kwh(self) -> dict[str, float]:
        kj = dict.fromkeys(("machines", "air", "coolant"), 0.0)
        for name, cell in self._twin.cells.items():
            kj["machines"] += self._machines_kj(name)
            for physics in cell.supplies:
                kj[physics.supply.medium] += sum(self._kj(s.id) for s in physics.supply.sources)
        return {
            key: value / KJ_PER_KWH for key, value in ({"total": sum(kj.values())} | kj).items()
        }

    def actuators(self) -> dict[str, ActuatorResult]:
        return {
            key: ActuatorResult(
                self._kj(key) / KJ_PER_KWH,
                starts,
                self.per_hour(starts),
                self._seconds(self._drives[key].running_periods) / 3600,
                held,
            )
            for key, (starts, held) in self._counts.items()
        }

    def supplies(self, decisions: DecisionTally) -> dict[str, SupplyResult]:
        results, duration_s = {}, self._twin.time_s
        for name, cell in self._twin.cells.items():
            for physics in cell.supplies:
                supply = physics.supply
                metered_kj = sum(self._kj(source.id) for source in supply.sources)
                owed_kj = sum(unmetered_kj(drive, self._control) for drive in physics.drives)
                gain_l, price = stock_gain_l(physics), stock_price_kj_l(supply, self._control)
                starts = sum(self._counts[source.id][0] for source in supply.sources)
                results[supply.id] = SupplyResult(
                    mean_kw=metered_kj / duration_s,
                    corrected_kw=(metered_kj + owed_kj - price * gain_l) / duration_s,
                    stock_gain_l=gain_l,
                    stock_price_kj_l=price,
                    starts_per_hour=self.per_hour(starts),
                    violation_s=round(cell.steps_outside[supply.id] * self._control.step_s, 9),
                    leak_estimate_l_min=decisions.leak_l_min(name, supply.name),
                )
        return results

    def cells(
        self, supplies: Mapping[str, SupplyResult], decisions: DecisionTally
    ) -> dict[str, CellResult]:
        results = {}
        for name, cell in self._twin.cells.items():
            ids = [physics.supply.id for physics in cell.supplies]
            machines_kw = self._machines_kj(name) / self._twin.time_s
            results[name] = CellResult(
                supplies=ids,
                corrected_kw=machines_kw + sum(supplies[key].corrected_kw for key in ids),
                local_s=self._seconds(self._local[name].total()),
                local_reasons_s=self._times_s(self._local[name]),
                troubles_s=self._times_s(decisions.troubles[name]),
            )
        return results

    def per_hour(self, count: int) -> float:
        return count * 3600 / self._twin.time_s

    def _kj(self, actuator_id: str) -> float:
        drive = self._drives[actuator_id]
        later_starts = drive.starts - self._counts[actuator_id][0]
        return drive.meter.energy_kj - later_starts * drive.source.actuator.start_kj

    def _machines_kj(self, cell: str) -> float:
        return sum(tool.meter.energy_kj for tool in self._twin.cells[cell].machines.values())

    def _seconds(self, periods: int) -> float:
        return round(periods * self._control.period_s, 9)

    def _times_s(self, counts: Counter[str]) -> dict[str, float]:
        return {text: self._seconds(periods) for text, periods in counts.most_common()}
