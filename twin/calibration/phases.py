"""Finds where a cycle's phases begin: near the file's if they fit, and else from the signal."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from twin.calibration.findings import tidy
from twin.calibration.fold import Fold
from twin.calibration.regression import Chunk, Fit, Interval, regress
from twin.cycle import Floats

MOST_PHASES = 32  # whose edges are fitted
_MORE_PHASES = 12  # than the file has
_GOOD_MISFIT = 0.02
_WORTH_A_PHASE = 0.7  # each new phase must leave at most this share of the misfit
_NUDGES = 4
_MOST_CUTS, _SHIFTS = 256, 256
_SAME_RATE = 0.02  # of the range: such a step does not show where it is
_CHUNK_ROWS = 16_384
_EDGE_BLUR = 1 / 64  # of a row: half the step in which edges are rounded and positions tracked


@dataclass(frozen=True)
class Phases:
    edges_s: Floats  # where each starts, on the clock
    durations: list[Interval]  # as found, before rounding
    same_as_filed: bool  # phase n is still the file's phase n


def find_phases(fold: Fold, durations_s: Floats, rates: Floats, *, anchored: bool) -> Phases:
    """`durations_s` and `rates` are the file's. If `anchored`, the first edge is position zero."""
    filed = np.append(0, np.cumsum(durations_s)[:-1]) * fold.cycle_s / durations_s.sum()
    if not anchored:
        filed = filed + _best_shift(fold, filed, rates)
    if len(filed) > MOST_PHASES:
        return Phases(filed, [Interval(d) for d in _durations(fold, filed)], True)
    start, edges = filed, _searched(fold, filed, anchored)
    misfit = fold.misfit(edges)
    for cut in _partitions(fold, len(filed), anchored) if misfit > _GOOD_MISFIT else ():
        polished = _searched(fold, cut, anchored)
        needed = misfit * _WORTH_A_PHASE ** min(2, max(1, len(cut) - len(edges)))
        if (found := fold.misfit(polished)) < needed:
            start, edges, misfit = cut, polished, found
        if misfit <= _GOOD_MISFIT:
            break
    if start is not filed and not anchored:
        first = _first_phase(fold, edges, filed, rates)
        start, edges = (np.append(e[first:], e[:first] + fold.cycle_s) for e in (start, edges))
    return _rounded(fold, start, edges, anchored, len(edges) == len(filed))


def fit_rates(fold: Fold, edges_s: Floats, *, anchored: bool) -> list[Interval]:
    """Each phase's rate. An edge that is a little off mixes some of a neighbour's into it."""
    fit, rows = _regress(fold, fold.columns(edges_s)), edges_s / fold.window.width_s
    found = [fit.at(index) for index in range(len(edges_s))]
    if anchored and np.allclose(rows, np.rint(rows)):
        return found
    steps = sum(np.abs(fit.values - np.roll(fit.values, side)) for side in (-1, 1))
    mixed = steps * _EDGE_BLUR * fold.window.width_s / _durations(fold, edges_s)
    return [
        Interval(f.value, math.hypot(f.half_width, m)) for f, m in zip(found, mixed, strict=True)
    ]


def _regress(fold: Fold, columns: Floats) -> Fit:
    def chunks() -> Iterator[Chunk]:
        for start in range(0, len(fold.values), _CHUNK_ROWS):
            rows = slice(start, start + _CHUNK_ROWS)
            yield Chunk(columns[fold.bins[rows]], fold.values[rows])

    return regress(chunks, columns.shape[1])


def _durations(fold: Fold, edges_s: Floats) -> Floats:
    return np.diff(edges_s, append=edges_s[0] + fold.cycle_s)


def _best_shift(fold: Fold, edges_s: Floats, rates: Floats) -> float:
    """The shift at which the file's profile is most like the signal."""
    shifts = np.arange(_SHIFTS) * fold.cycle_s / _SHIFTS
    weighted = fold.counts * (fold.means - fold.values.mean())
    return float(max(shifts, key=lambda shift: weighted @ fold.shown(edges_s + shift, rates)))


def _searched(fold: Fold, start: Floats, anchored: bool) -> Floats:
    """An edge can stick where one row meets the next, so each is also tried a little further on."""
    edges, moves = _polished(fold, start, anchored), np.eye(len(start))[int(anchored) :]
    for _ in range(_NUDGES if len(moves) else 0):
        if not (misfit := fold.misfit(edges)):
            break
        tries = (edges + way * fold.window.width_s / 3 * move for move in moves for way in (-1, 1))
        nudged = _polished(fold, min(tries, key=fold.misfit), anchored)
        if fold.misfit(nudged) >= 0.95 * misfit or _durations(fold, nudged).min() <= 0:
            break
        edges = nudged
    return edges


