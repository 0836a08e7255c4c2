"""The report of `identify`: measured against simulated, and the orders that were tried."""

import numpy as np

from controller.studies.simulation.envelope import Trend
from linetwin.identification import POOR_FIT_PERCENT, Outcome
from linetwin.reports.figures import Panel, Series, TimeSeries
from linetwin.reports.page import Abnormal, Block, Page, Table, Tile, Tiles
from twin.identification.free_run import Score
from twin.identification.resample import settling_s, step_response

_CLOSE_ROWS, _RESPONSE_STEPS = 300, 400
_RUN = (
    "The model runs on the input alone. It takes one measured output, to start from, at the "
    "beginning of the record and after each gap."
)
_ORDERS = (
    "Each was fitted to the first part of the fitted data, and judged on the rest of it. The "
    "simplest that no other clearly beats is chosen, and fitted again to both parts."
)


def identify_page(outcome: Outcome) -> Page:
    found = outcome.found
    tested, fitted = found.tested, found.fitted
    fit = f"{tested.fit_percent:.1f} %"
    tiles = [
        Tile(
            "Fit, on data not fitted",
            Abnormal(fit) if tested.fit_percent < POOR_FIT_PERCENT else fit,
            f"{fitted.fit_percent:.1f} % on the fitted data",
        ),
        Tile("RMSE", outcome.amount(tested.rmse), f"over {tested.rows:,} rows"),
        Tile("Order", str(found.model.order), f"with a delay of {found.model.delay_s:.3g} s"),
    ]
    runs: list[Block] = [
        _run(outcome, f"Not fitted: {outcome.tested_on}", tested, slice(tested.first, None), _RUN),
        _run(outcome, f"Fitted: {outcome.file.name}", fitted, slice(None), ""),
    ]
    if tested.rows > 3 * _CLOSE_ROWS:
        moves = tested.series.moves
        start = max(tested.first, int(moves[moves >= tested.first].min(initial=len(tested.series))))
        start = max(tested.first, min(start - 10, len(tested.series) - _CLOSE_ROWS))
        rows = slice(start, start + _CLOSE_ROWS)
        runs.insert(0, _run(outcome, "Not fitted: the first moves, row by row", tested, rows, ""))
    model: list[Block] = [
        Table("Properties", ("Property", "Value"), outcome.facts(), words=2),
        Table(f"Powers in {outcome.plant_file}", ("Power", "Was, kW", "Now, kW"), outcome.powers()),
        _response(outcome),
        _orders(outcome),
    ]
    sections: dict[str, list[Block]] = {
        "Summary": [Tiles(tiles), *outcome.notes],
        "Measured against simulated": runs,
        "The model": model,
    }
    return Page(outcome.title, f"A linear model, identified from {outcome.file.name}.", sections)


def _run(outcome: Outcome, title: str, score: Score, rows: slice, caption: str) -> TimeSeries:
    series, request = score.series, outcome.request
    measured, simulated = series.outputs[rows], score.simulated[rows]

    def trend(values: np.ndarray) -> Trend:
        return Trend.of(values, series.period_s)

    both = [Series("Measured", trend(measured), "reference"), Series("Simulated", trend(simulated))]
    error = [Series("Error", trend(measured - simulated), "reference")]
    name, unit = ("Static power", "kW") if request.target else (request.input, "")
    panels = [
        Panel(request.output, outcome.unit, both),
        Panel("Measured less simulated", outcome.unit, error),
        Panel(name, unit, [Series("Input", trend(series.inputs[rows]), "reference")], held=True),
    ]
    return TimeSeries(title, panels, caption)


def _response(outcome: Outcome) -> TimeSeries:
    model = outcome.found.model
    step_s = max(settling_s(model), outcome.found.fitted.series.period_s) / _RESPONSE_STEPS
    trend = Trend.of(100 * step_response(model.normalised(), step_s, _RESPONSE_STEPS), step_s)
    panel = Panel("Share of the settled change", "%", [Series("Simulated", trend)])
    return TimeSeries("Response to a step", [panel])


def _orders(outcome: Outcome) -> Table:
    chosen = outcome.found.model
    rows = []
    for candidate in outcome.found.candidates:
        model = candidate.model
        is_chosen = (model.order, model.feedthrough) == (chosen.order, chosen.feedthrough)
        verdict = "chosen" if is_chosen else "" if candidate.settles else "too slow to trust"
        through = "yes" if model.feedthrough else "no"
        figures = (f"{model.delay_s:.3g} s", outcome.amount(candidate.rmse))
        rows.append([str(model.order), through, verdict, *figures])
    headings = ("Order", "Feedthrough", "Verdict", "Delay", "Held-out RMSE")
    return Table("Models tried", headings, rows, _ORDERS, words=3)
