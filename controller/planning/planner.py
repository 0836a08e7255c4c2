"""Turns what is believed of a supply into the problem that every solver is given."""

import numpy as np

from controller.encodings.formulation import LevelTable
from controller.planning import bounds
from controller.planning.economics import Economics
from controller.planning.lattice import Lattice
from controller.planning.moves import Moves
from controller.planning.outlook import EXPECTED, Outlook, stock_limits
from controller.planning.problem import ActuatorModel, Ints, Plan, Problem, Structure, spaced
from controller.planning.rollout import MAX_ROLLOUT_PERIODS
from controller.planning.safety import SafetyFilter
from twin.cycle import Floats
from twin.options import Objective
from twin.plant import Control
from twin.supply import Supply

# Only air costs energy to hold, so only its value has the machines' cycles in it.
TERMINAL_SEGMENTS = {"air": 8, "coolant": 4}
_FAR_SEGMENTS = 8
_SPARE_PERIODS = ((0, 12), (0.5, 1.0))  # of the mean drain, by period of the plan
_MOST_SPARE = 0.15  # of the room between the bounds
_NEAR_PERIODS = 4  # of full delivery
_INWARDS = np.array([1.0, -1.0])


class SupplyPlanner:
    def __init__(self, supply: Supply, control: Control) -> None:
        self.supply = supply
        self.lattice = Lattice.of(supply, control.period_s)
        self._control = control
        actuators = tuple(
            ActuatorModel(
                LevelTable(source.actuator.levels, flows, source.actuator.power_kw),
                source.dwell,
                source.actuator.start_kj,
            )
            for source, flows in zip(supply.sources, self.lattice.flows, strict=True)
        )
        economic = control.objective is Objective.ECONOMIC
        segments = TERMINAL_SEGMENTS[supply.medium] if economic else 0
        self._rollout = MAX_ROLLOUT_PERIODS if economic and supply.medium == "air" else 0
        self.structure = Structure(actuators, control.horizon, segments)
        self._moves = moves = Moves.of(supply, self.lattice)
        self._safety = SafetyFilter(supply, control, moves)
        self._economics = {0: Economics(supply, control, moves)}  # by who is unavailable
        self._limits_l = np.array([stock_limits(store) for store in supply.stores])
        self._running = np.array([(min(f[1:]), max(f)) for f in self.lattice.flows], np.int64)
        self._capacities = np.array([max(source.flow_l_min) for source in supply.sources])
        self._uncounted = np.arange(1, control.horizon + self._rollout + 1) * (
            self.lattice.error_l / self.lattice.unit_l
        )
        # A total is held for half of its own period and half of the next.
        self._held_s = np.append(np.ones(control.horizon - 1), 0.5) * control.period_s

    def problem(
        self, outlook: Outlook, first: tuple[Ints, Ints] | None = None, *, limited: bool = False
    ) -> Problem:
        """`first` replaces the safety filter's bounds on the first move, for studies.

        `limited` says that a power limit may keep the actuators from starting at will.
        """
        control, horizon = self._control, self._control.horizon
        economics = self._economics_without(outlook.unavailable)
        first = first or self._safety.first_bounds(outlook)
        unit_l = self._unit_l(outlook)
        # Of what the outlook has beyond the horizon, the first half is rolled out.
        known = (outlook.drains_l.shape[2] - 1) // control.steps
        periods = horizon + min((known - horizon) // 2, self._rollout)
        limits_l = self._limits_l + outlook.margins_l * _INWARDS
        drain_l = np.ascontiguousarray(outlook.drains_l[:, EXPECTED])
        least_l, most_l = bounds.needs(outlook.stock_l, limits_l, drain_l, periods, control.steps)
        if limited:
            least_l += self._spare_l(outlook, least_l, most_l)
        holds = np.array([(lock.on * lock.hold, lock.rest) for lock in outlook.locks], np.int64)
        most = most_l / unit_l - self._uncounted[:periods]
        lower, upper = bounds.on_lattice(least_l / unit_l, most, first, holds, self._running)
        knots = spaced(lower[horizon - 1], upper[horizon - 1], self.structure.segments)
        cycle = economics.cycle(outlook, float(most_l[-1] - least_l[-1]))
        if not self.structure.segments:
            terminal_kj = np.zeros((self.structure.lineups, 1))
        elif periods > horizon and economics.can_roll_out(cycle, upper[horizon:] - lower[horizon:]):
            totals = spaced(lower[-1], upper[-1], _FAR_SEGMENTS)
            far_kj = cycle.values(totals * unit_l - least_l[-1] - self._coming_l(outlook, periods))
            beyond = (lower[horizon - 1 :], upper[horizon - 1 :])
            terminal_kj = economics.roll_back(cycle, beyond, unit_l, far_kj, len(knots))
        else:
            floor_l = least_l[horizon - 1] + self._coming_l(outlook, horizon)
            terminal_kj = cycle.values(knots * unit_l - floor_l)
        return Problem(
            self.structure,
            outlook.locks,
            lower[:horizon],
            upper[:horizon],
            *first,
            economics.power_weight_s,
            economics.on_cost_kj,
            self._held_s * (cycle.holding_kw_l * unit_l),
            terminal_kj,
            economics.constant_kj,
        )

    def _spare_l(self, outlook: Outlook, least_l: Floats, most_l: Floats) -> Floats:
        """Stock to plan with, so that the safety filter forces no start into a peak of power.

        It grows along the plan, as forecasts do worse, and with the doubt about the delivery.
        """
        spare_s = self._control.period_s * np.interp(np.arange(len(least_l)), *_SPARE_PERIODS)
        expected, least = outlook.gains[:2] @ self._capacities
        doubted_l = np.maximum(least_l, 0) * (expected / least - 1)
        room_l = _MOST_SPARE * np.maximum(most_l - least_l, 0)
        spare_l: Floats = np.minimum(outlook.mean_drain_l_s * spare_s + doubted_l, room_l)
        return spare_l

    def _economics_without(self, unavailable: int) -> Economics:
        if unavailable not in self._economics:
            moves = self._moves.without(unavailable)
            self._economics[unavailable] = Economics(self.supply, self._control, moves)
        return self._economics[unavailable]

    def _unit_l(self, outlook: Outlook) -> float:
        """What a lattice unit really delivers, over the actuators that are in service."""
        gains = outlook.gains[0]
        return self.lattice.unit_l * float(
            gains @ self._capacities / ((gains > 0) @ self._capacities)
        )

    def load_factors(self, outlook: Outlook, problem: Problem, hint: Plan | None) -> Floats:
        """[actuator, period]: what pressure multiplies the table's power by, on the high side.

        For the first periods no plan can exceed it; later, none that stays near `hint`.
        """
        control, feed = self._control, self.supply.stores[0]
        ends = slice(0, control.horizon * control.steps + 1, control.steps)
        totals = problem.upper
        if hint:
            totals = np.minimum(
                totals, problem.totals(hint) + _NEAR_PERIODS * self.structure.capacity
            )
        delivered_l = np.append(0, totals) * self._unit_l(outlook)
        stock_l = outlook.stock_l[0] + delivered_l - outlook.drains_l[0, EXPECTED, ends]
        readings = np.maximum(stock_l[:-1], stock_l[1:]) / feed.litres_per_unit
        rises = [(s.power_rise_per_bar, s.rated_bar) for s in self.supply.sources]
        return np.array([np.maximum(1 + rise * (readings - rated), 0) for rise, rated in rises])

    def _coming_l(self, outlook: Outlook, period: int) -> float:
        """How far the drain from this period on runs ahead of its mean, on average."""
        after = outlook.drains_l[0, EXPECTED, period * self._control.steps :]
        steady_l = outlook.mean_drain_l_s * self._control.step_s * (len(after) - 1) / 2
        return float(after.sum() / len(after) - after[0] - steady_l)

    def readings(self, outlook: Outlook, plan: Plan) -> Floats:
        """[store, period]: the readings that a plan should lead to, at the end of each period."""
        control = self._control
        flows_l_min = sum(
            np.array(source.flow_l_min)[list(levels)] * gain
            for source, levels, gain in zip(
                self.supply.sources, plan, outlook.gains[0], strict=True
            )
        )
        ends = slice(control.steps, control.horizon * control.steps + 1, control.steps)
        stock_l = outlook.stock_l[:, None] - outlook.drains_l[:, EXPECTED, ends]
        stock_l += np.cumsum(flows_l_min) * control.period_s / 60
        scales = np.array([store.sign * store.litres_per_unit for store in self.supply.stores])
        readings: Floats = np.maximum(stock_l / scales[:, None], 0.0)
        return readings
