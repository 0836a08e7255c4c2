"""What `simulate` shows a person: a progress bar, then tables."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from controller.studies.simulation.result import Baselines, Comparison, Result, Saving
from controller.studies.simulation.study import Progress
from linetwin.study_words import CORRECTED_KW, notes_on, time_text, title_of

MAX_NOTES = 12
_BAR_STEP = 0.002


@contextmanager
def progress_bar() -> Iterator[Progress | None]:
    """A bar on stderr that vanishes afterwards, or None where stderr is no terminal."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield None
        return
    columns = bars.Progress.get_default_columns()
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Loading", total=1.0)
        shown = ("", 0.0)

        def show(stage: str, share: float) -> None:
            nonlocal shown
            if stage != shown[0] or share < shown[1]:
                bar.reset(task, description=stage)
            elif share - shown[1] < _BAR_STEP:
                return
            bar.update(task, completed=share)
            shown = (stage, share)

        yield show


def print_summary(result: Result) -> None:
    # Names come from the user's files, so nothing in them may be read as markup.
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(title_of(result), "", sep="\n", soft_wrap=True)
    for table in (_overview(result), _supplies(result), _actuators(result)):
        console.print(table, "")
    notes = list(notes_on(result))
    if len(notes) > MAX_NOTES:
        notes[MAX_NOTES:] = [f"and {len(notes) - MAX_NOTES} more, which --json lists."]
    if result.baselines:
        console.print(_savings(result, result.baselines), "")
        notes += _band_notes(result.baselines)
    for note in notes:
        console.print(note, soft_wrap=True)
    console.print(CORRECTED_KW, style="dim")


def _table(name: str, *figures: str) -> Table:
    columns = (Column(heading, justify="right", overflow="fold") for heading in figures)
    return Table(Column(name, overflow="fold"), *columns, box=None, pad_edge=False)


def _outside(violation_s: float) -> Text:
    return Text(time_text(violation_s), "red" if violation_s else "green")


def _overview(result: Result) -> Table:
    table = Table(box=None, pad_edge=False, show_header=False)
    kwh = result.energy_kwh
    parts = ", ".join(f"{key} {value:.3f}" for key, value in kwh.items() if key != "total")
    table.add_row("Energy", f"{kwh['total']:.3f} kWh ({parts})")
    table.add_row("Peak power", f"{result.peak_kw:.2f} kW")
    for owner, limit in list(result.power_limits.items())[-MAX_NOTES:]:
        held = f"above it for {time_text(limit.above_s)}" if limit.above_s else "held"
        text = f"{owner}: {limit.limit_kw:g} kW, {held} (peak {limit.peak_kw:.2f} kW)"
        table.add_row("Power limit", Text(text, "red" if limit.above_s else "green"))
    table.add_row("Outside limits", _outside(result.violation_s))
    table.add_row("Starts", f"{result.starts} ({result.starts_per_hour:.1f} an hour)")
    if result.controller == "mpc":
        table.add_row("In local control", time_text(result.local_s))
        table.add_row(
            "Decisions",
            f"{result.decisions}: {result.proven_optimal} proven optimal, "
            f"{result.fallbacks} fallbacks, {result.deadline_misses} late",
        )
        table.add_row(
            "Solve time", ", ".join(f"{k} {v:.2f} ms" for k, v in result.solve_ms.items())
        )
    table.add_row("Speed", f"{result.duration_s / result.wall_s:.0f} times real time")
    return table


def _supplies(result: Result) -> Table:
    table = _table("Supply", "Mean kW", "Corrected kW", "Outside limits", "Leak estimate L/min")
    for key, supply in result.supplies.items():
        leak = supply.leak_estimate_l_min
        table.add_row(
            Text(key),
            f"{supply.mean_kw:.3f}",
            f"{supply.corrected_kw:z.3f}",
            _outside(supply.violation_s),
            "-" if leak is None else f"{leak:z.1f}",
        )
    return table


def _actuators(result: Result) -> Table:
    table = _table("Actuator", "kWh", "Starts", "Starts/h", "Running h", "Periods overruled")
    for key, a in result.actuators.items():
        figures = (f"{a.energy_kwh:.3f}", a.starts, f"{a.starts_per_hour:.1f}")
        table.add_row(Text(key), *map(str, figures), f"{a.running_h:.2f}", str(a.held_periods))
    return table


def _savings(result: Result, baselines: Baselines) -> Table:
    table = _table("Savings", "Corrected kW", "Starts/h", "This run saves")
    for name, cell in result.cells.items():
        for key in cell.supplies:
            _add_comparison(table, key, baselines.supplies[key])
        _add_comparison(table, f"{name}, with machines", baselines.cells[name])
    return table


def _add_comparison(table: Table, name: str, ours: Comparison) -> None:
    table.add_row(Text(name, "bold"), f"{ours.corrected_kw:z.3f}", f"{ours.starts_per_hour:.1f}")
    for label, base in (("switch as set", ours.as_set), ("best-tuned switch", ours.best_tuned)):
        if base is None:
            table.add_row(f"  {label}", "-", "-", "no safe band found")
        else:
            figures = (f"{base.corrected_kw:z.3f}", f"{base.starts_per_hour:.1f}")
            table.add_row(f"  {label}{'' if base.safe else ' (unsafe)'}", *figures, _verdict(base))


def _verdict(base: Saving) -> Text:
    if base.saves:
        return Text(f"{base.saving_kw:.3f} kW, {base.saving_percent:.2f} %", "green")
    return Text(f"no saving ({base.saving_percent:+z.2f} %)", "yellow")


def _band_notes(baselines: Baselines) -> Iterator[str]:
    for key, (on_below, off_above) in baselines.best_bands.items():
        yield f"Best band for {key}: [{on_below}, {off_above}]"
    yield (
        f"{baselines.bands_tried} bands were tried, with hindsight and no margin. Less energy is "
        "no saving where this run was outside its limits for longer than the switch."
    )
