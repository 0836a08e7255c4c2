"""Fits models of rising order to one part of a series, and chooses on the rest."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from twin.cycle import Floats
from twin.identification.free_run import errors
from twin.identification.meanings import MAX_ORDER
from twin.identification.model import Model, sections_of
from twin.identification.refine import Fitter
from twin.identification.subspace import subspace_sections

LAGS_IN_A_STRETCH = 3  # a slower model has never been seen to settle, so its gain is a guess
_HELD_SHARE = 1 / 3
_PATIENCE = 2  # orders tried beyond the one that is ahead
_BLOCKS = 8
_LEAST_GAIN, _SURE_GAIN = 0.01, 0.2  # shares of the squared error
_LUCK_ROWS = 10  # one model of many can beat its equals by the errors of about so many rows
_LEAST_DAMPING = 0.05
_EXACT = 1e-6  # of the output's variance


@dataclass(frozen=True)
class Candidate:
    model: Model
    squares: Floats  # the held-out part's mean squared error, block by block
    rows: int  # of that part
    settles: bool

    @property
    def rmse(self) -> float:
        return math.sqrt(self.squares.mean())

    @property
    def rings(self) -> bool:
        return any(-pole.real < _LEAST_DAMPING * abs(pole) for pole in self.model.poles)


def candidates(
    whole: Fitter, rough: Model, order: int | None, progress: Callable[[float], None]
) -> list[Candidate]:
    """Each order with and without feedthrough, the simplest first; or `order` alone."""
    series, cut = whole.series, whole.series.cut(_HELD_SHARE)
    fitter = Fitter(series.head(cut), whole.lead)
    held = cut + np.flatnonzero(~np.isnan(series.outputs[cut:]))
    if not fitter.series.known:
        fitter = whole
    slowest_s = series.longest * series.period_s / LAGS_IN_A_STRETCH
    found: list[Candidate] = []
    lower, highest = rough, MAX_ORDER if order is None else order
    for trying in range(highest + 1):
        models = list(_of_order(fitter, trying, rough, lower))
        lower = min(models, key=fitter.cost)
        for model in models if order in (None, trying) else ():
            squares = errors(model, series, whole.lead)[held] ** 2
            blocks = np.array([*map(np.mean, np.array_split(squares, min(_BLOCKS, len(held))))])
            settles = max(model.time_constants_s, default=0) <= slowest_s
            found.append(Candidate(model, blocks, len(held), settles))
        progress((trying + 1) / (highest + 1))
        ahead = choose(found, float(np.nanvar(series.outputs))) if order is None else None
        if ahead and trying >= max(1, ahead.model.order) + _PATIENCE:
            break
    return found


def choose(found: list[Candidate], variance: float) -> Candidate | None:
    """The simplest that settles, and that the best does not beat by two standard errors."""
    usable = [candidate for candidate in found if candidate.settles]
    if not usable:
        return None
    # A mode that rings on can mimic a cyclic disturbance, so it has to halve the error.
    least_rmse = min(candidate.rmse for candidate in usable)
    calm = [candidate for candidate in usable if not candidate.rings]
    if any(c.rmse**2 <= 4 * least_rmse**2 + _EXACT * variance for c in calm):
        usable = calm
    best = min(usable, key=lambda candidate: candidate.rmse)

    def is_as_good(candidate: Candidate) -> bool:
        excess = candidate.squares - best.squares
        doubt = 2 * excess.std() / math.sqrt(max(1, len(excess) - 1))
        least = max(_LEAST_GAIN, _LUCK_ROWS / best.rows) * best.rmse**2
        allowed = min(max(doubt, least), _SURE_GAIN * best.rmse**2)
        return bool(excess.mean() <= allowed + _EXACT * variance)

    return next(filter(is_as_good, usable))


def _of_order(fitter: Fitter, order: int, rough: Model, lower: Model) -> Iterator[Model]:
    """The best fit without feedthrough, then the best with it."""
    period_s = fitter.series.period_s
    rows = round(rough.delay_s / period_s)
    if not order:
        statics = (Model((), (rows + more) * period_s, True) for more in (0, 1))
        yield min(map(fitter.refined, statics), key=fitter.cost)
        return
    starts = [
        Model(sections, delay * period_s, False)
        for delay in {0, rows}
        if (sections := subspace_sections(fitter.series, order, delay))
    ]
    if order == 1:
        starts.append(Model(rough.sections, rough.delay_s, False))
    else:
        # What a lower order took for a delay is often one more lag.
        lag_s = max(lower.delay_s / 2, period_s / 2)
        poles = np.append(lower.poles, -1 / lag_s)
        starts.append(Model(sections_of(poles), max(0.0, lower.delay_s - lag_s), False))
    plain = min(map(fitter.refined, starts), key=fitter.cost)
    yield plain
    near = plain.delay_s / period_s
    delays = sorted({math.floor(near + 0.01), math.floor(near + 0.01) + 1, rows})
    direct = [Model(plain.sections, delay * period_s, True) for delay in delays]
    direct.append(Model(starts[0 if order > 1 else -1].sections, rows * period_s, True))
    yield min(map(fitter.refined, direct), key=fitter.cost)
