"""Checks that the server serves the plant that the controller has a model of."""

from collections.abc import Mapping

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes

from controller.live.feed import value_of
from controller.live.link import Link, LinkError
from twin.errors import InputError
from twin.signals import Signal, Writer

_MAX_LISTED = 5


def mismatch(problems: list[str]) -> InputError:
    more = [f"and {len(problems) - _MAX_LISTED} more"] if len(problems) > _MAX_LISTED else []
    return InputError(
        f"the server has another plant: {'; '.join(problems[:_MAX_LISTED] + more)}. "
        "Give `control` the same PLANT and --copies as `serve`."
    )


async def check_match(link: Link, signals: Mapping[str, Signal]) -> float:
    """Returns the server's shortest period, in s.

    Raises InputError if nodes or levels differ, or if we would plan beyond the server's limits.
    """
    setpoints = [signal for signal in signals.values() if signal.writer is Writer.SETPOINT]
    tanks = {key: s.limits for key, s in signals.items() if s.limits and s.path[1] != "Machines"}
    properties = [f"{s.id}.Levels" for s in setpoints] + [f"{key}.EURange" for key in tanks]
    found = await link.read([*signals, *properties])
    unknown = ua.StatusCode(ua.UInt32(StatusCodes.BadNodeIdUnknown))
    missing = {signal.path for key, signal in signals.items() if found[key].StatusCode == unknown}
    served = {
        signal.path[:depth]
        for signal in signals.values()
        if signal.path not in missing
        for depth in range(len(signal.path))
    }
    # Name a missing cell or machine once, rather than each of its nodes.
    roots = {
        next(path[:depth] for depth in range(1, len(path) + 1) if path[:depth] not in served)
        for path in missing
    }
    problems = [f"it has no {'.'.join(path)}" for path in sorted(roots)]
    for signal in setpoints:
        levels = value_of(found[f"{signal.id}.Levels"])
        theirs = levels if isinstance(levels, tuple) else ()
        if signal.path not in missing and set(theirs) != set(signal.choices):
            problems.append(f"{signal.id} takes {list(theirs)}, not {list(signal.choices)}")
    for key, (low, high) in tanks.items():
        allowed = (found[f"{key}.EURange"].Value or ua.Variant()).Value
        if isinstance(allowed, ua.Range) and (low < allowed.Low or high > allowed.High):
            problems.append(
                f"{key} is limited to {allowed.Low:g} to {allowed.High:g} {signals[key].unit}, "
                f"not {low:g} to {high:g}"
            )
    if problems:
        raise mismatch(problems)

    periods = [value_of(found[f"{cell}.Period"]) for cell in {s.path[0] for s in setpoints}]
    periods_s = [period for period in periods if isinstance(period, float) and period > 0]
    if not periods_s:
        raise LinkError("the server has no sample yet")
    return min(periods_s)
