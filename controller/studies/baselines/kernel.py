"""One supply under its switches, compiled, for trying thousands of bands.

It follows `twin.physics`, `twin.drive` and `twin.interlocks` for as long as every limit holds.
Amounts are litres, and `stock` is what the receiver or the clean tank holds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.compiled import compiled
from twin.cycle import Floats

# Rounding decides whether a stock this close to a threshold trips the switch, so such a band
# could behave otherwise on the twin. As a share of the stock.
_TIE = 1e-10


class Tanks(NamedTuple):
    """Limits include the twin's tolerance. Air has a return tank that never binds."""

    initial: float
    low: float
    high: float
    full: float  # where delivery stops
    return_initial: float
    return_low: float
    return_high: float
    return_delay_steps: int
    leak_share_empty: float
    leak_share_per_l: float
    price_kj_l: float


class Drives(NamedTuple):
    """One entry for each actuator. Energy is for a period; dwell times are in periods."""

    off_kj: Floats
    on_kj: Floats
    factor_empty: Floats  # of the power while on
    factor_per_l: Floats
    start_kj: Floats
    min_on: NDArray[np.int64]
    min_off: NDArray[np.int64]
    between_starts: NDArray[np.int64]


class Load(NamedTuple):
    """What a run asks of a supply, whoever drives it. In litres a step."""

    demand: Floats  # (periods * steps)
    leak: Floats  # (periods), at the reference pressure
    delivery: Floats  # (periods, actuators), at the highest level


@compiled
def try_band(band: Floats, tanks: Tanks, drives: Drives, load: Load) -> tuple[int, float]:
    """The periods that `band` (actuators, 2) keeps within limits, and its corrected energy in kJ.

    The energy is infinite unless it lasts the whole run.
    """
    demand, leak, delivery = load
    periods, count = delivery.shape
    steps = len(demand) // periods
    asked, on = np.zeros(count, np.bool_), np.zeros(count, np.bool_)
    free_at, start_at = np.zeros(count, np.int64), np.zeros(count, np.int64)
    stock, returned, energy_kj = tanks.initial, tanks.return_initial, 0.0
    for period in range(periods):
        tripped = stock >= tanks.full or returned <= 0
        offered = 0.0
        for n in range(count):
            if min(abs(stock - band[n, 0]), abs(stock - band[n, 1])) < _TIE * stock:
                return period, np.inf
            asked[n] = stock <= band[n, 0] or (asked[n] and stock < band[n, 1])
            if on[n] and (tripped or (not asked[n] and period >= free_at[n])):
                on[n] = False
                free_at[n] = max(period + drives.min_off[n], start_at[n])
            elif not on[n] and asked[n] and not tripped and period >= free_at[n]:
                on[n] = True
                free_at[n] = period + drives.min_on[n]
                start_at[n] = period + drives.between_starts[n]
                energy_kj += drives.start_kj[n]
            if on[n]:
                offered += delivery[period, n]
        kept = 1 - leak[period] * tanks.leak_share_per_l
        lost = leak[period] * tanks.leak_share_empty
        total = stock / 2
        for step in range(period * steps, (period + 1) * steps):
            delivered = offered
            if stock >= tanks.full or returned < offered:
                delivered = 0.0 if stock >= tanks.full else returned
            stock = stock * kept + (delivered - lost - demand[step])
            back = step - tanks.return_delay_steps
            returned += (demand[back] if back >= 0 else 0.0) - delivered
            if stock < tanks.low or stock > tanks.high:
                return period, np.inf
            if returned < tanks.return_low or returned > tanks.return_high:
                return period, np.inf
            total += stock
        mean = (total - stock / 2) / steps
        for n in range(count):
            factor = max(0.0, drives.factor_empty[n] + drives.factor_per_l[n] * mean)
            energy_kj += drives.on_kj[n] * factor if on[n] else drives.off_kj[n]
    return periods, energy_kj - tanks.price_kj_l * (stock - tanks.initial)
