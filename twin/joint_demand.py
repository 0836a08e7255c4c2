"""What all of a cell's machines draw together, over any span of time."""

import math
from collections.abc import Sequence

import numpy as np

from twin.cycle import Floats, Profile
from twin.equipment import Machine
from twin.supply import Medium

MAX_JOINT_PHASES = 2000
_SPANS = 200


class JointDemand:
    """In litres and seconds.

    Machines whose cycles repeat together within `MAX_JOINT_PHASES` keep their offsets. Any others
    drift past one another, so they are taken in their worst alignment.
    """

    def __init__(self, machines: Sequence[Machine], medium: Medium) -> None:
        groups: list[list[Machine]] = []
        for machine in machines:
            if not Profile.of_flow(machine, medium).peak:
                continue
            for group in groups:
                if _joint_phases([*group, machine]) <= MAX_JOINT_PHASES:
                    group.append(machine)
                    break
            else:
                groups.append([machine])
        self._profiles = [_merged(group, medium) for group in groups]
        self.mean: float = sum(profile.mean for profile in self._profiles)
        self.peak: float = sum(profile.peak for profile in self._profiles)

    def extremes(self, spans_s: Floats) -> tuple[Floats, Floats]:
        """The least and the most that each span can draw, wherever it starts."""
        least, most = np.zeros(len(spans_s)), np.zeros(len(spans_s))
        for profile in self._profiles:
            low, high = profile.extremes(spans_s)
            least, most = least + low, most + high
        return least, most

    def shortfall(self, inflow: float) -> float:
        """The most that demand gets ahead of a steady inflow, which is at least the mean."""
        if inflow >= self.peak or not self._profiles:
            return 0.0
        if len(self._profiles) == 1:
            return self._profiles[0].shortfall(inflow)
        spans_s = np.geomspace(1e-3, max(p.cycle_s for p in self._profiles), _SPANS)
        ahead = self.extremes(spans_s)[1] - inflow * spans_s
        worst = int(np.argmax(ahead))
        near_s = np.linspace(
            spans_s[max(worst - 1, 0)], spans_s[min(worst + 1, _SPANS - 1)], _SPANS
        )
        return float(max(0.0, ahead[worst], *(self.extremes(near_s)[1] - inflow * near_s)))


def _repeats(machines: Sequence[Machine]) -> list[int]:
    """How many cycles each machine runs before all are back where they began."""
    cycles_us = [round(machine.cycle_s * 1e6) for machine in machines]
    common_us = math.lcm(*cycles_us)
    return [common_us // cycle_us for cycle_us in cycles_us]


def _joint_phases(machines: Sequence[Machine]) -> int:
    return sum(n * len(m.cycle) for n, m in zip(_repeats(machines), machines, strict=True))


def _merged(machines: Sequence[Machine], medium: Medium) -> Profile:
    profiles = [Profile.of_flow(machine, medium) for machine in machines]
    repeats = _repeats(machines)
    common_s = repeats[0] * profiles[0].cycle_s
    changes_s = [np.array([0.0, common_s])]
    for machine, profile, count in zip(machines, profiles, repeats, strict=True):
        starts_s = np.add.outer(np.arange(count) * profile.cycle_s, profile.edges_s[:-1])
        changes_s.append((starts_s.ravel() - machine.offset_s) % common_s)
    # Rounding joins edges that coincide, which would otherwise leave a sliver with a false peak.
    edges_s = np.unique(np.concatenate(changes_s).round(6))
    rates = [
        sum(p.rate(middle_s + m.offset_s) for m, p in zip(machines, profiles, strict=True))
        for middle_s in (edges_s[:-1] + edges_s[1:]) / 2
    ]
    return Profile(np.diff(edges_s).tolist(), rates)
