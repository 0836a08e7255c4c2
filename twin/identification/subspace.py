"""The poles of a model of a given order, by N4SID from SIPPY."""

import io
import warnings
from contextlib import redirect_stdout

import numpy as np

from twin.identification.extra import sippy
from twin.identification.model import Section, sections_of
from twin.identification.series import Series

_HORIZON, _MOST_ROWS, _ROWS_PER_LAG = 20, 3000, 6
_FASTEST, _SLOWEST = 0.01, 1 - 1e-6  # sizes of a pole, from one row to the next


def subspace_sections(series: Series, order: int, delay_rows: int) -> tuple[Section, ...] | None:
    """From the one stretch in which the input moves most. None if that cannot give this order."""
    series = series.busiest(_MOST_ROWS, windows=1)
    if not series.known:
        return None
    moves = np.diff(np.searchsorted(series.moves, series.stretches)).ravel()
    start, stop = series.stretches[moves.argmax()]
    outputs = series.outputs[start + delay_rows : stop]
    inputs = series.inputs[start : start + len(outputs)]
    horizon = min(_HORIZON, len(outputs) // _ROWS_PER_LAG)
    if horizon <= order or not (np.ptp(inputs) and np.ptp(outputs)):
        return None
    # The library prints and warns about its Kalman gain, which is not used here.
    with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        try:
            found = sippy().system_identification(
                outputs - outputs.mean(),
                inputs - inputs.mean(),
                "N4SID",
                SS_f=horizon,
                SS_fixed_order=order,
                SS_D_required=True,
            )
            poles = np.linalg.eigvals(found.A).astype(complex)
        except np.linalg.LinAlgError:
            return None
    return sections_of(_stable_rates(poles) / series.period_s)


def _stable_rates(poles: np.ndarray) -> np.ndarray:
    """Unstable poles are mirrored. Negative ones exist only in discrete time, and become fast."""
    sizes = np.maximum(np.abs(poles), _FASTEST)
    sizes = np.clip(np.minimum(sizes, 1 / sizes), _FASTEST, _SLOWEST)
    negative = (poles.imag == 0) & (poles.real <= 0)
    rates: np.ndarray = np.where(negative, np.log(_FASTEST), np.log(sizes) + 1j * np.angle(poles))
    return rates
