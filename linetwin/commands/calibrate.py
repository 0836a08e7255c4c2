"""`calibrate`: fit a plant file to a record of the plant, and write the result as a new file."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from linetwin.commands.options import JsonOption, PlantArgument
from linetwin.commands.record_options import read_export, reads_export
from twin.errors import InputError
from twin.records.options import ReadOptions

if TYPE_CHECKING:
    from twin.calibration.fit import Calibration

FileArgument = Annotated[
    Path, Argument(metavar="FILE", help="A trace, a history export, or a historian's CSV or xlsx.")
]
OutOption = Annotated[
    Path | None,
    Option(metavar="FILE.toml", help="The new plant file. Default: PLANT-calibrated.toml."),
]
MapOption = Annotated[
    Path | None,
    Option("--map", metavar="FILE.toml", help="Says which column holds which signal."),
]
ColumnOption = Annotated[
    list[str] | None,
    Option(
        metavar="SIGNAL=COLUMN[:UNIT]",
        help="One entry of a map, such as Cell1.Air.Pressure=PT101:psi. Repeat it for more.",
    ),
]
ReportOption = Annotated[
    Path | None, Option(metavar="FILE.html", help="Plot measured against simulated.")
]


@reads_export
def calibrate(
    plant: PlantArgument,
    file: FileArgument,
    out: OutOption = None,
    column_map: MapOption = None,
    column: ColumnOption = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
    *,
    reading: ReadOptions,
) -> None:
    """Fit a plant file's powers, flows, leak and cycles to a record. Never overwrites."""
    from linetwin.commands.study_output import progress
    from linetwin.logs import configure_logs
    from linetwin.output_files import require_writable
    from twin.calibration import fit
    from twin.calibration.column_map import load_map, wanted_columns
    from twin.calibration.conversion import signals_of
    from twin.calibration.flows import FEWEST_ROWS
    from twin.calibration.inputs import inputs_of
    from twin.plant_edit import new_path, write_plant
    from twin.plantfile import load_plant

    configure_logs()
    loaded, target = load_plant(plant), new_path(plant, "calibrated", out)
    sources = {"the plant file": plant, "the record": file, "the column map": column_map}
    require_writable({"--out": target, "--report": report}, sources)
    inputs = inputs_of(loaded)
    entries = load_map(inputs, column_map, column or ())
    remedy = f'Say which is which, with --column "{next(iter(inputs))}=COLUMN" or --map.'
    try:
        record = read_export(file, wanted_columns(inputs, entries), reading)
    except InputError as error:
        raise InputError(
            f"{error}\n{remedy}" if "none of the columns" in str(error) else error
        ) from None
    signals, notes = signals_of(record, inputs, entries)
    if not signals:
        raise InputError(f"{file}: no column holds a signal of {plant}. {remedy}")
    rows, step_s, dropped = len(record), record.period_s, record.report
    del record  # its columns are large, and many have been converted
    if rows < FEWEST_ROWS:
        raise InputError(f"{file}: has {rows} rows, but it takes {FEWEST_ROWS}. Record longer.")
    with progress() as shown:
        result = fit.calibrate(loaded, signals, step_s, shown)
    result.notes[:0] = notes
    if all(estimate.fitted is None for estimate in result.estimates):
        raise InputError("\n".join([f"{file}: nothing can be fitted to it.", *result.notes]))
    origin = f"Calibrated by linetwin from {Path(plant).name} and {file.name}"
    note = f"{origin} ({rows} rows, {step_s:g} s apart).\nThe other comments are the old file's."
    write_plant(plant, target, result.changes, note=note)
    result.notes += _shortfalls(target)
    if report:
        from linetwin.reports.calibrate import calibration_page
        from linetwin.reports.page import write_page

        subtitle = f"{Path(plant).name} fitted to {file.name}, and written as {target.name}"
        write_page(report, calibration_page(loaded.name, subtitle, result, step_s, dropped))
    if as_json:
        about = {"plant_file": str(target), "rows": rows, "period_s": step_s}
        print(json.dumps(about | {"signals": list(signals)} | _as_dict(result, dropped), indent=2))
    else:
        _print(result, target)


def _shortfalls(target: Path) -> list[str]:
    from twin.adequacy import assess
    from twin.plantfile import load_plant

    return [
        f"{verdict.supply}: by the new file, it cannot meet its demand. See `linetwin check`."
        for verdict in assess(load_plant(target))
        if not verdict.adequate
    ]


def _as_dict(result: "Calibration", dropped: tuple[str, ...]) -> dict[str, object]:
    from twin.calibration.regression import CONFIDENCE

    errors = [
        {"signal": c.signal, "unit": c.unit, "before": c.error_before, "after": c.error_after}
        for c in result.comparisons
    ]
    estimates = [asdict(estimate) for estimate in result.estimates]
    notes = [*dropped, *result.notes]
    return {"confidence": CONFIDENCE, "estimates": estimates, "rmse": errors, "notes": notes}


def _print(result: "Calibration", target: Path) -> None:
    from linetwin.commands.study_output import print_table
    from linetwin.reports.calibrate_tables import tables_of

    for table in tables_of(result):
        if table.rows:
            words, figures = table.headings[: table.words], table.headings[table.words :]
            print_table(table.title, words, figures, table.rows)
    for note in result.notes:
        print(f"note: {note}")
    print(f"\nWrote {target}.")
