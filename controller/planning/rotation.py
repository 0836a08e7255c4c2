"""Shares running hours between identical actuators, by exchanging their parts in a plan."""

from collections.abc import Sequence
from itertools import permutations

from controller.planning.problem import Plan, Problem
from twin.supply import Supply

# A running actuator is relieved, at the cost of a start, once it is this far ahead.
RELIEF_AFTER_H = 1.0


class Rotation:
    def __init__(self, supply: Supply) -> None:
        ignored = {"name", "switch_bar", "switch_m"}
        kinds = [source.actuator.model_dump(exclude=ignored) for source in supply.sources]
        self._pairs = [
            (a, b) for a, b in permutations(range(len(kinds)), 2) if kinds[a] == kinds[b]
        ]

    def __bool__(self) -> bool:
        """Whether the supply has identical actuators."""
        return bool(self._pairs)

    def apply(self, problem: Problem, plan: Plan, hours: Sequence[float | None]) -> Plan:
        """The same flow and power in every period, with the least worn actuators running first."""
        for _ in hours:
            exchanged = self._exchanged(problem, plan, hours)
            if exchanged is None:
                break
            plan = exchanged
        return plan

    def _exchanged(
        self, problem: Problem, plan: Plan, hours: Sequence[float | None]
    ) -> Plan | None:
        leads = []
        for worn, fresh in self._pairs:
            worn_h, fresh_h = hours[worn], hours[fresh]
            if worn_h is not None and fresh_h is not None and plan[worn][0] and not plan[fresh][0]:
                costs_a_start = problem.locks[worn].on and not problem.locks[fresh].on
                if worn_h - fresh_h > RELIEF_AFTER_H * costs_a_start:
                    leads.append((worn_h - fresh_h, worn, fresh))
        for _, worn, fresh in sorted(leads, reverse=True):
            rows = list(plan)
            rows[worn], rows[fresh] = plan[fresh], plan[worn]
            if problem.score(tuple(rows)) is not None:
                return tuple(rows)
        return None
