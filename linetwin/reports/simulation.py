"""The report of `simulate`: the line as a whole, its savings, then each cell."""

from collections.abc import Iterator

from linetwin.reports.page import Abnormal, Block, Choice, Page, Table, Text, Tile, Tiles
from linetwin.reports.simulation_cell import cell_blocks, line_power
from linetwin.reports.simulation_runs import Runs, bad_time
from linetwin.reports.simulation_savings import headline, saved_money, savings_blocks
from linetwin.reports.tariff import Tariff
from linetwin.study_words import notes_on, setting_of, time_text
from twin.signals import PLANT

MAX_NOTES = 12


def simulation_page(runs: Runs, tariff: Tariff) -> Page:
    result = runs.ours.result
    cells = {cell.name: cell_blocks(runs, cell) for cell in runs.plant.cells}
    sections = {
        "Summary": [_tiles(runs, tariff), _runs(runs), _power_limits(runs), *_notes(runs)],
        "Savings": savings_blocks(runs, tariff),
    }
    if len(cells) == 1:
        [(name, blocks)] = cells.items()
        sections[f"Cell: {name}"] = blocks
    else:
        table = _cells(runs, tariff)
        sections["The line"] = [line_power(runs), table]
        in_order = {str(row[0]): cells[str(row[0])] for row in table.rows}
        sections["One cell"] = [Choice("Cell", in_order)]
    subtitle = f"Simulated: {setting_of(result)}. All figures are the twin's, not measurements."
    return Page(result.plant, subtitle, sections)


def _tiles(runs: Runs, tariff: Tariff) -> Tiles:
    result = runs.ours.result
    kwh = result.energy_kwh
    above = any(limit.above_s for limit in result.power_limits.values())
    peak = f"{result.peak_kw:,.2f} kW"
    return Tiles(
        [
            headline(runs, tariff),
            Tile(
                "Energy",
                f"{kwh['total']:,.2f} kWh",
                f"air {kwh['air']:,.2f} kWh, coolant {kwh['coolant']:,.2f} kWh",
            ),
            Tile(
                "Peak power",
                Abnormal(peak) if above else peak,
                "a power limit was exceeded" if above else "mean of one period",
            ),
            Tile("Starts an hour", f"{result.starts_per_hour:,.1f}", "all compressors and pumps"),
            Tile("Outside limits", bad_time(result.violation_s), "any receiver or tank"),
        ]
    )


def _runs(runs: Runs) -> Table:
    rows = [
        [
            run.name,
            f"{result.energy_kwh['total']:,.3f}",
            f"{sum(cell.corrected_kw for cell in result.cells.values()):z,.3f}",
            f"{result.peak_kw:,.2f}",
            f"{result.starts_per_hour:,.1f}",
            bad_time(result.violation_s),
        ]
        for run in runs.covering(*runs.baselines.supplies)
        for result in [run.result]
    ]
    headings = ("Control", "Energy kWh", "Corrected kW", "Peak kW", "Starts/h", "Outside limits")
    return Table("The same run under each control", headings, rows)


def _power_limits(runs: Runs) -> Table:
    result, rows = runs.ours.result, list[list[Text]]()
    limits = result.power_limits
    for owner in sorted(limits, key=lambda key: (key != PLANT, -limits[key].above_s)):
        supplies = result.supplies if owner == PLANT else result.cells[owner].supplies
        for run in runs.covering(*supplies):
            limit = run.result.power_limits[owner]
            figures = (f"{limit.limit_kw:,g}", f"{limit.peak_kw:,.2f}", bad_time(limit.above_s))
            rows.append([owner, run.name, *figures])
    headings = ("Limit on", "Control", "Limit kW", "Peak kW", "Time above")
    caption = "A limit is on the mean power of each period. The switches do not know of it."
    return Table("Power limits", headings, rows, caption, words=2)


def _notes(runs: Runs) -> Iterator[Block]:
    result = runs.ours.result
    if result.controller == "mpc":
        yield (
            f"Of {result.decisions:,} decisions, {result.proven_optimal:,} were proven optimal, "
            f"{result.fallbacks:,} were fallbacks and {result.deadline_misses:,} came late. The "
            f"median took {result.solve_ms['median']:,.2f} ms and the slowest "
            f"{result.solve_ms['max']:,.2f} ms, in a period of "
            f"{time_text(runs.plant.control.period_s)}."
        )
    # The switches always drive the first period, which is no news.
    notes = list(notes_on(result, runs.plant.control.period_s))
    if len(notes) > MAX_NOTES:
        notes[MAX_NOTES:] = [f"and {len(notes) - MAX_NOTES} more, which --json lists."]
    yield Table("Notes", (), [[note] for note in notes])


def _cells(runs: Runs, tariff: Tariff) -> Table:
    result, rows = runs.ours.result, []
    for name, cell in result.cells.items():
        ours = runs.baselines.cells[name]
        outside_s = max(result.supplies[key].violation_s for key in cell.supplies)
        limit = result.power_limits.get(name)
        row: list[Text] = [name, f"{ours.corrected_kw:z,.3f}"]
        row += [saved_money(ours.as_set, tariff)] if runs.as_set else []
        row += [f"{ours.starts_per_hour:.1f}", bad_time(outside_s)]
        row += [bad_time(limit.above_s) if limit else "no limit"]
        rows.append(((-outside_s, -limit.above_s if limit else 0), row))
    saved = ["Saved a year"] if runs.as_set else []
    return Table(
        f"All {len(rows)} cells",
        ("Cell", "Corrected kW", *saved, "Starts/h", "Outside limits", "Above power limit"),
        [row for _, row in sorted(rows, key=lambda entry: entry[0])],
        "Cells that crossed a limit come first. The time outside limits is the worse supply's."
        + (" Savings are against the switch as set." if saved else ""),
    )
