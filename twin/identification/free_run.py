"""Runs a model on a series' input alone.

Each stretch starts settled at its first input. What the output then differs from the measured one
is taken for an initial state, and dies away with the model's poles. So one measured output of each
stretch is used, and nothing is carried over a gap.
"""

import math
from dataclasses import dataclass

import numpy as np

from twin.compiled import compiled
from twin.cycle import Floats
from twin.identification.meanings import Sampling
from twin.identification.model import Model, chain, sample
from twin.identification.series import SHORTEST_STRETCH, Ints, Series

_ABOVE_DENORMAL = 1e-100  # a state that decays to nothing would slow the loop a hundredfold


def responses(model: Model, series: Series, inputs: Floats, weights: Floats) -> Floats:
    """[row, k]: weights[k] times (the states, the delayed input), sampled like the output."""
    mean = series.sampling is not Sampling.INSTANT
    sampled = sample(*chain(model.sections), model.delay_s, series.period_s, mean=mean)
    rows = sampled.rows + (series.sampling is Sampling.MEAN_BEFORE)
    advance, seen = np.ascontiguousarray(sampled.advance), weights @ sampled.seen
    result: Floats = _run(advance, seen, model.settled, rows, inputs, series.stretches)
    return result


def without_start(model: Model, series: Series, columns: Floats, lead: int = 0) -> Floats:
    """Takes from each column, in place, the decay of its value `lead` rows into each stretch.

    The rows before that one, and the gaps, become 0.
    """
    advance = sample(*chain(model.sections), 0.0, series.period_s, mean=False).advance
    _subtract(np.ascontiguousarray(advance), model.settled, lead, columns, series.stretches)
    return columns


def errors(model: Model, series: Series, lead: int = 0) -> Floats:
    """Measured less simulated, for each row; 0 in the gaps and in each stretch's `lead` rows."""
    simulated = responses(model, series, series.inputs, np.array([[*model.c, model.d]]))
    differences = series.outputs[:, None] - model.offset - simulated
    return without_start(model, series, differences, lead)[:, 0]


@dataclass(frozen=True)
class Score:
    """A free run over a whole series, judged from row `first` on."""

    series: Series
    simulated: Floats
    first: int
    rows: int
    rmse: float
    fit_percent: float  # 100 is exact, and 0 is no better than the output's mean

    @classmethod
    def of(cls, model: Model, series: Series, first: int = 0) -> "Score":
        # After a gap, the output follows unknown inputs for as long as the delay.
        lead = math.ceil(model.delay_s / series.period_s) + 1 if len(series.stretches) > 1 else 0
        lead = min(lead, SHORTEST_STRETCH // 2)
        wrong = errors(model, series, lead)
        wrong[(series.stretches[:, :1] + np.arange(lead)).ravel()] = np.nan
        measured = series.outputs[first:]
        known = ~np.isnan(measured + wrong[first:])
        rmse = float(np.sqrt(np.mean(wrong[first:][known] ** 2)))
        spread = float(measured[known].std())
        fit_percent = 100 * (1 - rmse / spread) if spread else 0.0
        return cls(series, series.outputs - wrong, first, int(known.sum()), rmse, fit_percent)


@compiled
def _run(
    advance: Floats, seen: Floats, settled: Floats, delay: int, inputs: Floats, stretches: Ints
) -> Floats:
    order = len(settled)
    result, now, after = np.zeros((len(inputs), len(seen))), np.empty(order + 2), np.empty(order)
    for stretch in range(len(stretches)):
        start, stop = stretches[stretch, 0], stretches[stretch, 1]
        for i in range(order):
            now[i] = settled[i] * inputs[start]
        for row in range(start, stop):
            now[order] = inputs[max(start, row - delay)]
            now[order + 1] = inputs[max(start, row - delay - 1)]
            for i in range(len(seen)):
                for j in range(order + 2):
                    result[row, i] += seen[i, j] * now[j]
            for i in range(order):
                after[i] = _ABOVE_DENORMAL
                for j in range(order + 2):
                    after[i] += advance[i, j] * now[j]
            for i in range(order):
                now[i] = after[i]
    return result


@compiled
def _subtract(
    advance: Floats, settled: Floats, lead: int, columns: Floats, stretches: Ints
) -> None:
    order, done = len(settled), 0
    after = np.empty(order)
    for stretch in range(len(stretches)):
        stop = stretches[stretch, 1]
        start = min(stretches[stretch, 0] + lead, stop)
        columns[done:start] = 0.0
        done = stop
        if not order or start == stop:
            continue
        first, now = columns[start].copy(), settled.copy()
        for row in range(start, stop):
            for k in range(len(first)):
                columns[row, k] -= now[-1] * first[k]
            left = 0.0
            for i in range(order):
                after[i] = 0.0
                for j in range(order):
                    after[i] += advance[i, j] * now[j]
                left += abs(after[i])
            if left < 1e-15:
                break
            for i in range(order):
                now[i] = after[i]
    columns[done:] = 0.0
