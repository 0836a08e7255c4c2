"""The planning problem as a MILP with no physical states: only integer running totals."""

from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from controller.planning.problem import Plan, Problem, Structure, lineup
from controller.solvers.program import Expression, Instance, Program
from controller.solvers.schedule import Schedule
from twin.cycle import Floats
from twin.options import Encoding


class TightModel:
    """With `soft`, totals may leave their bounds by a budget; without, they may not."""

    def __init__(self, structure: Structure, encoding: Encoding, *, soft: bool) -> None:
        self.program = program = Program()
        self._structure = structure
        horizon = structure.horizon
        self.schedules = [
            Schedule(program, str(index), actuator, encoding, horizon)
            for index, actuator in enumerate(structure.actuators)
        ]
        lower, upper = (program.parameter(name, horizon) for name in ("lower", "upper"))
        limits = (0, structure.capacity * horizon) if soft else (lower, upper)
        # Branching on a total splits the plans far better than branching on one period's level.
        totals = inside = program.variable("totals", horizon, *limits, discrete=True)
        flows = sum(schedule.flow for schedule in self.schedules)
        program.require(0, totals - ca.vertcat(0, totals)[:horizon] - flows, 0)
        self._limit_first_move(totals[0])
        violation = 0
        if soft:
            short, over = (program.variable(n, horizon, 0, np.inf) for n in ("short", "over"))
            inside, violation = totals + short - over, ca.sum1(short + over)
            program.require(lower, inside, upper)
            program.require(-np.inf, violation, program.parameter("budget", 1))
        cost = ca.dot(program.parameter("holding", horizon), totals) + self._terminal(inside[-1])
        for index, schedule in enumerate(self.schedules):
            cost += ca.dot(program.parameter(f"{index}.weight", horizon), schedule.power)
            cost += ca.dot(program.parameter(f"{index}.on_cost", horizon), schedule.on)
            cost += ca.sum1(structure.actuators[index].start_kj * schedule.starts)
        priced = program.parameter("priced", 1)
        program.close(priced * cost + (1 - priced) * violation)

    @cached_property
    def powers(self) -> list[tuple[Floats, Floats]]:
        """For each actuator, its table power and whether it runs, as `Program.affine` gives."""
        return [(self.program.affine(s.power), self.program.affine(s.on)) for s in self.schedules]

    def _limit_first_move(self, flow: Expression) -> None:
        lineups, span = self._structure.lineups, self._structure.capacity + 1
        lower, upper = (self.program.parameter(f"first_{n}", lineups) for n in ("lower", "upper"))
        for which in range(lineups):
            differs = sum(
                1 - schedule.on[0] if which >> index & 1 else schedule.on[0]
                for index, schedule in enumerate(self.schedules)
            )
            self.program.require(lower[which], flow + lower[which] * differs, np.inf)
            self.program.require(-np.inf, flow - span * differs, upper[which])

    def _terminal(self, total: Expression) -> Expression:
        """The value is not convex, so a binary picks the last lineup and segment."""
        program, segments, lineups = self.program, self._structure.segments, self._structure.lineups
        if not segments:
            return 0
        knots = program.parameter("knots", segments + 1)
        values = ca.reshape(program.parameter("terminal", lineups * (segments + 1)), -1, lineups)
        picked = program.variable("picked", lineups * segments, 0, 1, discrete=True)
        along = program.variable("along", lineups * segments, 0, 1)
        program.require(-np.inf, along - picked, 0)
        program.require(1, ca.sum1(picked), 1)
        picked, along = picked.reshape((-1, lineups)), along.reshape((-1, lineups))

        def chosen(table: Expression) -> Expression:
            return ca.dot(table[:-1, :], picked) + ca.dot(table[1:, :] - table[:-1, :], along)

        program.require(0, total - chosen(ca.repmat(knots, 1, lineups)), 0)
        for index, schedule in enumerate(self.schedules):
            running = [which for which in range(lineups) if which >> index & 1]
            program.require(0, schedule.on[-1] - ca.sum1(ca.sum2(picked[:, running])), 0)
        return chosen(values)

    def instance(self, problem: Problem, budget: int | None = 0) -> Instance:
        """The least cost within a budget of violation; with None, the least violation."""
        values: dict[str, ArrayLike] = {
            "lower": problem.lower,
            "upper": problem.upper,
            "first_lower": problem.first_lower,
            "first_upper": problem.first_upper,
            "holding": problem.holding_kj,
            "knots": problem.knots,
            "terminal": problem.knot_values_kj - problem.terminal_kj.min(),
            "budget": np.inf if budget is None else budget,
            "priced": budget is not None,
        }
        for index, schedule in enumerate(self.schedules):
            values[f"{index}.weight"] = problem.power_weight_s[index]
            values[f"{index}.on_cost"] = problem.on_cost_kj[index]
            values |= schedule.parameters(problem.locks[index])
        return self.program.instance(values)

    def point(self, problem: Problem, plan: Plan) -> Floats:
        """The variables' values for a plan, to start a solver from."""
        totals, segments = problem.totals(plan), self._structure.segments
        values: dict[str, ArrayLike] = {
            "totals": totals,
            "short": np.maximum(problem.lower - totals, 0),
            "over": np.maximum(totals - problem.upper, 0),
        }
        for schedule, lock, levels in zip(self.schedules, problem.locks, plan, strict=True):
            values |= schedule.point(lock, levels)
        if segments:
            place = float(np.interp(totals[-1], problem.knots, np.arange(segments + 1)))
            segment = min(int(place), segments - 1)
            picked = np.zeros((self._structure.lineups, segments))
            picked[lineup(plan, -1), segment] = 1
            values |= {"picked": picked, "along": picked * (place - segment)}
        return self.program.pack(values)

    def plan(self, x: Floats) -> Plan:
        return tuple(schedule.levels(x) for schedule in self.schedules)
