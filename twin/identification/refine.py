"""Least squares on the free run's error.

The poles and the delay are searched; for each trial, c, d and the offset follow linearly.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from twin.cycle import Floats
from twin.identification.free_run import errors, responses, without_start
from twin.identification.meanings import Sampling
from twin.identification.model import Model, Section
from twin.identification.series import Series

MAX_DELAY_ROWS = 120
FEWEST_LEVEL_ROWS = 10
_FASTEST = 10.0  # per row; a faster lag cannot be told from none
_MOST_TRIALS = 30
_LAGS_ROWS = (0.3, 1.5, 8, 40, 200)


@dataclass(frozen=True)
class Fitter:
    """Leaves out each stretch's first `lead` rows, which follow inputs from before it."""

    series: Series
    lead: int = 0

    def cost(self, model: Model) -> float:
        return float(np.sum(errors(model, self.series, self.lead) ** 2))

    def rough(self) -> Model:
        """A first-order model, from a grid of lags and whole delays."""
        period_s, best = self.series.period_s, []
        for rows in range(min(MAX_DELAY_ROWS, self.series.longest // 4) + 1):
            trials = (Model(((1 / (n * period_s),),), rows * period_s, True) for n in _LAGS_ROWS)
            solved = [self._solve(trial) for trial in trials]
            best.append(min(((float(e @ e), m) for m, e in solved), key=lambda pair: pair[0]))
        # With a cyclic input, a delay longer by whole cycles fits as well: take the first dip.
        least = min(cost for cost, _ in best) + 1e-3 * self._scale**2
        rows = next(n for n, (cost, _) in enumerate(best) if cost <= 1.1 * least)
        while rows + 1 < len(best) and best[rows + 1][0] < best[rows][0]:
            rows += 1
        return best[rows][1]

    def refined(self, start: Model, *, fixed_delay: bool = False) -> Model:
        """The best model of this structure near `start`. Its bounds keep it stable."""
        period_s = self.series.period_s
        # Between two instants, a step that passes straight through leaves no trace of its time.
        fixed_delay |= start.feedthrough and self.series.sampling is Sampling.INSTANT
        values = [math.log(value * period_s) for section in start.sections for value in section]
        high = [math.log(x) for s in start.sections for x in (math.pi, _FASTEST)[-len(s) :]]
        low = [-math.log(10 * self.series.longest)] * len(high)
        if not fixed_delay:
            # Counted from 1, because the search's first step is as long as its start.
            values.append(1 + start.delay_s / period_s)
            low, high = [*low, 1.0], [*high, 2.0 + MAX_DELAY_ROWS]
        if not values:
            return self._solve(start)[0]

        def model(trial: Floats) -> Model:
            rates = iter((np.exp(trial[: start.order]) / period_s).tolist())
            sections: list[Section] = [
                (next(rates),) if len(s) == 1 else (next(rates), next(rates))
                for s in start.sections
            ]
            delay_s = start.delay_s if fixed_delay else float(trial[-1] - 1) * period_s
            return replace(start, sections=tuple(sections), delay_s=delay_s)

        def residuals(trial: Floats) -> Floats:
            return self._solve(model(trial))[1] / self._scale

        found = least_squares(
            residuals,
            np.clip(values, np.add(low, 0.01), np.subtract(high, 0.01)),
            bounds=(low, high),
            ftol=1e-6,
            gtol=1e-10,
            max_nfev=_MOST_TRIALS,
        )
        return self._solve(model(found.x))[0]

    def finished(self, start: Model) -> Model:
        """Refined, with a delay of whole rows unless the data speak against it."""
        free, period_s = self.refined(start), self.series.period_s
        whole = replace(free, delay_s=round(free.delay_s / period_s) * period_s)
        whole = self.refined(whole, fixed_delay=True)
        allowed = self.cost(free) * (1 + 9 / self.series.known) + 1e-6 * self._scale**2
        return whole if self.cost(whole) <= allowed else free

    def level_powers(self, model: Model, powers: Floats) -> tuple[Floats, list[int]]:
        """Each level's power under these dynamics, and the levels too rare to be changed."""
        series, unit = self.series, model.normalised()
        assert series.levels is not None
        index, factor = series.levels.index, series.levels.factor
        rows = np.bincount(index[~np.isnan(series.inputs)], minlength=len(powers))
        weights = np.array([[*unit.c, unit.d]])
        parts = [responses(unit, series, factor * (index == n), weights) for n in range(len(rows))]
        columns = without_start(unit, series, np.column_stack((*parts, series.outputs)), self.lead)
        seen, fitted = rows >= FEWEST_LEVEL_ROWS, powers.copy()
        rest = columns[:, -1] - columns[:, :-1][:, ~seen] @ powers[~seen]
        fitted[seen] = np.linalg.lstsq(columns[:, :-1][:, seen], rest)[0]
        return fitted, np.flatnonzero(~seen).tolist()

    @cached_property
    def _scale(self) -> float:
        return float(np.nanstd(self.series.outputs)) * math.sqrt(self.series.known) or 1.0

    def _solve(self, model: Model) -> tuple[Model, Floats]:
        """The model with its best c, d and offset, and its errors."""
        series, order = self.series, model.order
        count = order + model.feedthrough
        # About a value of the input, so that a large offset costs no digits.
        middle = float(series.inputs[series.stretches[0, 0]])
        columns = responses(model, series, series.inputs - middle, np.eye(count + 2, order + 1))
        columns[:, -2], columns[:, -1] = 1.0, series.outputs
        without_start(model, series, columns, self.lead)
        products = columns.T @ columns
        sizes = np.sqrt(np.diag(products)[:-1]) + 1e-60
        scaled = products[:-1, :-1] / np.outer(sizes, sizes)
        weights = np.linalg.lstsq(scaled, products[:-1, -1] / sizes, rcond=1e-12)[0] / sizes
        d = float(weights[order]) if model.feedthrough else 0.0
        model = replace(model, c=tuple(weights[:order].tolist()), d=d)
        model = replace(model, offset=float(weights[-1]) - model.gain * middle)
        return model, columns @ np.append(-weights, 1.0)
