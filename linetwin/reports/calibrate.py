"""The report of `calibrate`: measured against simulated, and what was fitted."""

from collections.abc import Sequence

from controller.studies.simulation.envelope import Trend
from linetwin.reports.calibrate_tables import tables_of
from linetwin.reports.figures import Panel, Series, TimeSeries
from linetwin.reports.page import Block, Choice, Page
from twin.calibration.fit import Calibration
from twin.calibration.replay import RESTART_S, Comparison


def calibration_page(
    name: str, subtitle: str, result: Calibration, step_s: float, dropped: Sequence[str]
) -> Page:
    fitted, left, errors = tables_of(result)
    cells: dict[str, list[Comparison]] = {}
    for comparison in result.comparisons:
        cells.setdefault(comparison.cell, []).append(comparison)
    figures = {cell: [_figure(cell, each, step_s)] for cell, each in cells.items()}
    shown: Sequence[Block] = next(iter(figures.values()), [])
    sections: dict[str, Sequence[Block]] = {
        "Measured and simulated": [
            errors,
            *([Choice("Cell", figures)] if len(cells) > 1 else shown),
        ],
        "Values": [fitted, left],
    }
    if notes := [*dropped, *result.notes]:
        sections["Notes"] = notes
    return Page(f"Calibration of {name}", subtitle, sections)


def _figure(cell: str, comparisons: Sequence[Comparison], step_s: float) -> TimeSeries:
    panels = [
        Panel(
            c.signal.removeprefix(f"{cell}."),
            c.unit,
            [
                Series("Measured", Trend.of(c.measured, step_s), "reference"),
                Series("Old file", Trend.of(c.before, step_s), "other"),
                Series("New file", Trend.of(c.after, step_s), "main"),
            ],
            held=c.unit not in ("bar", "m"),
        )
        for c in comparisons
    ]
    caption = (
        f"An excerpt, from {comparisons[0].from_s:g} s into the record. Pressures and tank levels "
        f"start afresh from a reading every {RESTART_S} s."
    )
    return TimeSeries(cell, panels, caption)
