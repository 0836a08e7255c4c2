"""Which first moves are safe, however far beyond the horizon a rest or a least run reaches.

Each move is followed by the strongest recovery that the interlocks allow, to find how short the
stock can get, and by the earliest stop, to find how far it overfills. Only the moves with the
least risk may begin a plan. Those are nearly always all the moves with none.
"""

import numpy as np

from controller.planning.moves import Moves
from controller.planning.outlook import EXPECTED, IDLE, LEAST, MOST, RESERVE, Outlook, stock_limits
from controller.planning.problem import Ints
from twin.compiled import compiled, inner
from twin.cycle import Floats
from twin.plant import Control
from twin.supply import Supply

# Risks in litres, the gravest first. An overfill ranks above a later shortage because the plant
# would trip the actuator at the upper limit anyway.
_SHORT_NOW, _OVERFILL, _SHORT_LATER, _INSIDE_MARGIN, _NO_RESERVE, _NO_ROOM = range(6)
_RISKS = 6
_NOW_PERIODS = 2
_TOLERANCE_L = 1e-7


class SafetyFilter:
    def __init__(self, supply: Supply, control: Control, moves: Moves) -> None:
        self._moves = moves
        self._steps = control.steps
        self._step_flows_l = moves.flows_l_s * control.step_s
        self._limits_l = np.array([stock_limits(store) for store in supply.stores])
        self._dwells = np.array(
            [(s.dwell.on, s.dwell.off, s.dwell.between_starts) for s in supply.sources], np.int64
        )
        running = [s.flow_l_min[1:] for s in supply.sources]
        extremes = [[min(flows) for flows in running], [max(flows) for flows in running]]
        self._extremes_l = np.array(extremes) / 60 * control.step_s
        self._lineups = 1 << len(supply.sources)

    def first_bounds(self, outlook: Outlook) -> tuple[Ints, Ints]:
        """The least and the most units for each lineup; crossed where no safe move has it."""
        moves = self._moves
        risks = np.zeros((len(moves.levels), _RISKS))
        _assess(
            (moves.levels, self._step_flows_l, self._extremes_l),
            (np.array(outlook.locks, dtype=np.int64), self._dwells),
            (outlook.stock_l, self._limits_l, outlook.drains_l),
            outlook.gains,
            self._steps,
            risks,
        )
        lower, upper = np.zeros(self._lineups, np.int64), np.full(self._lineups, -1, np.int64)
        _keep_safest(risks, moves.lineups, moves.units, lower, upper)
        return lower, upper


@compiled
def _keep_safest(risks: Floats, lineups: Ints, units: Ints, lower: Ints, upper: Ints) -> None:
    """A move is struck out by making its last risk infinite."""
    for risk in range(_RISKS):
        least = np.inf
        for move in range(len(risks)):
            if risks[move, _NO_ROOM] < np.inf:
                least = min(least, risks[move, risk])
        for move in range(len(risks)):
            if risks[move, risk] > least + _TOLERANCE_L:
                risks[move, _NO_ROOM] = np.inf
    for move in range(len(risks)):
        if risks[move, _NO_ROOM] < np.inf:
            which = lineups[move]
            lower[which] = units[move] if upper[which] < 0 else min(lower[which], units[move])
            upper[which] = max(upper[which], units[move])


@compiled
def _assess(
    moves: tuple[Ints, Floats, Floats],
    interlocks: tuple[Ints, Ints],
    stores: tuple[Floats, Floats, Floats],
    gains: Floats,
    steps: int,
    risks: Floats,
) -> None:
    """Fill in `risks[move, risk]`. A move that the interlocks forbid is struck out."""
    levels, flows, extremes = moves
    stocks, limits, drains = stores
    periods = (drains.shape[2] - 1) // steps
    # For each actuator, the period from which it can deliver, may stop, and may start again.
    times = np.empty((3, levels.shape[1]), np.int64)
    inflow = np.empty(periods)
    for move in range(len(levels)):
        risk = risks[move]
        if not _follow_locks(levels[move], interlocks, times):
            risk[_NO_ROOM] = np.inf
            continue
        for store in range(len(stocks)):
            stock, drain = stocks[store], drains[store]
            low, high = limits[store, 0], limits[store, 1]
            _flat_out(flows[move], extremes[1], gains[0], times[0], inflow)
            soon = _shortage(stock, low, high, inflow[:_NOW_PERIODS], drain[EXPECTED], steps)
            later = _shortage(stock, low, high, inflow, drain[EXPECTED], steps)
            _flat_out(flows[move], extremes[1], gains[1], times[0], inflow)
            near_low = _shortage(stock, low, high, inflow, drain[MOST], steps)
            no_reserve = _shortage(stock, low, high, inflow, drain[RESERVE], steps)
            run = _least_run(flows[move], extremes[0], gains[0], times[1], inflow)
            overfill = _excess(stock, high, inflow[:run], drain[EXPECTED], steps)
            _least_run(flows[move], extremes[0], gains[2], times[1], inflow)
            near_high = _excess(stock, high, inflow[:run], drain[LEAST], steps)
            no_room = _excess(stock, high, inflow[:run], drain[IDLE], steps)
            _until_safe_to_stop(
                stock - low, extremes, gains[0], interlocks[1], times, drain[MOST], steps
            )
            run = _least_run(flows[move], extremes[0], gains[0], times[1], inflow)
            no_room = max(no_room, _excess(stock, high, inflow[:run], drain[LEAST], steps))
            _follow_locks(levels[move], interlocks, times)
            risk[_SHORT_NOW] = max(risk[_SHORT_NOW], soon)
            risk[_OVERFILL] = max(risk[_OVERFILL], overfill)
            risk[_SHORT_LATER] = max(risk[_SHORT_LATER], later)
            risk[_INSIDE_MARGIN] = max(risk[_INSIDE_MARGIN], near_low, near_high)
            risk[_NO_RESERVE] = max(risk[_NO_RESERVE], no_reserve)
            risk[_NO_ROOM] = max(risk[_NO_ROOM], no_room)


