"""From the plant file's demand curves to the drains that a store must really be ready for."""

from typing import NamedTuple

from controller.planning.outlook import EXPECTED, IDLE, LEAST, MOST, RESERVE
from twin.compiled import compiled
from twin.cycle import Floats


class Belief(NamedTuple):
    """Rates are in litres a step."""

    factor: float  # on the machines' draw
    leak: float
    doubt: float  # how wrong the rate of drain may be
    reserve: float  # a rise in it to be ready for
    short_l: float  # how much less the stock may be when the plan begins
    over_l: float  # and how much more


class Timing(NamedTuple):
    """In steps from the present sample."""

    plan: int  # when the plan begins
    reaction: int  # when an actuator that is asked for at the next sample delivers
    unchecked: int  # for how long a wrong rate can go unanswered


@compiled
def project(
    curves_l: Floats,
    belief: tuple[float, float, float, float, float, float],
    timing: tuple[int, int, int],
    capacity: float,
    drains_l: Floats,
) -> tuple[float, float]:
    """Fill `drains_l[curve, step]`, which begins with the plan.

    Returns the drain until then, and how much more stock than expected a start may need.
    """
    factor, leak, doubt, reserve, short_l, over_l = belief
    plan, reaction, unchecked = timing
    before_l = factor * curves_l[EXPECTED, plan] + leak * plan
    # A machine that restarts may well draw all that its file says.
    extra_factor = max(factor, 1.0)
    needed_l = expected_need_l = -before_l
    for column in range(drains_l.shape[1]):
        step = plan + column
        steady_l, unanswered = leak * step - before_l, min(step, unchecked)
        filed_l = curves_l[EXPECTED, step]
        expected_l = drains_l[EXPECTED, column] = factor * filed_l + steady_l
        more_l = expected_l + doubt * unanswered + short_l
        drains_l[MOST, column] = more_l + extra_factor * (curves_l[MOST, step] - filed_l)
        more_l += extra_factor * (curves_l[RESERVE, step] - filed_l) + reserve * unanswered
        drains_l[RESERVE, column] = more_l
        less_l = steady_l - doubt * unanswered - over_l
        drains_l[LEAST, column] = factor * curves_l[LEAST, step] + less_l
        drains_l[IDLE, column] = factor * curves_l[IDLE, step] + less_l
        recovered_l = capacity * max(0, step - reaction)
        needed_l = max(needed_l, more_l - recovered_l)
        expected_need_l = max(expected_need_l, expected_l - recovered_l)
    return before_l, needed_l - expected_need_l
