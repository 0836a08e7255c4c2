"""One cell of a report: the paper's Figure 3, and the tables of its supplies and actuators."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from controller.studies.simulation.envelope import Trend
from controller.studies.simulation.recording import Kind
from linetwin.reports.figures import Limit, Panel, Series, TimeSeries
from linetwin.reports.page import Block, Table, Text
from linetwin.reports.simulation_runs import Runs, bad_time
from linetwin.study_words import time_text
from twin.plant import Cell
from twin.supply import Supply, supplies_of

_STORES = {
    "Pressure": "Air pressure",
    "CleanLevel": "Coolant in the clean tank",
    "DirtyLevel": "Coolant in the dirty tank",
}
_SHADING = (
    "The thin strips under each sequence are the switches'. Red shading marks where this run was "
    "above a power limit, or a supply outside its limits."
)
_FOLDING = (
    "Where periods are too many to draw, a line is their mean, and a band runs from their lowest "
    "value to their highest. Drag to zoom, down to intervals of {}."
)


def cell_blocks(runs: Runs, cell: Cell) -> list[Block]:
    supplies, recording = supplies_of(cell, runs.plant.control), runs.ours.recording
    figures = []
    if recording.has_opening:
        end_s = recording.trend("power", cell.name, opening=True).end_s
        panels = list(_panels(runs, cell, supplies, opening=True))
        figures.append(TimeSeries(f"The first {time_text(end_s)}", panels, _SHADING))
    caption = f"{_caption(recording.trend('power', cell.name))} {_SHADING}"
    panels = list(_panels(runs, cell, supplies, opening=False))
    figures.append(TimeSeries("The whole run", panels, caption))
    return [*figures, _supplies(runs, supplies), _actuators(runs, supplies)]


def line_power(runs: Runs) -> TimeSeries:
    covering = runs.covering(*runs.baselines.supplies)
    series = [Series(run.name, run.recording.plant_power(), run.role) for run in covering]
    panel = _power("Power of all cells", series, runs.plant.power_limit_kw)
    shading = " Red shading marks where this run was above the limit." if panel.limits else ""
    return TimeSeries("The whole run", [panel], _caption(series[0].trend) + shading)


def _caption(trend: Trend) -> str:
    return _FOLDING.format(time_text(trend.step_s))


def _power(title: str, series: Sequence[Series], limit_kw: float | None) -> Panel:
    if not limit_kw:
        return Panel(title, "kW", series, held=True)
    above = (series[0].trend.high > limit_kw).astype(float)
    alarm = replace(series[0].trend, low=above, mean=above, high=above)
    return Panel(title, "kW", series, [Limit("limit", limit_kw)], held=True, alarm=alarm)


def _panels(
    runs: Runs, cell: Cell, supplies: Sequence[Supply], *, opening: bool
) -> Iterator[Panel]:
    def series(kind: Kind, key: str, *of: Supply) -> list[Series]:
        return [
            Series(run.name, run.recording.trend(kind, key, opening=opening), run.role)
            for run in runs.covering(*(supply.id for supply in of))
        ]

    # A lone cell is the whole plant, so the lower of both limits holds for it.
    limits_kw = [cell.power_limit_kw, len(runs.plant.cells) == 1 and runs.plant.power_limit_kw]
    limit_kw = min(filter(None, limits_kw), default=None)
    yield _power("Power, with machines", series("power", cell.name, *supplies), limit_kw)
    for supply in supplies:
        for source in supply.sources:
            title, levels = f"{supply.name}: {source.actuator.name}", source.actuator.levels
            sequence = series("level", source.id, supply)
            yield Panel(title, "level", sequence, held=True, levels=levels)
        outside = runs.ours.recording.trend("outside", supply.id, opening=opening)
        for store in supply.stores:
            yield Panel(
                _STORES[store.name],
                store.unit,
                series("store", store.id, supply),
                [Limit("min", store.low), Limit("max", store.high)],
                alarm=outside if outside.high.any() else None,
            )


def _supplies(runs: Runs, supplies: Sequence[Supply]) -> Table:
    rows: list[list[Text]] = []
    for supply in supplies:
        for run in runs.covering(supply.id):
            ran = run.result.supplies[supply.id]
            powers = (f"{ran.mean_kw:,.3f}", f"{ran.corrected_kw:z,.3f}")
            starts = f"{ran.starts_per_hour:.1f}"
            rows.append([supply.name, run.name, *powers, starts, bad_time(ran.violation_s)])
    headings = ("Supply", "Control", "Mean kW", "Corrected kW", "Starts/h", "Outside limits")
    caption = (
        "Limits are checked at every step, and the figures show one reading a period. So a brief "
        "crossing can be shaded where the line stays inside."
    )
    return Table("Supplies", headings, rows, caption, words=2)


def _actuators(runs: Runs, supplies: Sequence[Supply]) -> Table:
    rows = []
    for supply in supplies:
        for source in supply.sources:
            for run in runs.covering(supply.id):
                ran, band = run.result.actuators[source.id], source.switch
                if run is runs.tuned:
                    band = runs.baselines.best_bands[source.id]
                band_text = f"{band[0]:g} to {band[1]:g} {supply.stores[0].unit}"
                rows.append(
                    [
                        f"{supply.name}: {source.actuator.name}",
                        run.name,
                        band_text if run.result.controller == "switch" else "-",
                        f"{ran.energy_kwh:,.3f}",
                        f"{ran.running_h:,.2f}",
                        f"{100 * ran.running_h * 3600 / run.result.duration_s:.0f} %",
                        f"{ran.starts_per_hour:.1f}",
                    ]
                )
    headings = ("Actuator", "Control", "Switch band", "Energy kWh", "Running h", "Duty", "Starts/h")
    return Table("Compressors and pumps", headings, rows, words=2)
