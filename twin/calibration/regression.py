"""Least squares, chunk by chunk, with intervals that allow for uneven and correlated errors."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from twin.cycle import Floats

CONFIDENCE = 0.95
_GROUPS = 24  # stretches of the record whose errors are taken as independent
_NULL = 1e-7  # a direction with less than this share of the largest singular value is unseen
_UNSEEN = 1e-3  # the share of a quantity that may lie in such directions


@dataclass(frozen=True)
class Interval:
    """`half_width` is infinite for what the record cannot tell."""

    value: float
    half_width: float = math.inf

    def times(self, factor: float) -> "Interval":
        return Interval(self.value * factor, self.half_width * abs(factor))


@dataclass(frozen=True)
class Chunk:
    x: Floats
    y: Floats
    instruments: Floats | None = None  # in place of x, where x holds measurement noise
    absorbed: int = 0  # coefficients that were fitted to this chunk alone, and taken out


@dataclass(frozen=True)
class Fit:
    values: Floats
    residuals: Floats
    covariances: tuple[Floats, ...]  # with each row on its own, and with rows in groups
    scales: Floats
    unseen: Floats  # rows span what the data say nothing about, in scaled coefficients

    def of(self, weights: Floats) -> Interval:
        """A weighted sum of the coefficients, with the wider of its two intervals."""
        value, scaled = float(weights @ self.values), weights / self.scales
        if np.linalg.norm(self.unseen @ scaled) > _UNSEEN * np.linalg.norm(scaled):
            return Interval(value)
        variance = max(0.0, *(float(weights @ each @ weights) for each in self.covariances))
        return Interval(value, quantile(_GROUPS - 1) * math.sqrt(variance))

    def at(self, index: int) -> Interval:
        return self.of(np.eye(1, len(self.values), index)[0])


def quantile(degrees_of_freedom: int) -> float:
    """The half-width of an interval, in standard errors."""
    return float(stdtrit(degrees_of_freedom, (1 + CONFIDENCE) / 2))


def regress(chunks: Callable[[], Iterable[Chunk]], width: int) -> Fit:
    """Fits y = x @ values. `chunks` is called twice, and gives the same rows in time order."""
    moments, right, squares = np.zeros((width, width)), np.zeros(width), np.zeros(width)
    rows = absorbed = 0
    for chunk in chunks():
        z = chunk.x if chunk.instruments is None else chunk.instruments
        moments += z.T @ chunk.x
        right += z.T @ chunk.y
        squares += np.einsum("ij,ij->j", chunk.x, chunk.x)
        rows, absorbed = rows + len(chunk.y), absorbed + chunk.absorbed
    scales = np.where(squares > 0, np.sqrt(squares), 1.0)
    left, sizes, directions = np.linalg.svd(moments / np.outer(scales, scales))
    seen = sizes > _NULL * sizes.max(initial=0)
    inverse = (directions[seen].T / sizes[seen]) @ left[:, seen].T / np.outer(scales, scales)
    values = inverse @ right

    by_row, by_group = np.zeros((width, width)), np.zeros((_GROUPS, width))
    residuals, done = np.empty(rows), 0
    for chunk in chunks():
        errors = residuals[done : done + len(chunk.y)] = chunk.y - chunk.x @ values
        scores = (chunk.x if chunk.instruments is None else chunk.instruments) * errors[:, None]
        by_row += scores.T @ scores
        groups = np.arange(done, done + len(errors)) * _GROUPS // rows
        present, starts = np.unique(groups, return_index=True)
        by_group[present] += np.add.reduceat(scores, starts)
        done += len(errors)
    free = rows - absorbed - int(seen.sum())
    if free < _GROUPS:
        return Fit(values, residuals, (by_row,), scales, np.eye(width))
    spreads = (by_row, by_group.T @ by_group * _GROUPS / (_GROUPS - 1))
    covariances = tuple(inverse @ spread @ inverse.T * rows / free for spread in spreads)
    return Fit(values, residuals, covariances, scales, directions[~seen])


def regress_rows(x: Floats, y: Floats, instruments: Floats | None = None) -> Fit:
    return regress(lambda: [Chunk(x, y, instruments)], x.shape[1])