@inner
def _follow_locks(levels: Ints, interlocks: tuple[Ints, Ints], times: Ints) -> bool:
    """Fill in `times` for a move, as `twin.interlocks.Lock` would. False if it is not allowed."""
    locks, dwells = interlocks
    for n in range(len(levels)):
        was_on, hold, start_lock = locks[n, 0] > 0, locks[n, 1], locks[n, 2]
        on = levels[n] > 0
        if on != was_on:
            if hold or (on and start_lock):
                return False
            hold, start_lock = (dwells[n, 0], dwells[n, 2]) if on else (dwells[n, 1], start_lock)
        times[0, n] = 1 if on else max(1, hold, start_lock)
        times[1, n] = max(1, hold) if on else 0
        times[2, n] = start_lock
    return True


@inner
def _flat_out(first: Floats, most: Floats, gains: Floats, ready: Ints, inflow: Floats) -> None:
    for period in range(len(inflow)):
        inflow[period] = 0.0
    for n in range(len(first)):
        inflow[0] += first[n] * gains[n]
        for period in range(ready[n], len(inflow)):
            inflow[period] += most[n] * gains[n]


@inner
def _least_run(first: Floats, least: Floats, gains: Floats, stop: Ints, inflow: Floats) -> int:
    """Returns the periods in which anything runs."""
    longest = 0
    for period in range(len(inflow)):
        inflow[period] = 0.0
    for n in range(len(first)):
        inflow[0] += first[n] * gains[n]
        longest = max(longest, stop[n])
        for period in range(1, min(stop[n], len(inflow))):
            inflow[period] += least[n] * gains[n]
    return min(longest, len(inflow))


@inner
def _until_safe_to_stop(
    spare: float,
    extremes: Floats,
    gains: Floats,
    dwells: Ints,
    times: Ints,
    drain: Floats,
    steps: int,
) -> None:
    """Put off each stop until the stock, with the other actuators' help, outlasts the rest."""
    periods = (len(drain) - 1) // steps
    for n in range(times.shape[1]):
        others = 0.0
        for other in range(len(gains)):
            others += extremes[1, other] * gains[other] if other != n else 0.0
        while 0 < times[1, n] < periods:
            stop = times[1, n]
            back = min(periods, max(stop + dwells[n, 1], times[2, n]))
            if (
                spare + steps * (extremes[0, n] * gains[n] * stop + others * back)
                >= drain[back * steps]
            ):
                break
            times[1, n] += 1


@inner
def _shortage(
    stock: float, low: float, high: float, inflow: Floats, drain: Floats, steps: int
) -> float:
    """The deepest fall below `low`. Nothing can be stored above `high`."""
    worst = 0.0
    for period in range(len(inflow)):
        for step in range(period * steps + 1, (period + 1) * steps + 1):
            stock += inflow[period]
            worst = max(worst, low - stock + drain[step])
        if inflow[period] > 0:
            stock = min(stock, high + drain[(period + 1) * steps])
    return worst


@inner
def _excess(stock: float, high: float, inflow: Floats, drain: Floats, steps: int) -> float:
    worst = 0.0
    for period in range(len(inflow)):
        for step in range(period * steps + 1, (period + 1) * steps + 1):
            stock += inflow[period]
            worst = max(worst, stock - drain[step] - high)
    return worst
