"""Finds the period with which a signal repeats itself, and where a machine stood still."""

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from twin.calibration.observed import Flags, runs_of
from twin.cycle import Floats

FEWEST_ROWS_A_CYCLE, FEWEST_CYCLES = 4, 6
_MOST_ROWS = 2**16  # the busiest so many are searched
_FINER = 8  # lags between two rows
_AS_GOOD = 0.88  # a shorter period wins if it matches this well beside the best
_CHANCE = 6  # standard errors of a match by chance
_MULTIPLES = (2, 4, 8)
_QUIET, _NO_PEAK = 0.05, 0.3  # of the signal's range, above its floor


def find_period(signal: Floats, longest: float = np.inf) -> float | None:
    """In rows, or None if nothing repeats. NaN is a gap.

    The match at a lag is the squared difference there, beside its mean over all shorter lags
    (de Cheveigne and Kawahara's YIN), so that breaks and slow drifts do not count as a match.
    """
    signal = _busiest(signal)
    known = np.isfinite(signal)
    count = int(known.sum())
    if count < FEWEST_CYCLES * FEWEST_ROWS_A_CYCLE or not np.ptp(signal[known]):
        return None
    centred = np.where(known, signal - signal[known].mean(), 0.0)
    size = 2 * fft.next_fast_len(len(signal) + 1, real=True)
    values, squares, mask = (fft.rfft(each, size) for each in (centred, centred**2, known * 1.0))

    def by_lag(spectrum: Floats) -> Floats:
        return fft.irfft(spectrum, size * _FINER)[1 : _FINER * count // 2] * _FINER

    pairs = by_lag(np.abs(mask) ** 2)
    difference = 2 * by_lag((squares * mask.conj()).real - np.abs(values) ** 2)
    difference /= np.maximum(pairs, 1)
    lags = np.arange(1, len(pairs) + 1) / _FINER
    # Noise has no difference at lag zero, which must not make the next lags look poor.
    difference[: _FINER - 1] = difference[_FINER - 1]
    match = 1 - difference * np.arange(1, len(lags) + 1) / np.maximum(np.cumsum(difference), 1e-300)
    match[pairs < count / 8] = 0
    peaks = 1 + np.flatnonzero((match[1:-1] > match[:-2]) & (match[1:-1] >= match[2:]))
    peaks = peaks[lags[peaks] >= FEWEST_ROWS_A_CYCLE]
    peaks = peaks[lags[peaks] <= min(longest, count / FEWEST_CYCLES)]
    if not len(peaks) or match[peaks].max() < _CHANCE / np.sqrt(count):
        return None
    period = float(lags[peaks[match[peaks] >= _AS_GOOD * match[peaks].max()][0]])
    # The ripples on a broad peak are peaks too, so climb to its top. Then refine it on multiples.
    for multiple, reach in ((1, period / 6), *((multiple, 1.0) for multiple in _MULTIPLES)):
        near = np.flatnonzero(np.abs(lags - multiple * period) <= reach)
        if len(near) and match[near].max() > match[peaks].max() / 2:
            period = float(lags[near[match[near].argmax()]]) / multiple
    return period


def find_cycle(signal: Floats, filed: float) -> float | None:
    """As `find_period`. Stops can repeat too, and then the period nearer to `filed` is taken."""
    floor, top = np.nanquantile(signal, (0.002, 0.99))
    busy = signal.copy()
    for start, stop in runs_of(signal <= floor + _QUIET * (top - floor)):
        if stop - start > filed / 2:
            busy[start:stop] = np.nan
    searched = (signal, busy) if np.isnan(busy).sum() > np.isnan(signal).sum() else (signal,)
    periods = filter(None, map(find_period, searched))
    return min(periods, key=lambda period: abs(np.log(period / filed)), default=None)


def find_periods(signal: Floats, most: int, longest: float) -> list[float]:
    """The periods in a sum of cycles, the strongest first."""
    periods: list[float] = []
    signal = _busiest(signal)
    rows = np.arange(len(signal))
    while len(periods) < most and (period := find_period(signal, longest)):
        ratios = (max(period, other) / min(period, other) for other in periods)
        if any(abs(ratio - round(ratio)) < 0.01 * ratio for ratio in ratios):
            break
        periods.append(period)
        signal = signal - np.interp(rows - period, rows, signal, left=np.nan)
    return periods


def standing_still(signal: Floats, period: float) -> Flags:
    """Where the signal lies at its floor for longer than any phase of a cycle does."""
    floor, top = np.nanquantile(signal, (0.002, 0.99))
    quiet = floor + _QUIET * (top - floor)
    # A whole cycle without a peak is a stop, and shows how noisy the floor is.
    peaks = maximum_filter1d(np.nan_to_num(signal, nan=np.inf), round(period) + 2)
    if (stopped := peaks <= floor + _NO_PEAK * (top - floor)).any():
        usual, high = np.quantile(signal[stopped], (0.5, 0.9))
        quiet = max(quiet, usual + 4 * (high - usual))
    runs = runs_of(signal <= quiet)
    lengths = runs[:, 1] - runs[:, 0]
    cycles = (np.isfinite(signal).sum() - lengths[lengths > period].sum()) / period
    in_each_cycle = lengths[lengths <= period]
    longest = 1.25 * in_each_cycle.max(initial=0) if len(in_each_cycle) > cycles / 2 else 0
    if longest:
        longest = min(longest, 1.25 * float(np.quantile(in_each_cycle, 0.9)), period)
    flags = np.zeros(len(signal), dtype=bool)
    for start, stop in runs[lengths > longest + 2]:
        flags[start:stop] = True
    return flags


def _busiest(signal: Floats) -> Floats:
    starts = range(0, max(1, len(signal) - _MOST_ROWS // 2), _MOST_ROWS // 2)
    parts = (signal[start : start + _MOST_ROWS] for start in starts)
    return max(parts, key=lambda part: float(np.nansum(np.abs(np.diff(part)))))
