"""Where a machine was in its cycle in each interval: from its position signal, or tracked."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from twin.calibration.findings import tidy
from twin.calibration.observed import Flags, Rows, runs_of, widened
from twin.calibration.period import FEWEST_CYCLES, find_cycle, find_period, standing_still
from twin.calibration.regression import Interval, quantile
from twin.cycle import Floats

_CYCLES_A_WINDOW, _FEWEST_ROWS_A_WINDOW = 8, 128
_BINS_A_ROW, _MOST_BINS = 32, 4096
_ROUNDS = 4
_IN_STEP = 0.2  # of a row: windows that agree so well share one position
_MISFIT = 6  # times the usual squared error
_LEAST_EXPLAINED = 0.6
_SHORT_GAP = 3  # rows, across which a cycle is taken to go on


@dataclass(frozen=True)
class Clock:
    cycle_s: float
    period: Interval  # as found; `cycle_s` is this with no more digits than it deserves
    position_s: Floats  # at the start of each interval; NaN where unknown
    running: Floats  # 1 or 0; NaN where unknown
    advance_s: float  # in one interval of running
    explained: float = 1.0  # the share of a tracked signal's variance that repeats


def from_positions(start_s: Floats, end_s: Floats, step_s: float) -> Clock | None:
    """None unless the position goes round, in steps that are short beside the cycle."""
    moves = end_s - start_s
    forward = moves[moves > 0]
    if len(forward) < FEWEST_CYCLES:
        return None
    # A mean, since a position in whole seconds may stand for a row and then jump.
    usual = float(np.median(forward))
    advance_s = float(forward[forward < 2.5 * usual].mean())
    wraps = (moves < 0) & (end_s <= 1.5 * advance_s)
    if wraps.sum() < 2 or wraps.sum() > len(forward) / 2 or not 0.5 < advance_s / step_s < 2:
        return None
    lengths = advance_s - moves[wraps]
    # A cycle that was cut short says nothing about the others.
    typical = float(np.quantile(lengths, 0.5, method="nearest"))
    lengths = lengths[np.abs(lengths - typical) <= 0.25 * typical]
    error = lengths.std() / math.sqrt(max(1, len(lengths) - 1))
    period = Interval(float(lengths.mean()), quantile(max(1, len(lengths) - 1)) * float(error))
    running = np.where(wraps | (np.abs(moves - advance_s) < 0.75 * advance_s), 1.0, np.nan)
    running[moves == 0] = 0
    position_s = np.where(np.isnan(running), np.nan, start_s)
    cycle_s = tidy(period.value, max(period.half_width, 1e-7))
    return Clock(cycle_s, period, position_s, running, advance_s)


def tracked(signal: Floats, running: Floats | None, filed_s: float, step_s: float) -> Clock | None:
    """From a signal that repeats, with position zero at any one point. None if none repeats.

    Each window of a few cycles is matched to the mean cycle, so stops and drift do no harm.
    """
    if running is None:
        period = find_cycle(signal, filed_s / step_s)
    else:
        period = find_period(np.where(running == 1, signal, np.nan))
    if period is None:
        return None
    if running is None:
        running = np.where(np.isnan(signal), np.nan, ~standing_still(signal, period))
    known = np.isfinite(signal + running)
    turning = widened(np.abs(np.diff(running, prepend=running[0])) > 0, 1, 1)
    running = np.where(turning, np.nan, running)
    windows = _windows(known, running, turning, period)
    if not len(windows):
        return None
    rows = np.concatenate([np.arange(start, stop) for _, start, stop in windows])
    owner = np.repeat(np.arange(len(windows)), windows[:, 2] - windows[:, 1])
    rows, owner = rows[known[rows]], owner[known[rows]]
    values, runs, middles = signal[rows], windows[:, 0], windows[:, 1:].mean(axis=1)
    shifts, good = None, np.ones(len(windows), dtype=bool)
    found = Interval(period)
    for _ in range(_ROUNDS):
        turns = (rows - middles[owner]) / period
        shifts, errors = _match(values, turns, owner, shifts, good, period)
        good = errors <= _MISFIT * np.median(errors) + 0.01 * values.var()
        found = _refined(period, shifts[good], middles[good], runs[good])
        period = found.value
    cycle_s = tidy(period * step_s, found.half_width * step_s)
    period = cycle_s / step_s
    # Counted from row zero, windows of one run have the same shift, unless the cycle drifts.
    shifts, errors = _match(values, rows / period, owner, None, good, period)
    shifts, errors = _match(values, rows / period, owner, shifts, good, period)
    good = errors <= _MISFIT * np.median(errors) + 0.01 * values.var()
    explained = 1 - float(np.median(errors)) / float(values.var())
    if explained < _LEAST_EXPLAINED:
        return None
    position_s = np.full(len(signal), np.nan)
    shifts = np.where(good, _in_step(shifts, runs, period), np.nan)
    position_s[rows] = (rows / period + shifts[owner]) % 1 * cycle_s
    running = np.where((running == 1) & np.isnan(position_s), np.nan, running)
    return Clock(cycle_s, found.times(step_s), position_s, running, step_s, explained)


def _windows(known: Flags, running: Floats, turning: Flags, period: float) -> Rows:
    """Rows of (run, start, stop). A run is a stretch without a stop or a gap."""
    going = (running == 1) & known
    for start, stop in runs_of(~known):
        if 0 < start < stop < len(going) and stop - start <= _SHORT_GAP:
            going[start:stop] = going[start - 1] and going[stop]
    width = max(_CYCLES_A_WINDOW * period, _FEWEST_ROWS_A_WINDOW)
    windows = []
    for run, (start, stop) in enumerate(runs_of(going & ~turning)):
        if (length := stop - start) >= period:
            count = max(int(length / width), min(3, int(length / period / 2)), 1)
            edges = np.linspace(start, stop, count + 1).astype(int)
            windows += [(run, *edges[n : n + 2]) for n in range(count)]
    return np.array(windows, dtype=np.intp)


def _match(
    values: Floats, turns: Floats, owner: Rows, shifts: Floats | None, good: Flags, period: float
) -> tuple[Floats, Floats]:
    """Each window's best shift against the mean cycle, in turns, and its mean squared error."""
    bins, count = min(_MOST_BINS, round(_BINS_A_ROW * period)), len(good)
    sizes = np.bincount(owner, minlength=count)
    chosen = owner == np.argmax(sizes * good) if shifts is None else good[owner]
    placed = turns if shifts is None else turns + shifts[owner]
    at = np.rint(placed[chosen] * bins).astype(int) % bins
    hits = np.bincount(at, minlength=bins)
    filled = np.flatnonzero(hits)
    means = np.bincount(at, values[chosen], bins)[filled] / hits[filled]
    template = np.interp(np.arange(bins), filled, means, period=bins)
    cells = owner * bins + np.rint(turns * bins).astype(int) % bins
    cost = np.zeros((count, bins))
    for weights, against in ((values, -2 * template), (None, template**2)):
        folded = np.bincount(cells, weights, count * bins).reshape(count, bins)
        cost += fft.irfft(fft.rfft(folded).conj() * fft.rfft(against), bins)
    errors = (cost.min(axis=1) + np.bincount(owner, values**2, count)) / np.maximum(sizes, 1)
    return cost.argmin(axis=1) / bins, np.maximum(errors, 0.0)