def _polished(fold: Fold, start: Floats, anchored: bool, *, rigid: bool = False) -> Floats:
    """The nearest edges that fit best. If `rigid`, they move only together."""
    moves = np.ones((len(start), 1)) if rigid else np.eye(len(start))
    moves = moves[:, int(anchored) :]
    count, root, width_s = moves.shape[1], np.sqrt(fold.counts), fold.window.width_s
    if not count or len(start) == 1:
        return start
    # A slight pull to the start holds an edge that the signal does not show.
    pull = 0.01 * float(fold.values.std()) / width_s

    def errors(x: Floats) -> Floats:
        shown = fold.shown(start + moves @ (x[:count] - width_s), x[count:])
        return np.append(root * (shown - fold.means), pull * (x[:count] - width_s))

    first = np.append(np.full(count, width_s), fold.best_rates(start))
    edges: Floats = start + moves @ (least_squares(errors, first, max_nfev=40).x[:count] - width_s)
    return edges if _durations(fold, edges).min() > width_s / 4 else start


def _partitions(fold: Fold, filed: int, anchored: bool) -> Iterator[Floats]:
    """The best steps through the signal, by dynamic programming: `filed` of them, then more."""
    width_s, cycle_s = fold.window.width_s, fold.cycle_s
    count = min(_MOST_CUTS, math.ceil(cycle_s / width_s - 1e-6))
    middles = (fold.positions_s + fold.window.end_s - width_s / 2) % cycle_s
    cuts = np.arange(count) * cycle_s / count
    means = np.interp(cuts + cycle_s / count / 2, middles, fold.means, period=cycle_s)
    first = 0 if anchored else int(np.abs(means - np.roll(means, 1)).argmax())
    sums, squares = (np.append(0, np.cumsum(np.roll(means, -first) ** n)) for n in (1, 2))
    lengths = np.arange(count + 1) - np.arange(count + 1)[:, None]
    cost = squares - squares[:, None] - (sums - sums[:, None]) ** 2 / np.maximum(lengths, 1)
    cost[lengths < 1] = np.inf
    best, choices = cost[0], []
    for phases in range(2, min(count, MOST_PHASES, filed + _MORE_PHASES) + 1):
        totals = best[:, None] + cost
        best = totals.min(axis=0)
        choices.append(totals.argmin(axis=0))
        if phases >= filed:
            starts = [count]
            for choice in reversed(choices):
                starts.append(int(choice[starts[-1]]))
            yield (first + np.array([0, *starts[:0:-1]])) * cycle_s / count


def _first_phase(fold: Fold, edges_s: Floats, filed_s: Floats, rates: Floats) -> int:
    """Which of the new phases is the file's first."""
    if len(edges_s) == len(filed_s) and np.ptp(rates):
        found = fold.best_rates(edges_s)
        return max(range(len(found)), key=lambda n: float(np.roll(found, -n) @ rates))
    half = fold.cycle_s / 2
    return int(np.abs((edges_s - filed_s[0] + half) % fold.cycle_s - half).argmin())


def _rounded(fold: Fold, start: Floats, edges_s: Floats, anchored: bool, same: bool) -> Phases:
    """The edges with no more digits than their intervals allow."""
    count, width_s, rates = len(edges_s), fold.window.width_s, fold.best_rates(edges_s)
    # Over a quarter of a row, since the slope jumps where an edge passes from one row to the next.
    steps = np.eye(count) * width_s / 4
    slopes = [fold.shown(edges_s + s, rates) - fold.shown(edges_s - s, rates) for s in steps]
    hidden = np.abs(rates - np.roll(rates, 1)) <= _SAME_RATE * np.ptp(rates)
    free = ~hidden & (np.arange(count) >= anchored)
    fit = _regress(fold, np.column_stack((np.transpose(slopes) * free, fold.columns(edges_s))))

    def apart(first: int, second: int) -> float:
        """The half-width of the time between two edges."""
        weights = np.zeros(2 * count)
        weights[first] -= free[first]
        weights[second] += free[second]
        # A step shows in which row it is, even where it does not show where in the row.
        found = min(fit.of(weights).half_width * width_s / 2, width_s)
        return max(found, width_s / 16)

    widths = [apart(n, (n + 1) % count) for n in range(count)]
    unseen = (hidden | np.roll(hidden, -1)) & (count > 1)
    edges_s = np.where(hidden, start, edges_s)
    pairs = zip(_durations(fold, edges_s), np.where(unseen, np.inf, widths), strict=True)
    durations = [Interval(float(value), float(width)) for value, width in pairs]
    offsets = (_on_a_grid(edges_s[n] - edges_s[0], apart(0, n)) for n in range(count))
    rounded = edges_s[0] + np.fromiter(offsets, float)
    if _durations(fold, rounded).min() < width_s / 8:
        rounded = edges_s if _durations(fold, edges_s).min() > 0 else start
    return Phases(_polished(fold, rounded, anchored, rigid=True), durations, same)


def _on_a_grid(time_s: float, tolerance_s: float) -> float:
    """The nearest whole second if that is within the tolerance, and else a tidy number."""
    whole = float(round(time_s))
    return whole if abs(whole - time_s) <= tolerance_s else tidy(time_s, tolerance_s / 2)
