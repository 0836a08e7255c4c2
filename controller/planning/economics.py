"""What a plan costs: energy in the horizon, pressure held, and the value of where it ends."""

import numpy as np

from controller.planning.moves import Moves, pick
from controller.planning.outlook import Outlook
from controller.planning.problem import Ints
from controller.planning.rollout import roll_back
from controller.planning.terminal import Cycle, best_cycle
from twin.cycle import Floats
from twin.options import Objective
from twin.plant import Control
from twin.power import PowerModel
from twin.supply import Supply

# The search for a cycle is quadratic in the moves, so a large set is thinned first.
_MOST_MOVES = 256
_MOST_ROLLOUT_WORK = 5_000_000  # a few milliseconds


class Economics:
    """Power is taken at the lower limit; what a higher pressure adds is the holding cost."""

    def __init__(self, supply: Supply, control: Control, moves: Moves) -> None:
        sources, feed = supply.sources, supply.stores[0]
        models = [PowerModel.of(source.actuator, control.step_s) for source in sources]
        factors = np.array([source.power_factor(feed.low) for source in sources])
        idle_kw = np.array([source.actuator.power_kw[0] for source in sources])
        seconds = np.array([_seconds_counted(model, control) for model in models])
        self.power_weight_s: Floats = seconds * factors[:, None]
        self.on_cost_kj: Floats = seconds * ((factors - 1) * idle_kw)[:, None]
        self.constant_kj = -float(self.on_cost_kj.sum())

        on = moves.levels > 0
        rated_kw = pick(moves.levels, tuple(source.actuator.power_kw for source in sources))
        rated_kw *= [model.gain for model in models]
        rises = np.array([source.power_rise_per_bar for source in sources]) / feed.litres_per_unit
        power_kw = (rated_kw * np.where(on, factors, 1.0)).sum(axis=1)
        kept = _efficient(moves, power_kw)
        self._flows_l_s = moves.flows_l_s[kept]
        self._lineups = moves.lineups[kept]
        self._table = np.column_stack((power_kw, power_kw, (rated_kw * on) @ rises))[kept]
        self._priced = (moves.units[kept], self._lineups, power_kw[kept] * control.period_s)
        self._capacities_l_s = moves.flows_l_s.max(axis=0)
        self._period_s = control.period_s
        start_kj = np.array([source.actuator.start_kj for source in sources])
        running = np.arange(1 << len(sources))[:, None] >> np.arange(len(sources)) & 1
        self._switching = ((1 - running) * start_kj) @ running.T
        # Above the price of any real delivery.
        self._outside_kj = float((start_kj.sum() + 3 * self._priced[2].max()) / moves.units.max())
        dwells = [(s.dwell.on, s.dwell.off, s.dwell.between_starts) for s in sources]
        self._dwells_s = np.array(dwells) * control.period_s

    def cycle(self, outlook: Outlook, band_l: float) -> Cycle:
        """The cheapest steady operation under the present demand, within a band of this size."""
        table = self._table.copy()
        table[:, 0] = self._flows_l_s @ outlook.gains[0]
        capacity = float(outlook.gains[0] @ self._capacities_l_s)
        # With no demand, or more than the capacity, there is no cycle. The nearest one serves.
        demand_l_s = min(max(outlook.mean_drain_l_s, 1e-4 * capacity), 0.995 * capacity)
        setting = (table, self._lineups, self._switching, demand_l_s, max(band_l, 1e-3 * capacity))
        return Cycle(setting, *best_cycle(setting, self._dwells_s, outlook.leak_per_s))

    def can_roll_out(self, cycle: Cycle, widths: Ints) -> bool:
        """A roll-out knows no dwell times, so it would mislead where they shape the cycle."""
        work = int(widths.sum()) * (len(self._lineups) + self._switching.size)
        return not cycle.held_by_dwell and work <= _MOST_ROLLOUT_WORK

    def roll_back(
        self, cycle: Cycle, bounds: tuple[Ints, Ints], unit_l: float, far_kj: Floats, knots: int
    ) -> Floats:
        """[lineup, knot] within the first bounds, from `far_kj` within the last."""
        holding_kj = cycle.holding_kw_l * unit_l * self._period_s
        unit_kj = (holding_kj, self._outside_kj)
        return roll_back(self._priced, self._switching, bounds, unit_kj, far_kj, knots)


def _seconds_counted(model: PowerModel, control: Control) -> Floats:
    """For each period, the kJ that one kW of static power in it adds to the objective."""
    if control.objective is Objective.ECONOMIC:
        return np.full(control.horizon, model.gain * control.period_s)
    # The paper counts only what a lagging power model has drawn by the horizon's end.
    response = model.step_response(control.horizon * control.steps)[::-1]
    seconds: Floats = response.reshape(control.horizon, -1).sum(axis=1) * control.step_s
    return seconds


def _efficient(moves: Moves, power_kw: Floats) -> list[int]:
    """Every move; or, of very many, each lineup's extremes and its least power for a litre."""
    if len(power_kw) <= _MOST_MOVES:
        return list(range(len(power_kw)))
    flows = moves.flows_l_s.sum(axis=1)
    specific = power_kw / np.maximum(flows, 1e-12)
    kept: set[int] = set()
    for lineup in np.unique(moves.lineups):
        own = np.flatnonzero(moves.lineups == lineup)
        kept |= {int(own[key[own].argmin()]) for key in (flows, -flows, specific)}
    # One move for each total flow, the cheapest.
    for units in np.unique(moves.units):
        own = np.flatnonzero(moves.units == units)
        kept.add(int(own[power_kw[own].argmin()]))
    return sorted(kept)
