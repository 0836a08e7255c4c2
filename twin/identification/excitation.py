"""Refuses a record that cannot show how its output follows its input, and says why."""

import numpy as np

from twin.errors import InputError
from twin.identification.series import MOVE_SHARE, SHORTEST_STRETCH, Series

FEWEST_ROWS = 100
FEWEST_MOVES = 6
_LARGEST = 1e15
_LAGS, _PROBES, _THIRD_SHARE = 24, 2000, 0.02
_GOLDEN = 0.618
_REMEDY = "Record a time in which it switches often, for both short and long times."


def require_excitation(series: Series) -> None:
    """Raises InputError unless a model can be fitted on one part and judged on another."""
    require_change(series, FEWEST_ROWS)
    if len(series.moves) < FEWEST_MOVES:
        raise InputError(
            f"too little excitation: the input's moves by {MOVE_SHARE:.0%} of its range number "
            f"{len(series.moves)}, and fitting and testing need {FEWEST_MOVES}. {_REMEDY}"
        )
    if _is_one_tone(series):
        raise InputError(
            "too little excitation: the input is one ramp or one frequency, which cannot tell a "
            f"delay from a lag. {_REMEDY}"
        )


def require_change(series: Series, fewest_rows: int = SHORTEST_STRETCH) -> None:
    """Raises InputError unless a model can be judged on the series."""
    if series.known < fewest_rows:
        raise InputError(
            f"too few rows: {series.known} have both values, in stretches of {SHORTEST_STRETCH} "
            f"or more without a gap, and {fewest_rows} are needed. Give a longer record, or "
            "--on-change if values are logged only when they change."
        )
    for name, column, remedy in (
        ("input", series.inputs, f"Check the column. {_REMEDY}"),
        ("output", series.outputs, "Check the column, and the meter."),
    ):
        low, high = float(np.nanmin(column)), float(np.nanmax(column))
        if (size := max(abs(low), abs(high))) > _LARGEST:
            raise InputError(
                f"the {name} reaches a size of {size:g}; the limit is {_LARGEST:g}. "
                "If that marks a bad value, empty those cells."
            )
        if high - low <= max(1e-9 * size, 1 / _LARGEST):
            raise InputError(f"too little excitation: the {name} is constant at {low:g}. {remedy}")


def _is_one_tone(series: Series) -> bool:
    """Whether the input's Hankel matrix has rank two: it excites no model with a third number."""
    # An uneven stride, lest a square wave be seen only where it looks like a sine.
    stride = min(_GOLDEN * float(np.median(np.diff(series.moves))), series.longest / _LAGS / 2)
    lags = (np.arange(_LAGS) * max(1.0, stride)).astype(np.int64)
    starts = np.arange(0, len(series) - lags[-1], 1 + 2 * (len(series) // _PROBES))
    hankel = series.inputs[starts[:, None] + lags]
    hankel = hankel[~np.isnan(hankel).any(axis=1)]
    if len(hankel) < _LAGS:
        return False
    sizes = np.linalg.svd(hankel - hankel.mean(axis=0), compute_uv=False)
    return bool(sizes[2] < _THIRD_SHARE * sizes[0])
