"""Tank limits at every inner step, as bounds on the total delivered by the end of each period."""

import math

import numpy as np

from controller.planning.problem import Ints
from twin.compiled import compiled
from twin.cycle import Floats

_ROUNDING = 1e-9


@compiled
def needs(
    stock_l: Floats, limits_l: Floats, drain_l: Floats, horizon: int, steps: int
) -> tuple[Floats, Floats]:
    """The least and the most litres that may have been delivered by the end of each period.

    Delivery is a straight line within a period. Where the drain bulges from its own chord, both
    ends of that period keep the bulge as well, and so the steps between them are safe.
    """
    least, most = np.empty(horizon), np.empty(horizon)
    for period in range(horizon):
        least[period], most[period] = -np.inf, np.inf
    for store in range(len(stock_l)):
        drain = drain_l[store]
        for period in range(horizon):
            begin, end = drain[period * steps], drain[(period + 1) * steps]
            above = below = 0.0
            for step in range(1, steps):
                bulge = drain[period * steps + step] - begin - (end - begin) * step / steps
                above, below = max(above, bulge), min(below, bulge)
            for at in range(max(0, period - 1), period + 1):
                gone = drain[(at + 1) * steps] - stock_l[store]
                least[at] = max(least[at], limits_l[store, 0] + gone + above)
                most[at] = min(most[at], limits_l[store, 1] + gone + below)
    return least, most


@compiled
def on_lattice(
    least: Floats, most: Floats, first: tuple[Ints, Ints], holds: Ints, flows: Ints
) -> tuple[Ints, Ints]:
    """Round bounds in units inwards, and ask for nothing that the actuators cannot reach.

    `holds` is [actuator, (periods it must run, periods it must rest)] and `flows` is
    [actuator, (least, most)] while it runs. A plant outside its limits is thus asked for the
    fastest way back. Bounds that cross are exchanged, which splits the difference.
    """
    lower, upper = np.empty(len(least), np.int64), np.empty(len(least), np.int64)
    floor, ceiling = 0, 0
    for units in first[1]:
        floor = ceiling = max(ceiling, units)
    for which in range(len(first[0])):
        if first[0][which] <= first[1][which]:
            floor = min(floor, first[0][which])
    for period in range(len(least)):
        for n in range(len(holds) if period else 0):
            floor += flows[n, 0] if period < holds[n, 0] else 0
            ceiling += flows[n, 1] if period >= holds[n, 1] else 0
        low = math.ceil(min(max(least[period] - _ROUNDING, floor), ceiling))
        high = math.floor(min(max(most[period] + _ROUNDING, floor), ceiling))
        lower[period], upper[period] = min(low, high), max(low, high)
    return lower, upper
