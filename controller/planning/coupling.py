"""Several supplies' problems, tied together by limits on the power that they draw.

A plan of the whole is its parts' plans end to end. The limits are soft, and rank below the tanks':
power above one is priced, its peak so dearly that no saving pays for it.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, chain, pairwise

import numpy as np

from controller.planning.problem import Plan, Problem, Score
from twin.cycle import Floats

PEAK_KJ_PER_KW = 10_000.0
# On each period's excess as well, so that one forced peak does not excuse the other periods.
EXCESS_KJ_PER_KW = 5.0


@dataclass(frozen=True)
class Load:
    """How a supply's plan turns into the mean power of each period."""

    response: Floats  # [actuator, n]: the share of a period's static power drawn n periods later
    factor: Floats  # [actuator, period]: on the table's power while it runs
    hint: Plan | None = None  # what is left of the last period's plan


@dataclass(frozen=True)
class Limit:
    members: tuple[int, ...]  # indices of parts
    room_kw: Floats  # [period]: what the machines and all else leave to these parts' plans


@dataclass(frozen=True)
class Coupled:
    parts: tuple[Problem, ...]
    loads: tuple[Load, ...]
    limits: tuple[Limit, ...]

    @cached_property
    def static_kw(self) -> list[list[Floats]]:
        """[part][actuator][period, level]"""
        tables = []
        for part, load in zip(self.parts, self.loads, strict=True):
            powers = [np.array(a.table.power_kw, dtype=float) for a in part.structure.actuators]
            tables.append([np.outer(f, kw) for f, kw in zip(load.factor, powers, strict=True)])
            for table, power_kw in zip(tables[-1], powers, strict=True):
                table[:, 0] = power_kw[0]
        return tables

    def drawn_kw(self, part: int, plan: Plan) -> Floats:
        """[period]: what one part draws under its own plan."""
        periods = np.arange(len(plan[0]))
        drawn_kw = np.zeros(len(periods))
        for levels, table, response in zip(
            plan, self.static_kw[part], self.loads[part].response, strict=True
        ):
            drawn_kw += np.convolve(table[periods, levels], response)[: len(periods)]
        return drawn_kw

    @cached_property
    def least_kw(self) -> Floats:
        """[part, period]: with each actuator stopped as soon as its lock allows."""
        return self.all_drawn_kw([_least_plan(part, locked=True) for part in self.parts])

    @cached_property
    def membership(self) -> Floats:
        """[limit, part]: 1 where the limit counts the part."""
        matrix = np.zeros((len(self.limits), len(self.parts)))
        for row, limit in zip(matrix, self.limits, strict=True):
            row[list(limit.members)] = 1
        return matrix

    @cached_property
    def room_kw(self) -> Floats:
        """[limit, period]. An excess that no plan avoids is not held against any."""
        room_kw: Floats = np.maximum(self._given_kw, self.membership @ self.least_kw)
        return room_kw

    @cached_property
    def slack_kw(self) -> Floats:
        """[limit, period]: the excess that stays under the peak which the machines make anyway."""
        idle_kw = self.all_drawn_kw([_least_plan(part, locked=False) for part in self.parts])
        peaks_kw = (self.membership @ idle_kw - self._given_kw).max(axis=1, keepdims=True)
        slack_kw: Floats = np.maximum(self._given_kw + peaks_kw - self.room_kw, 0)
        return slack_kw

    @cached_property
    def _given_kw(self) -> Floats:
        return np.array([limit.room_kw for limit in self.limits])

    def peaks_kw(self, excess_kw: Floats) -> Floats:
        """[limit]: what an excess adds to the peak."""
        peaks_kw: Floats = (excess_kw - self.slack_kw).max(axis=1, initial=0.0)
        return peaks_kw

    def excess_kw(self, drawn_kw: Floats) -> Floats:
        """[limit, period], from what is drawn by [part, period]."""
        excess_kw: Floats = self.membership @ drawn_kw - self.room_kw
        excess_kw[excess_kw < 1e-9] = 0
        return excess_kw

    def all_drawn_kw(self, plans: list[Plan]) -> Floats:
        return np.array([self.drawn_kw(part, plan) for part, plan in enumerate(plans)])

    def split(self, plan: Plan) -> list[Plan]:
        ends = accumulate((len(part.structure.actuators) for part in self.parts), initial=0)
        return [plan[begin:end] for begin, end in pairwise(ends)]

    def score(self, plan: Plan) -> Score | None:
        """As `Problem.score`, with the price of the power above the limits."""
        plans = self.split(plan)
        scores = [part.score(own) for part, own in zip(self.parts, plans, strict=True)]
        if joined(plans) != tuple(plan) or None in scores:
            return None
        return self.total([score for score in scores if score], self.all_drawn_kw(plans))

    def total(self, scores: list[Score], drawn_kw: Floats) -> Score:
        """From the parts' own scores, and what they draw."""
        excess_kw = self.excess_kw(drawn_kw)
        price_kj = (
            PEAK_KJ_PER_KW * self.peaks_kw(excess_kw).sum() + EXCESS_KJ_PER_KW * excess_kw.sum()
        )
        violation, cost_kj = map(sum, zip(*scores, strict=True))
        return Score(violation, float(cost_kj + price_kj))


def joined(plans: list[Plan]) -> Plan:
    return tuple(chain(*plans))


def _least_plan(part: Problem, *, locked: bool) -> Plan:
    plan = []
    for actuator, lock in zip(part.structure.actuators, part.locks, strict=True):
        powers_kw, held = actuator.table.power_kw[1:], locked * lock.on * lock.hold
        lowest = 1 + powers_kw.index(min(powers_kw))
        plan.append(tuple(lowest * (n < held) for n in range(part.structure.horizon)))
    return tuple(plan)
