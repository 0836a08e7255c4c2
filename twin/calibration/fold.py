"""A machine's signal folded onto its cycle, and what a list of phases would show there."""

import math
from dataclasses import dataclass

import numpy as np

from twin.calibration.clock import Clock
from twin.calibration.observed import Rows
from twin.cycle import Floats, Profile

_BINS_A_ROW, _MOST_BINS = 16, 2048
_MOST_TAPS = 16


@dataclass(frozen=True)
class Window:
    """A reading is the mean over `width_s` of the cycle, spread over earlier positions by a lag."""

    width_s: float
    end_s: float  # after the position at the start of the interval
    delays_s: Floats
    weights: Floats

    @classmethod
    def of(cls, width_s: float, end_s: float, impulse: Floats, step_s: float) -> "Window":
        """`impulse` is the response of a power model, in steps of `step_s`."""
        groups = np.array_split(np.arange(len(impulse)), min(len(impulse), _MOST_TAPS))
        sizes = np.abs(impulse) + 1e-30
        delays = [np.average(group, weights=sizes[group]) * step_s for group in groups]
        return cls(width_s, end_s, np.array(delays), np.array([impulse[g].sum() for g in groups]))

    def shown(self, edges_s: Floats, rates: Floats, cycle_s: float, positions_s: Floats) -> Floats:
        """Phase n starts at `edges_s[n]`, and the last ends a cycle after the first starts."""
        bounds = np.maximum.accumulate(np.append(edges_s, edges_s[0] + cycle_s))
        bounds = np.minimum(bounds, edges_s[0] + cycle_s)
        profile = Profile(np.diff(bounds).tolist(), rates.tolist())
        shown = np.zeros(len(positions_s))
        for delay_s, weight in zip(self.delays_s, self.weights, strict=True):
            ends = positions_s + self.end_s - delay_s - edges_s[0]
            shown += weight * (profile.total(ends) - profile.total(ends - self.width_s))
        return shown / self.width_s


@dataclass(frozen=True)
class Fold:
    """The mean of a signal in each narrow bin of the cycle that was visited."""

    cycle_s: float
    window: Window
    positions_s: Floats
    means: Floats
    counts: Floats
    values: Floats  # of every row, in time order
    bins: Rows  # of every row

    @classmethod
    def of(cls, signal: Floats, clock: Clock, window: Window) -> "Fold":
        used = np.isfinite(signal + clock.position_s) & (clock.running == 1)
        values, positions_s = signal[used], clock.position_s[used] % clock.cycle_s
        count = min(_MOST_BINS, round(_BINS_A_ROW * clock.cycle_s / clock.advance_s))
        places = np.rint(positions_s / clock.cycle_s * count).astype(int)
        _, bins = np.unique(places, return_inverse=True)
        counts = np.bincount(bins).astype(float)
        means = (np.bincount(bins, each) / counts for each in (positions_s, values))
        return cls(clock.cycle_s, window, next(means), next(means), counts, values, bins)

    def shown(self, edges_s: Floats, rates: Floats) -> Floats:
        return self.window.shown(edges_s, rates, self.cycle_s, self.positions_s)

    def columns(self, edges_s: Floats) -> Floats:
        """What a rate of 1 in each phase shows, one phase a column."""
        return np.column_stack([self.shown(edges_s, unit) for unit in np.eye(len(edges_s))])

    def best_rates(self, edges_s: Floats) -> Floats:
        root = np.sqrt(self.counts)
        rates = np.linalg.lstsq(self.columns(edges_s) * root[:, None], self.means * root)[0]
        return np.asarray(rates, dtype=np.float64)

    def misfit(self, edges_s: Floats) -> float:
        """The error of the best rates that noise does not explain, beside the signal's spread."""
        errors = self.means - self.shown(edges_s, self.best_rates(edges_s))
        rows, bins = len(self.values), len(self.counts)
        noise = float(np.sum((self.values - self.means[self.bins]) ** 2)) / max(1, rows - bins)
        excess = float(self.counts @ errors**2) - noise * (bins + 4 * math.sqrt(2 * bins))
        return math.sqrt(max(0.0, excess) / rows / (float(self.values.var()) or 1.0))
