"""Carries the terminal value back over the periods just after the horizon.

The steady cycle of `terminal` cannot tell where in their cycles the machines will be. Yet to
fill before a peak or after it is most of what a plan gains over a well-set switch.
"""

import numpy as np

from controller.planning.problem import Ints
from twin.compiled import compiled, inner
from twin.cycle import Floats

MAX_ROLLOUT_PERIODS = 120


@compiled
def roll_back(
    moves: tuple[Ints, Ints, Floats],
    switching: Floats,
    bounds: tuple[Ints, Ints],
    unit_kj: tuple[float, float],
    last_kj: Floats,
    knots: int,
) -> Floats:
    """The least cost to come, by [lineup, knot], the knots evenly spread over the first bounds.

    `moves` is (units, lineup, kJ a period) and `last_kj` the same for the last bounds.
    `unit_kj` is the price of holding a unit for a period, and of putting back one that is beyond
    the bounds. Starts are priced, but dwell times are left out.
    """
    units, lineups, move_kj = moves
    lower, upper = bounds
    holding_kj, outside_kj = unit_kj
    later = _resampled(last_kj, upper[-1] - lower[-1] + 1)
    for period in range(len(lower) - 1, 0, -1):
        width, last = upper[period - 1] - lower[period - 1] + 1, later.shape[1] - 1
        shift = lower[period - 1] - lower[period]
        running = _unreached(len(switching), width)
        for move in range(len(units)):
            best, after = running[lineups[move]], later[lineups[move]]
            for column in range(width):
                wanted = column + shift + units[move]
                reached = min(max(wanted, 0), last)
                cost = move_kj[move] + after[reached] + outside_kj * abs(wanted - reached)
                best[column] = min(best[column], cost + holding_kj * (column + shift + reached) / 2)
        later = _unreached(len(switching), width)
        for lineup in range(len(switching)):
            for other in range(len(switching)):
                for column in range(width):
                    offered = switching[lineup, other] + running[other, column]
                    later[lineup, column] = min(later[lineup, column], offered)
    return _resampled(later, knots)


@inner
def _unreached(rows: int, columns: int) -> Floats:
    table = np.empty((rows, columns))
    for row in range(rows):
        for column in range(columns):
            table[row, column] = np.inf
    return table


@inner
def _resampled(table: Floats, columns: int) -> Floats:
    result, last = np.empty((len(table), columns)), table.shape[1] - 1
    for column in range(columns):
        place = column * last / max(1, columns - 1)
        left = int(place)
        for row in range(len(table)):
            rise = table[row, min(left + 1, last)] - table[row, left]
            result[row, column] = table[row, left] + (place - left) * rise
    return result
