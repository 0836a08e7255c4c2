"""`identify`: a linear power model from an export."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from linetwin.commands.options import JsonOption
from linetwin.commands.record_options import progress_shown, read_export, reads_export
from twin.errors import InputError
from twin.identification.meanings import MAX_ORDER, InputKind, PowerUnit, Sampling
from twin.records.options import ReadOptions


def _for_plant(*names: str, **settings: Any) -> Any:
    return Option(*names, rich_help_panel="Writing a plant file", **settings)


@reads_export
def identify(
    file: Annotated[Path, Argument(metavar="FILE", help="A historian's or logger's export.")],
    input_column: Annotated[
        str, Option("--input", metavar="COL", help="What drives the power, such as a level.")
    ],
    output_column: Annotated[str, Option("--output", metavar="COL", help="The measured power.")],
    validate: Annotated[
        Path | None,
        Option(metavar="FILE", help="Test on this. Default: on the end of the first, unfitted."),
    ] = None,
    order: Annotated[
        int | None,
        Option(min=0, max=MAX_ORDER, metavar="N", help="Default: chosen on held-out data."),
    ] = None,
    sampling: Annotated[
        Sampling | None,
        Option(
            case_sensitive=False,
            help="What a row's output is. Default: mean-before in a trace, else instant.",
        ),
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Plot measured against simulated.")
    ] = None,
    as_json: JsonOption = False,
    plant: Annotated[
        str | None, _for_plant("--plant", metavar="PLANT", help="Put the model in a copy of this.")
    ] = None,
    consumer: Annotated[
        str | None,
        _for_plant("--for", metavar="NAME", help="The compressor, pump or machine it is for."),
    ] = None,
    out: Annotated[
        Path | None, _for_plant(metavar="FILE", help="The copy. Default: PLANT-identified.toml.")
    ] = None,
    input_is: Annotated[
        InputKind | None,
        _for_plant(case_sensitive=False, help="Default: level; for a machine, power."),
    ] = None,
    unit: Annotated[
        PowerUnit | None, _for_plant(help="Of the power. Default: the file's, or kW.")
    ] = None,
    pressure: Annotated[
        str | None, _for_plant(metavar="COL", help="In bar, if a compressor's power follows it.")
    ] = None,
    *,
    reading: ReadOptions,
) -> None:
    """Fit a linear power model to measured data."""
    from linetwin.commands.identify_summary import as_document, print_summary
    from linetwin.identification import Outcome
    from linetwin.output_files import require_writable
    from twin import plant_edit
    from twin.identification import fit
    from twin.identification.carry_over import carry_over
    from twin.identification.excitation import require_change
    from twin.identification.extra import require_extra
    from twin.identification.request import Request
    from twin.identification.target import Target
    from twin.plantfile import load_plant

    target = None
    if plant is not None:
        target = Target.find(load_plant(plant), consumer, output_column)
        out = plant_edit.new_path(plant, "identified", out)
    elif any((consumer, out, input_is, unit, pressure)):
        raise InputError("--for, --out, --input-is, --unit and --pressure need --plant. Add it.")
    request = Request(input_column, output_column, sampling, target, input_is, unit, pressure)
    inputs = {"the export": file, "the validation file": validate, "the plant file": plant}
    require_writable({"--out": out, "--report": report}, inputs)
    require_extra()

    record = read_export(file, request.columns, reading)
    with _about(file):
        series, assumed = request.series(record)
    notes, validation = [*assumed], None
    if reading.period_s and (record.start or record.is_trace):
        notes.append(
            "If --period is longer than the file's own, the input's changes between two rows are "
            "lost, which biases the powers and the delay. If so, try without it."
        )
    if validate is not None:
        second = read_export(validate, request.columns, reading)
        if file.samefile(validate):
            raise InputError(f"--validate: {validate} is the file to fit. Give another, or none.")
        with _about(validate):
            validation, assumed = request.series(second)
            require_change(validation)
        notes += [f"{validate.name}: {note}" for note in assumed if note not in notes]
    powers = target.powers_kw if target and series.levels else None
    with _about(file), progress_shown("Fitting") as progress:
        found = fit.identify(series, validation, order=order, powers=powers, progress=progress)
        carried = carry_over(target, found) if target else None

    output_unit = "kW" if target else record.units.get(output_column, "")
    outcome = Outcome(file, validate, request, output_unit, found, carried, out, notes)
    if plant is not None and out and carried:
        plant_edit.write_plant(plant, out, carried.changes, note=outcome.origin)
    if report is not None:
        from linetwin.reports.identify import identify_page
        from linetwin.reports.page import write_page

        write_page(report, identify_page(outcome))
    if as_json:
        print(json.dumps(as_document(outcome), indent=2, allow_nan=False))
    else:
        print_summary(outcome)


@contextmanager
def _about(path: Path) -> Iterator[None]:
    """Names the file in what is refused."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
