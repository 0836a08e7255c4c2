"""What `identify` prints: tables for a person, or one JSON document."""

from typing import Any

from rich.console import Console
from rich.table import Column, Table

from linetwin.identification import Outcome
from twin.identification.model import chain


def as_document(outcome: Outcome) -> dict[str, Any]:
    found, target, carried = outcome.found, outcome.request.target, outcome.carried
    model, fitted, tested = found.model, found.fitted, found.tested
    a, b = chain(model.sections)
    plant = None
    if target and carried:
        plant = {"file": str(outcome.plant_file), "for": target.id, "power_kw": carried.powers_kw}
    return {
        "order": model.order,
        "rmse": tested.rmse,
        "fit_percent": tested.fit_percent,
        "rows": tested.rows,
        "fitted": {"rmse": fitted.rmse, "fit_percent": fitted.fit_percent, "rows": fitted.rows},
        "period_s": fitted.series.period_s,
        "sampling": fitted.series.sampling,
        "gain": model.gain,
        "offset": model.offset,
        "delay_s": model.delay_s,
        "time_constants_s": model.time_constants_s,
        "continuous": {"a": a.tolist(), "b": b.tolist(), "c": list(model.c), "d": model.d},
        "candidates": [
            {
                "order": candidate.model.order,
                "feedthrough": candidate.model.feedthrough,
                "rmse": candidate.rmse,
                "settles": candidate.settles,
            }
            for candidate in found.candidates
        ],
        "plant": plant,
        "notes": outcome.notes,
    }


def print_summary(outcome: Outcome) -> None:
    # Names come from the user's files, so nothing in them may be read as markup.
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(outcome.title, "", sep="\n", soft_wrap=True)
    facts = Table(box=None, show_header=False, pad_edge=False)
    for fact in outcome.facts():
        facts.add_row(*fact)
    runs = _table("Free run", "Rows", "RMSE", "Fit")
    for name, score in (
        ("Fitted", outcome.found.fitted),
        (f"Not fitted: {outcome.tested_on}", outcome.found.tested),
    ):
        runs.add_row(
            name, str(score.rows), outcome.amount(score.rmse), f"{score.fit_percent:.1f} %"
        )
    powers = _table("Power", "Was, kW", "Now, kW")
    for row in outcome.powers():
        powers.add_row(*row)
    for table in (facts, runs, powers):
        if table.row_count:
            console.print(table, "")
    closing = "To put the model into a plant file, add --plant and --for."
    for line in (*outcome.notes, f"Wrote {outcome.plant_file}" if outcome.carried else closing):
        console.print(line, soft_wrap=True)


def _table(name: str, *figures: str) -> Table:
    return Table(name, *(Column(f, justify="right") for f in figures), box=None, pad_edge=False)
