"""Fits a sum to a signal: known columns, each with a coefficient, plus the machines' draw."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky_banded, orth
from scipy.linalg.lapack import dtbtrs
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize_scalar

from twin.calibration.draw import Draw
from twin.calibration.observed import Flags, Rows, runs_of
from twin.calibration.regression import Chunk, Fit, Interval, quantile, regress
from twin.cycle import Floats

_FIRST_SHARE, _MOST_SHARE = 0.7, 0.97
_TRIAL_ROWS = 20_000  # on which the noise is learnt
_ODD_ROWS, _ODD_TIMES = 32, 6


@dataclass(frozen=True)
class Balance:
    """y = known @ coefficients + the machines' draw + noise, in the intervals that are `used`.

    Where y is the change of a reading, each reading's noise is in two neighbouring intervals with
    opposite signs. The noise is then e[k] - carried * e[k - 1], and the fit undoes that.
    """

    y: Floats
    known: Floats
    draw: Draw
    used: Flags
    differenced: bool
    unseen_stops: bool = False  # machines seem to have stopped, though no signal says so


@dataclass(frozen=True)
class Solution:
    balance: Balance
    fit: Fit  # the known columns, then the draw's
    used: Flags
    carried: float

    def of_draw(self, weights: Floats) -> Interval:
        return self.fit.of(np.append(np.zeros(self.balance.known.shape[1]), weights))

    def mean_draw(self) -> Interval:
        """What is left for the machines, over the rows used."""
        balance, count = self.balance, int(self.used.sum())
        weights = np.append(balance.known[self.used].mean(axis=0), np.zeros(balance.draw.width))
        known, ends = self.fit.of(weights), 2 * len(runs_of(self.used))
        spread = count * (1 - self.carried) ** 2 + self.carried * ends
        noise = quantile(count) * float(self.fit.residuals.std()) * math.sqrt(spread) / count
        value = float(balance.y[self.used].mean()) - known.value
        return Interval(value, math.hypot(known.half_width, noise))

    def drawn(self) -> Floats:
        """What is left for the machines in each interval; NaN where it is unknown."""
        balance = self.balance
        return balance.y - balance.known @ self.fit.values[: balance.known.shape[1]]

    def residuals(self) -> Floats:
        residuals = np.full(len(self.used), np.nan)
        residuals[self.used] = self.fit.residuals
        return residuals


def solve(balance: Balance) -> Solution:
    """Stretches that fit far worse than the rest, such as a blow-down, are left out."""
    used, carried = balance.used.copy(), 0.0
    if balance.differenced:
        # Chunks are taken as independent, so they may not share a reading.
        used[balance.draw.chunk_rows - 1 :: balance.draw.chunk_rows] = False
        trial, carried = used & (np.cumsum(used) <= _TRIAL_ROWS), _FIRST_SHARE
        for _ in range(2):
            carried = _likeliest(balance, trial, carried)
    fit = _fit(balance, used, carried)
    errors = uniform_filter1d(fit.residuals**2, _ODD_ROWS)
    odd = errors > _ODD_TIMES * np.quantile(errors, 0.75) + 1e-4 * balance.y[used].var()
    if odd.any():
        used[np.flatnonzero(used)[odd]] = False
        fit = _fit(balance, used, carried)
    return Solution(balance, fit, used, carried)


def _fit(balance: Balance, used: Flags, carried: float) -> Fit:
    draw = balance.draw

    def chunks() -> Iterator[Chunk]:
        for rows in _chunks(used, draw.chunk_rows):
            both = np.column_stack((balance.y[rows], balance.known[rows], draw.columns(rows)))
            factor = _factor(rows, carried)
            both, absorbed = _whitened(both, factor), 0
            if draw.windowed:
                basis = orth(_whitened(draw.local_columns(rows), factor), 1e-6)
                rest, absorbed = both - basis @ (basis.T @ both), basis.shape[1]
                both = rest * (np.linalg.norm(rest, axis=0) > 1e-6 * np.linalg.norm(both, axis=0))
            yield Chunk(both[:, 1:], both[:, 0], absorbed=absorbed)

    return regress(chunks, balance.known.shape[1] + draw.width)


def _chunks(used: Flags, size: int) -> Iterator[Rows]:
    for start in range(0, len(used), size):
        if len(rows := start + np.flatnonzero(used[start : start + size])):
            yield rows


def _factor(rows: Rows, carried: float) -> Floats:
    """The Cholesky factor of the noise's covariance. Nothing is carried across a gap."""
    bands = np.full(len(rows), 1 + carried**2), np.append(-carried * (np.diff(rows) == 1), 0)
    return cholesky_banded(np.array(bands), lower=True)


def _whitened(columns: Floats, factor: Floats) -> Floats:
    return np.asarray(dtbtrs(factor, columns, uplo="L")[0], dtype=np.float64)


def _likeliest(balance: Balance, used: Flags, carried: float) -> float:
    """The share of noise carried to the next interval that best explains a fit's residuals."""
    rows = np.flatnonzero(used)
    white, factor = _fit(balance, used, carried).residuals, _factor(rows, carried)
    errors = factor[0] * white + np.append(0, (factor[1] * white)[:-1])

    def cost(share: float) -> float:
        factor = _factor(rows, share)
        squares = float(np.sum(_whitened(errors[:, None], factor) ** 2))
        return len(rows) * math.log(squares + 1e-300) + 2 * float(np.log(factor[0]).sum())

    return float(minimize_scalar(cost, bounds=(0, _MOST_SHARE), options={"xatol": 0.005}).x)
