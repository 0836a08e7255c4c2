"""From a series to a model, with its score on data that neither fitted nor chose it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from twin.cycle import Floats
from twin.errors import InputError
from twin.identification.excitation import require_excitation
from twin.identification.extra import one_thread
from twin.identification.free_run import Score
from twin.identification.model import Model
from twin.identification.orders import LAGS_IN_A_STRETCH, Candidate, candidates, choose
from twin.identification.refine import MAX_DELAY_ROWS, Fitter
from twin.identification.series import Series

LEAST_FIT_PERCENT = 10
SEARCH_ROWS, FINAL_ROWS = 20_000, 200_000
_TEST_SHARE = 1 / 4
_LEVEL_ROUNDS = 3


@dataclass(frozen=True)
class Identified:
    model: Model
    candidates: list[Candidate]
    fitted: Score
    tested: Score
    powers: Floats | None  # of the levels, if the input is one; the model's gain is then near 1
    rare_levels: list[int]  # whose power is left as it was


@one_thread()
def identify(
    series: Series,
    validation: Series | None = None,
    *,
    order: int | None = None,
    powers: Floats | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Identified:
    """Tests on `validation`, or else on the end of `series`, which is then not fitted.

    `powers` are those that made the input of a series with levels. Raises InputError if the data
    give no model.
    """
    require_excitation(series)
    cut = series.cut(_TEST_SHARE) if validation is None else len(series)
    fitting = series.head(cut) if validation is None else series
    search, final = fitting.busiest(SEARCH_ROWS), fitting.busiest(FINAL_ROWS)
    if len(search.moves) < 2:
        # Few moves, far apart or beside gaps: no window holds enough of them.
        search = final = _enough(fitting)
    rough = Fitter(search).rough()
    lead = min(round(rough.delay_s / series.period_s) + 2, search.longest // 4)
    progress(0.1)
    if powers is not None and rough.gain > 0:
        # A wrong table would pass for dynamics, so it is put right before the order is chosen.
        search = search.with_powers(_with_levels(final, lead, rough, powers)[1])
    found = candidates(Fitter(search, lead), rough, order, lambda done: progress(0.1 + 0.7 * done))
    chosen = choose(found, float(np.nanvar(search.outputs)))
    _require_settling(found, chosen, search)
    assert chosen is not None
    model, rare = chosen.model, list[int]()
    if powers is not None and model.gain > 0:
        model, powers, rare = _with_levels(final, lead, model, powers)
        series, fitting, final = (part.with_powers(powers) for part in (series, fitting, final))
        validation = None if validation is None else validation.with_powers(powers)
    model = Fitter(final, lead).finished(model)
    progress(0.95)
    fitted = Score.of(model, fitting)
    _require_relation(fitted)
    if max(model.time_constants_s, default=0) > final.longest * series.period_s:
        raise _too_slow(model, final)
    tested = Score.of(model, series, cut) if validation is None else Score.of(model, validation)
    return Identified(model, found, fitted, tested, powers, rare)


def _enough(series: Series) -> Series:
    if len(series.moves) < 2:
        raise InputError(
            "too little excitation: nearly all of the input's moves lie in the part kept for "
            "testing. Give a longer record, or a second one with --validate."
        )
    return series


def _with_levels(
    series: Series, lead: int, model: Model, table: Floats
) -> tuple[Model, Floats, list[int]]:
    """Fits the levels' powers and the dynamics in turn."""
    for _ in range(_LEVEL_ROUNDS):
        powers, rare = Fitter(series, lead).level_powers(model, table)
        model = Fitter(series.with_powers(powers), lead).refined(model)
    return model, powers, rare


def _require_settling(found: list[Candidate], chosen: Candidate | None, series: Series) -> None:
    """Refuses if only a model that is too slow to be trusted describes the data."""
    best = min(found, key=lambda candidate: candidate.rmse)
    negligible = 0.01 * float(np.nanstd(series.outputs))
    if chosen is None or chosen.rmse > 2 * best.rmse + negligible:
        raise _too_slow(best.model, series)


def _too_slow(model: Model, series: Series) -> InputError:
    return InputError(
        f"the output does not settle: the best model has a time constant of "
        f"{model.time_constants_s[0]:.3g} s, and the longest stretch fitted, "
        f"{series.longest * series.period_s:g} s, should be {LAGS_IN_A_STRETCH} times that. If the "
        "output is an energy counter, give the power. Else give a longer record or --period."
    )


def _require_relation(fitted: Score) -> None:
    if fitted.fit_percent < LEAST_FIT_PERCENT:
        raise InputError(
            f"the output does not follow the input: the best stable model fits "
            f"{fitted.fit_percent:.0f} %, and {LEAST_FIT_PERCENT} % is the least. Check the two "
            f"columns, their clocks, and the output for spikes. A delay of over {MAX_DELAY_ROWS} "
            "rows needs a longer --period."
        )
