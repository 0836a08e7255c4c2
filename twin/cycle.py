"""What a machine draws over its repeating cycle."""

import numpy as np
from numpy.typing import NDArray

from twin.equipment import Machine
from twin.supply import Medium

Floats = NDArray[np.float64]

_EDGES_AT_ONCE = 64  # bounds the memory that `extremes` needs


class Profile:
    """A periodic, piecewise constant rate, integrated exactly between any two positions."""

    def __init__(self, durations_s: list[float], rates: list[float]) -> None:
        self.edges_s: Floats = np.concatenate(([0.0], np.cumsum(durations_s)))
        totals = np.concatenate(([0.0], np.cumsum(np.multiply(durations_s, rates))))
        self.cycle_s = float(self.edges_s[-1])
        self.mean = float(totals[-1]) / self.cycle_s
        self.peak = max(rates)
        self._rates = rates
        self._ripple = totals - self.mean * self.edges_s

    @classmethod
    def of_flow(cls, machine: Machine, medium: Medium) -> "Profile":
        """In litres a second."""
        rates = [getattr(phase, f"{medium}_l_min") / 60 for phase in machine.cycle]
        return cls([phase.duration_s for phase in machine.cycle], rates)

    @classmethod
    def of_power(cls, machine: Machine) -> "Profile":
        """In kW."""
        return cls([p.duration_s for p in machine.cycle], [p.power_kw for p in machine.cycle])

    def rate(self, position_s: float) -> float:
        phase = int(np.searchsorted(self.edges_s[1:-1], position_s % self.cycle_s, side="right"))
        return self._rates[phase]

    def total(self, positions_s: Floats) -> Floats:
        """The amount drawn from position 0 up to each position, over any number of cycles."""
        ripple: Floats = np.interp(positions_s % self.cycle_s, self.edges_s, self._ripple)
        return self.mean * positions_s + ripple

    def shortfall(self, inflow: float) -> float:
        """The most that the draw gets ahead of a steady inflow, which is at least the mean."""
        edges_s = np.concatenate((self.edges_s, self.edges_s + self.cycle_s))
        ahead = self.total(edges_s) - inflow * edges_s
        return float(np.max(ahead - np.minimum.accumulate(ahead)))

    def extremes(self, spans_s: Floats) -> tuple[Floats, Floats]:
        """The least and the most that each span can draw, wherever in the cycle it starts."""
        least, most = np.full(len(spans_s), np.inf), np.zeros(len(spans_s))
        # An extreme span starts or ends where a phase does.
        for first in range(0, len(self._rates), _EDGES_AT_ONCE):
            edges = self.edges_s[first : first + _EDGES_AT_ONCE, np.newaxis]
            here = self.total(edges)
            for drawn in (self.total(edges + spans_s) - here, here - self.total(edges - spans_s)):
                least = np.minimum(least, drawn.min(axis=0))
                most = np.maximum(most, drawn.max(axis=0))
        return np.maximum(least, 0.0), most
