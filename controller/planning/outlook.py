"""What is believed of one supply at the instant when a plan begins.

Each store is counted as a *stock* in litres that the actuators raise and the machines lower. A
tank that the pumps drain is mirrored for that: its stock is minus what it holds.
"""

from dataclasses import dataclass

from twin.cycle import Floats
from twin.interlocks import Lock
from twin.supply import Store

EXPECTED, MOST, RESERVE, LEAST, IDLE = range(5)
"""The drain curves. MOST and LEAST allow for all that is uncertain. RESERVE is MOST with every
stopped machine restarting, and IDLE is LEAST with every machine stopping."""


@dataclass(frozen=True)
class Outlook:
    """Curves begin at the plan's start, have a point a step, and cover at least the horizon."""

    locks: tuple[Lock, ...]
    stock_l: Floats  # [store]
    drains_l: Floats  # [store, curve, step]: machines and leak, cumulative
    gains: Floats  # [(expected, least, most), actuator]: delivery as a share of the plant file's
    margins_l: Floats  # [store, (low, high)]: how far inside the limits to plan
    mean_drain_l_s: float  # of the first store
    leak_per_s: float = 0.0  # the extra leak in L/s for each litre of stock
    unavailable: int = 0  # a lineup of the actuators that are out of service, and so locked off


def stock_of(store: Store, reading: float) -> float:
    return store.sign * store.litres_per_unit * reading


def stock_limits(store: Store) -> tuple[float, float]:
    ends = stock_of(store, store.low), stock_of(store, store.high)
    return min(ends), max(ends)
