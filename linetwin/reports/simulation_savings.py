"""What a run saves in a year, or that it saves nothing, with the method."""

from collections.abc import Iterator

from controller.studies.simulation.result import Comparison, Saving
from linetwin.reports.page import Abnormal, Block, Table, Text, Tile
from linetwin.reports.simulation_runs import AS_SET, BEST_TUNED, Runs
from linetwin.reports.tariff import Tariff
from linetwin.study_words import CORRECTED_KW, time_text

SHORT_RUN_S = 3600


def headline(runs: Runs, tariff: Tariff) -> Tile:
    base = runs.baselines.line.as_set
    if not runs.as_set:
        return Tile("Saved a year", "No saving", "this run is the switch as set")
    if not base.saves:
        return Tile("Saved a year", "No saving", "against the switch as set")
    detail = f"{tariff.kwh(base.saving_kw)} less than the switch as set, estimated"
    return Tile("Saved a year", tariff.money(base.saving_kw), detail)


def saved_money(base: Saving, tariff: Tariff) -> str:
    return tariff.money(base.saving_kw) if base.saves else "no saving"


def savings_blocks(runs: Runs, tariff: Tariff) -> list[Block]:
    baselines, duration_s = runs.baselines, runs.ours.result.duration_s
    parts = [("Line, with machines", baselines.line)]
    if len(baselines.cells) == 1:
        parts += baselines.supplies.items()
    blocks: list[Block] = [" ".join(_verdicts(runs, tariff))]
    if duration_s < SHORT_RUN_S:
        blocks.append(
            Abnormal(
                f"A run of {time_text(duration_s)} is too short to stand for a year. "
                "Simulate an hour or more before you quote these figures."
            )
        )
    headings = (
        "Part",
        "Against",
        "Switch kW",
        "This run kW",
        "Difference",
        "Energy saved a year",
        "Saved a year",
    )
    title = f"At {tariff.rate} a kWh and {tariff.hours:,g} operating hours a year"
    rows = [row for part, ours in parts for row in _rows(runs, part, ours, tariff)]
    return [*blocks, Table(title, headings, rows, _method(runs, tariff), words=2)]


def _bases(runs: Runs, ours: Comparison) -> list[tuple[str, Saving | None]]:
    return [*([(AS_SET, ours.as_set)] if runs.as_set else []), (BEST_TUNED, ours.best_tuned)]


def _verdicts(runs: Runs, tariff: Tariff) -> Iterator[str]:
    for name, base in _bases(runs, runs.baselines.line):
        against = f"Against the {name.lower()}"
        if base is None:
            yield "There is no best-tuned switch: for some supply, no band tried keeps the limits."
        elif base.saves:
            yield (
                f"{against}, this run saves {tariff.money(base.saving_kw)} a year, or "
                f"{base.saving_percent:.2f} % of the line's energy."
            )
        elif not base.as_safe:
            yield f"{against} there is no saving: this run was outside its limits for longer."
        elif round(base.saving_kw, 3) < 0:
            more = tariff.money(-base.saving_kw)
            yield f"{against} there is no saving: this run costs {more} a year more."
        else:
            yield f"{against} there is no saving: the difference is too small to count."


def _rows(runs: Runs, part: str, ours: Comparison, tariff: Tariff) -> Iterator[list[Text]]:
    ours_kw = f"{ours.corrected_kw:z,.3f}"
    for name, base in _bases(runs, ours):
        if base is None:
            yield [part, name, "no safe band", ours_kw, "-", "-", "-"]
            continue
        yield [
            part,
            name if base.safe else Abnormal(f"{name} (crosses a limit)"),
            f"{base.corrected_kw:z,.3f}",
            ours_kw,
            f"{-base.saving_percent:+z.2f} %",
            tariff.kwh(base.saving_kw) if base.saves else "-",
            saved_money(base, tariff),
        ]


def _method(runs: Runs, tariff: Tariff) -> str:
    method = (
        "Method: the switch's corrected kW less this run's, times the operating hours, times the "
        f"price. It assumes that every operating hour is like this run. {CORRECTED_KW} Charges for "
        "peak demand and wear are not counted. Less energy is no saving where this run was outside "
        "its limits for longer than the switch. The best-tuned switch is the best of "
        f"{runs.baselines.bands_tried:,} bands, found with hindsight and no margin: a yardstick, "
        "not a setting for a plant."
    )
    if tariff.defaults:
        method += f" Defaults stand in for this plant's own {' and '.join(tariff.defaults)}."
    return method
