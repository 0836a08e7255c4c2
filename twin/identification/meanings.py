"""What a user can say about a fit: what the columns stand for, and the order."""

from enum import StrEnum

MAX_ORDER = 6


class Sampling(StrEnum):
    """What a row's output is. Its input is always in force until the next row."""

    INSTANT = "instant"
    MEAN_BEFORE = "mean-before"  # of the period that ends at the row, as in a trace
    MEAN_AFTER = "mean-after"


class InputKind(StrEnum):
    LEVEL = "level"  # one of an actuator's levels
    POWER = "power"  # the plant file's static power
    POSITION = "position"  # seconds into a machine's cycle


class PowerUnit(StrEnum):
    W = "W"
    KW = "kW"
    MW = "MW"
