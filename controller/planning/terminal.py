"""The terminal value: what a stock and a lineup are worth to all that follows the horizon.

Under a steady demand the cheapest operation alternates between a move that fills and one that
drains, over the swing that balances start costs against the cost of holding pressure: the
economic lot size. The value of a state is the least extra cost of joining that cycle.

Stocks are litres above the lowest usable one. `table` is [move, (L/s, kW, kW for each litre of
stock)], and `switching` is [lineup, lineup]: the start costs of going from one to the other.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.planning.problem import Ints
from twin.compiled import compiled
from twin.cycle import Floats

_JOINING_POINTS = 24


Setting = tuple[Floats, Ints, Floats, float, float]
"""(table, each move's lineup, switching, demand in L/s, band in litres)"""


class Cycle(NamedTuple):
    setting: Setting
    fill: int  # moves
    drain: int
    swing_l: float
    mean_kw: float
    holding_kw_l: float
    held_by_dwell: bool  # a smaller swing would be cheaper

    def values(self, stocks_l: Floats) -> Floats:
        """[lineup, stock] in kJ, up to a constant: run one move, then join the cycle."""
        return _values(self.setting, self[1:6], stocks_l)


@compiled
def best_cycle(
    setting: Setting, dwells_s: Floats, leak_per_s: float
) -> tuple[int, int, float, float, float, bool]:
    """The other fields of a `Cycle`. Some move must deliver more than the demand."""
    table, lineups, switching, demand_l_s, band_l = setting
    best, least_rank = (0, 0, 0.0, 0.0, 0.0, False), np.inf
    for fill in range(len(table)):
        rise = table[fill, 0] - demand_l_s
        for drain in range(len(table) if rise > 0 else 0):
            fall = demand_l_s - table[drain, 0]
            if fall <= 0:
                continue
            up, down = lineups[fill], lineups[drain]
            duty, seconds_per_l = fall / (rise + fall), 1 / rise + 1 / fall
            price = max(0.0, table[fill, 1] - table[drain, 1]) / (rise + fall)
            holding = duty * table[fill, 2] + (1 - duty) * table[drain, 2] + price * leak_per_s
            starts_kj = switching[up, down] + switching[down, up]
            shortest = 0.0
            for n in range(len(dwells_s)):
                if (up ^ down) >> n & 1:
                    on, off = (rise, fall) if up >> n & 1 else (fall, rise)
                    gap = dwells_s[n, 2] / seconds_per_l
                    shortest = max(shortest, on * dwells_s[n, 0], off * dwells_s[n, 1], gap)
            lot = math.sqrt(2 * starts_kj / (holding * seconds_per_l)) if holding > 0 else band_l
            swing = min(band_l, max(lot, shortest, 1e-3 * band_l))
            mean_kw = duty * table[fill, 1] + (1 - duty) * table[drain, 1]
            mean_kw += starts_kj / (swing * seconds_per_l) + holding * swing / 2
            # A cycle whose dwell times do not fit into the band is the last resort.
            rank = mean_kw + 1e9 * max(0.0, shortest / band_l - 1)
            if rank < least_rank:
                best, least_rank = (fill, drain, swing, mean_kw, holding, shortest > lot), rank
    return best


@compiled
def _values(
    setting: Setting, cycle: tuple[int, int, float, float, float], stocks_l: Floats
) -> Floats:
    table, lineups, switching, demand_l_s, band_l = setting
    fill, drain, swing, mean_kw, holding = cycle
    up, down = lineups[fill], lineups[drain]

    def run(move: int, begin: float, end: float) -> float:
        seconds = (end - begin) / (table[move, 0] - demand_l_s)
        return float(seconds * (table[move, 1] - mean_kw + holding * (begin + end) / 2))

    def join(lineup: int, stock: float) -> float:
        top = max(stock, swing)
        filling = run(fill, stock, top) + switching[up, down] + run(drain, top, 0.0)
        draining = run(drain, stock, 0.0)
        return float(min(switching[lineup, up] + filling, switching[lineup, down] + draining))

    result = np.empty((len(switching), len(stocks_l)))
    for column, stock in enumerate(stocks_l):
        for lineup in range(len(switching)):
            result[lineup, column] = join(lineup, stock)
        for move, lineup in enumerate(lineups):
            value = result[lineup, column]
            for point in range(_JOINING_POINTS + 1):
                target = band_l * point * point / (_JOINING_POINTS * _JOINING_POINTS)
                if (target - stock) * (table[move, 0] - demand_l_s) > 0:
                    value = min(value, run(move, stock, target) + join(lineup, target))
            result[lineup, column] = value
    return result
