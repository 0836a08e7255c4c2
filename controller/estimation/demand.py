"""Forecasts what the machines will draw from one supply, as the plant file describes them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.estimation.machines import MachineTracker
from controller.planning.outlook import EXPECTED, IDLE, LEAST, MOST, RESERVE
from twin.compiled import compiled
from twin.cycle import Floats, Profile
from twin.equipment import Machine, Phase
from twin.plant import Control
from twin.supply import Medium

_POSITIONS_SAMPLED = 256


class Unknown(NamedTuple):
    """How far machines whose position is unknown stray from their mean draw."""

    variance_l2: float = 0.0  # of one period's draw
    jitter_l2: float = 0.0  # of the change in that draw from one period to the next
    ripple_l: float = 0.0  # the most that the total can stray

    def plus(self, other: "Unknown") -> "Unknown":
        return Unknown(*(a + b for a, b in zip(self, other, strict=True)))


@dataclass
class Demand:
    """From the present sample on."""

    curves_l: Floats  # [curve, step], cumulative
    mean_l_s: float = 0.0  # of the machines that run
    unknown: Unknown = field(default_factory=Unknown)


@dataclass(frozen=True)
class _Envelope:
    """One machine's draw when nothing is known of its position."""

    profile: Profile
    phases: Floats  # [edge, (seconds, litres)] from the cycle's start
    curves_l: Floats
    unknown: Unknown


@lru_cache(maxsize=512)
def _envelope(cycle: tuple[Phase, ...], medium: Medium, control: Control, points: int) -> _Envelope:
    profile = Profile.of_flow(Machine(name="any", cycle=cycle), medium)
    times_s = np.arange(points, dtype=float) * control.step_s
    curves = np.zeros((IDLE + 1, points))
    curves[EXPECTED] = profile.mean * times_s
    curves[LEAST], curves[MOST] = profile.extremes(times_s)
    curves[RESERVE] = curves[MOST]
    starts_s = np.linspace(0, profile.cycle_s, _POSITIONS_SAMPLED, endpoint=False)
    draws = np.diff(profile.total(starts_s[:, None] + np.arange(3) * control.period_s))
    ripple_l = float(np.ptp(profile.total(profile.edges_s) - profile.mean * profile.edges_s))
    unknown = Unknown(float(draws.var()), float(np.diff(draws).var()), ripple_l)
    phases = np.column_stack((profile.edges_s, profile.total(profile.edges_s)))
    return _Envelope(profile, phases, curves, unknown)


class DemandForecast:
    def __init__(
        self, trackers: Sequence[MachineTracker], medium: Medium, control: Control, periods: int
    ) -> None:
        self._points = points = periods * control.steps + 1
        self._step_s = control.step_s
        pairs = [(t, _envelope(t.machine.cycle, medium, control, points)) for t in trackers]
        self._machines = [(tracker, shape) for tracker, shape in pairs if shape.profile.peak]
        self.peak_l_s = sum(shape.profile.peak for _, shape in self._machines)
        self.full_l_s = sum(shape.profile.mean for _, shape in self._machines)

    @property
    def surprise_l_s(self) -> float:
        """How far the last period's draw may have been from its forecast."""
        return sum(shape.profile.peak for tracker, shape in self._machines if tracker.surprised)

    def forecast(self) -> Demand:
        demand = Demand(np.zeros((IDLE + 1, self._points)))
        known_l = np.zeros(self._points)
        for tracker, shape in self._machines:
            if tracker.running is False:
                demand.curves_l[RESERVE] += shape.curves_l[RESERVE]
                continue
            demand.mean_l_s += shape.profile.mean
            if tracker.position_s is not None:
                position_s = tracker.position_s % shape.profile.cycle_s
                _add_draw(known_l, shape.phases, position_s, tracker.pace, self._step_s)
                continue
            # With no word on whether it runs, it may draw nothing at all.
            curves = IDLE if tracker.running else LEAST
            demand.curves_l[:curves] += shape.curves_l[:curves]
            demand.unknown = demand.unknown.plus(shape.unknown)
        demand.curves_l[:IDLE] += known_l
        return demand


@compiled
def _add_draw(
    total_l: Floats, phases: Floats, position_s: float, pace: float, step_s: float
) -> None:
    """Add what a machine draws from this position on: `Profile.total`, without its searches."""
    cycle_s, cycle_l = phases[-1, 0], phases[-1, 1]
    phase, rounds, first_l = 0, 0, 0.0
    for step in range(len(total_l)):
        if position_s >= cycle_s:
            whole = int(position_s / cycle_s)
            phase, rounds, position_s = 0, rounds + whole, position_s - whole * cycle_s
        while phase + 2 < len(phases) and position_s >= phases[phase + 1, 0]:
            phase += 1
        share = (position_s - phases[phase, 0]) / (phases[phase + 1, 0] - phases[phase, 0])
        drawn_l = (
            rounds * cycle_l + phases[phase, 1] + share * (phases[phase + 1, 1] - phases[phase, 1])
        )
        first_l = first_l if step else drawn_l
        total_l[step] += (drawn_l - first_l) / pace
        position_s += pace * step_s


class Transit:
    """What the machines have drawn and a store will see only after a delay."""

    def __init__(self, delay_steps: int, steps: int) -> None:
        self._steps = steps
        self._drawn_l = np.zeros(delay_steps)  # in each step, the oldest first
        self._doubt_l = np.zeros(delay_steps)  # how wrong each may be

    def forget(self, most_l: float) -> None:
        """Each step on its way may hold anything from nothing to `most_l`."""
        self._drawn_l[:] = self._doubt_l[:] = most_l / 2

    def advance(self, total_l: Floats, doubt_l: float) -> tuple[float, float]:
        """Send off the period that begins `total_l`; returns what arrives in it, and its doubt."""
        steps = self._steps
        if not len(self._drawn_l):
            return float(total_l[steps]), doubt_l
        drawn = np.concatenate((self._drawn_l, total_l[1 : steps + 1] - total_l[:steps]))
        doubt = np.concatenate((self._doubt_l, np.full(steps, doubt_l / steps)))
        self._drawn_l, self._doubt_l = drawn[steps:], doubt[steps:]
        return float(drawn[:steps].sum()), float(doubt[:steps].sum())

    def arriving(self, curves_l: Floats) -> Floats:
        """The demand curves as this store will see them."""
        if not len(self._drawn_l):
            return curves_l
        result = np.zeros_like(curves_l)
        _delay(curves_l, self._drawn_l, self._doubt_l, result)
        return result


@compiled
def _delay(curves_l: Floats, drawn_l: Floats, doubt_l: Floats, result: Floats) -> None:
    arrived = doubt = 0.0
    for step in range(1, curves_l.shape[1]):
        if step <= len(drawn_l):
            arrived += drawn_l[step - 1]
            doubt += doubt_l[step - 1]
        expected = arrived + curves_l[EXPECTED, max(0, step - len(drawn_l))]
        # What is unknown of the machines is as unknown of their recent past.
        for curve in range(IDLE):
            result[curve, step] = expected + curves_l[curve, step] - curves_l[EXPECTED, step]
        result[MOST, step] += doubt
        result[RESERVE, step] += doubt
        result[LEAST, step] -= doubt
        result[IDLE, step] = min(arrived - doubt, result[LEAST, step])
