"""One supply's planning problem: the single description that every solver is given.

Flows are whole lattice units a period. The *total* is the units delivered since the plan began.
A *lineup* says which actuators are on: bit n is actuator n.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, compress, groupby
from operator import mul
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.encodings.formulation import LevelTable
from twin.cycle import Floats
from twin.interlocks import Lock
from twin.supply import Dwell

Ints = NDArray[np.int64]
Plan = tuple[tuple[int, ...], ...]
"""A level index for each actuator and period: `plan[actuator][period]`."""

COST_TOLERANCE_KJ = 1e-3


@dataclass(frozen=True)
class ActuatorModel:
    table: LevelTable  # flows in lattice units
    dwell: Dwell
    start_kj: float


@dataclass(frozen=True)
class Structure:
    """What stays the same from period to period, so that a MILP is built once for it."""

    actuators: tuple[ActuatorModel, ...]
    horizon: int
    segments: int = 0  # of the terminal value; 0 for none

    @property
    def lineups(self) -> int:
        return 1 << len(self.actuators)

    @cached_property
    def capacity(self) -> int:
        return round(sum(max(actuator.table.flows) for actuator in self.actuators))


class Score(NamedTuple):
    """Plans are ranked by violation first, and only then by cost."""

    violation: int  # lattice units outside the bounds, summed over the periods
    cost_kj: float

    def beats(self, other: "Score") -> bool:
        return self < (other.violation, other.cost_kj - COST_TOLERANCE_KJ)


@dataclass(frozen=True)
class Problem:
    structure: Structure
    locks: tuple[Lock, ...]  # when the plan begins
    lower: Ints  # [period]: soft bounds on the total at the period's end
    upper: Ints
    first_lower: Ints  # [lineup]: hard bounds on the first period's flow; crossed forbids it
    first_upper: Ints
    power_weight_s: Floats  # [actuator, period]: kJ for each kW of the level's table power
    on_cost_kj: Floats  # [actuator, period]
    holding_kj: Floats  # [period]: for each unit of the total
    terminal_kj: Floats  # [lineup, knot]: linear between `knots`, level outside them
    constant_kj: float = 0.0

    @property
    def knots(self) -> Floats:
        """The last totals at which `terminal_kj` is given."""
        return spaced(self.lower[-1], self.upper[-1], self.structure.segments)

    @property
    def knot_values_kj(self) -> Floats:
        """`terminal_kj` as solvers take it. Where knots coincide, the first one's value holds."""
        if self.lower[-1] < self.upper[-1]:
            return self.terminal_kj
        return self.terminal_kj[:, :1].repeat(self.structure.segments + 1, axis=1)

    def totals(self, plan: Plan) -> Ints:
        return np.array(self._totals(plan), dtype=np.int64)

    # Plain lists from here on: at a horizon's length they are several times faster than arrays.
    def _totals(self, plan: Plan) -> list[int]:
        flows = (
            map(actuator.table.flows.__getitem__, levels)
            for actuator, levels in zip(self.structure.actuators, plan, strict=True)
        )
        return list(accumulate(map(int, map(sum, zip(*flows, strict=True)))))

    def score(self, plan: Plan) -> Score | None:
        """Check a plan from any source. None if it is malformed or breaks a hard rule."""
        actuators = self.structure.actuators
        if len(plan) != len(actuators):
            return None
        cost_kj = self.constant_kj
        for index, levels in enumerate(plan):
            actuator_kj = self._actuator_cost(index, levels)
            if actuator_kj is None:
                return None
            cost_kj += actuator_kj
        totals, first = self._totals(plan), lineup(plan, 0)
        if not self.first_lower[first] <= totals[0] <= self.first_upper[first]:
            return None
        lower, upper = self.lower.tolist(), self.upper.tolist()
        outside = 0
        for total, low, high in zip(totals, lower, upper, strict=True):
            if not low <= total <= high:
                outside += max(low - total, total - high)
        cost_kj += sum(map(mul, self.holding_kj.tolist(), totals))
        values_kj = self.knot_values_kj[lineup(plan, -1)].tolist()
        share = (totals[-1] - lower[-1]) / max(upper[-1] - lower[-1], 1)
        return Score(outside, float(cost_kj + _interpolated(values_kj, share)))

    def _actuator_cost(self, index: int, levels: tuple[int, ...]) -> float | None:
        actuator, lock = self.structure.actuators[index], self.locks[index]
        power_kw = actuator.table.power_kw
        if len(levels) != self.structure.horizon or min(levels) < 0 or max(levels) >= len(power_kw):
            return None
        weights_s = self.power_weight_s[index].tolist()
        cost_kj: float = sum(map(mul, weights_s, map(power_kw.__getitem__, levels)))
        cost_kj += sum(compress(self.on_cost_kj[index].tolist(), levels))
        for on, stretch in groupby(levels, bool):
            if not lock.allows(on):
                return None
            cost_kj += actuator.start_kj * (on and not lock.on)
            lock = lock.switched(on, actuator.dwell).later(len(list(stretch)))
        return cost_kj


def spaced(first: float, last: float, segments: int) -> Floats:
    """The ends of equal segments; `first` alone where there are none."""
    return first + np.arange(segments + 1) * (float(last - first) / max(segments, 1))


def _interpolated(values: list[float], share: float) -> float:
    """Between `values` spread evenly from 0 to 1, and level outside them."""
    last = len(values) - 1
    place = min(max(share, 0.0), 1.0) * last
    knot = int(place)
    return values[knot] + (values[min(knot + 1, last)] - values[knot]) * (place - knot)


def lineup(plan: Plan, period: int) -> int:
    return sum((levels[period] > 0) << index for index, levels in enumerate(plan))