def _refined(period: float, shifts: Floats, middles: Floats, runs: Rows) -> Interval:
    """The period, from the turns made between neighbouring windows of one run."""
    together = np.diff(runs) == 0
    spans = np.diff(middles)[together]
    if len(spans) < 2:
        return Interval(period, 0.5)
    turns = spans / period + (np.diff(shifts)[together] - spans / period + 0.5) % 1 - 0.5
    found = float(spans.sum() / turns.sum())
    # As if the slips added up, which they do where cycles vary in length.
    slips = spans - turns * found
    error = quantile(len(spans) - 1) * math.sqrt(len(spans)) * float(slips.std(ddof=1))
    resolution = max(1 / _BINS_A_ROW, period / _MOST_BINS) * math.sqrt(len(np.unique(runs)))
    return Interval(found, math.hypot(error, resolution) / float(turns.sum()))


def _in_step(shifts: Floats, runs: Rows, period: float) -> Floats:
    shifts = shifts.copy()
    for part in np.split(shifts, 1 + np.flatnonzero(np.diff(runs))):
        apart = (part - part[0] + 0.5) % 1 - 0.5
        usual = np.quantile(apart, 0.5, method="nearest")
        if np.abs(apart - usual).max() * period <= _IN_STEP:
            part[:] = part[0] + usual
    return shifts
