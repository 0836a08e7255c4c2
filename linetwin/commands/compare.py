"""`compare`: the paper's Table I."""

import csv
import json
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from linetwin.commands.options import JsonOption, PlantArgument
from linetwin.output_files import require_writable, writing
from twin.errors import InputError
from twin.options import Encoding, Solver

MAX_CELLS = 20
MAX_STATES = 1000
TIME_LIMITS_S = (0.01, 3600)

MaxCellsOption = Annotated[
    int, Option(metavar="N", help="Compare lines of 1 to N copies of the first cell.")
]
StatesOption = Annotated[int, Option(metavar="N", help="How many states each row is solved on.")]
TimeLimitOption = Annotated[float, Option(metavar="SECONDS", help="For one state of the line.")]
OneEncodingOption = Annotated[
    Encoding | None, Option(case_sensitive=False, help="Only this one. Default: all three.")
]
MilpSolverOption = Annotated[
    Solver, Option(case_sensitive=False, metavar="[cbc|bonmin|highs]", help="The MILP solver.")
]
CsvOption = Annotated[
    Path | None, Option("--csv", metavar="FILE.csv", help="Also write the rows to this file.")
]
ReportOption = Annotated[
    Path | None, Option(metavar="FILE.html", help="Also write one self-contained page.")
]


def compare(
    plant: PlantArgument = "paper",
    max_cells: MaxCellsOption = 5,
    states: StatesOption = 4,
    time_limit: TimeLimitOption = 3.0,
    encoding: OneEncodingOption = None,
    solver: MilpSolverOption = Solver.CBC,
    csv_file: CsvOption = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Set the three encodings side by side, as in the paper's Table I.

    Each solves the same states, in the paper's formulation (plain) and in ours (tight).
    """
    _require_range("--max-cells", max_cells, 1, MAX_CELLS)
    _require_range("--states", states, 1, MAX_STATES)
    _require_range("--time-limit", time_limit, *TIME_LIMITS_S)
    if solver is Solver.DP:
        raise InputError("--solver is dp, which uses no encoding. Choose cbc, bonmin or highs.")
    from twin.plantfile import load_plant

    loaded = load_plant(plant)
    require_writable({"--csv": csv_file, "--report": report}, {"the plant file": plant})
    from controller.studies import compare as study
    from linetwin.commands.study_output import progress
    from linetwin.logs import configure_logs

    configure_logs()
    with progress() as show:
        rows = study.compare(
            loaded,
            max_cells=max_cells,
            states=states,
            limit_s=time_limit,
            solver=solver,
            encodings=[encoding] if encoding else list(Encoding),
            progress=show,
        )
    if as_json:
        settings = {"plant": loaded.name, "solver": solver, "time_limit_s": time_limit}
        print(json.dumps(settings | {"rows": rows}, indent=2))
    else:
        _print_rows(f"{loaded.name}: {solver} on one core, {time_limit:g} s a state", rows)
    if csv_file:
        _write_csv(csv_file, rows)
    if report:
        from linetwin.reports.comparison import comparison_page
        from linetwin.reports.page import write_page

        write_page(report, comparison_page(loaded, solver, time_limit, rows))


def _require_range(option: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise InputError(f"{option} is {value}, but should be {least} to {most}.")


def _write_csv(path: Path, rows: list[dict[str, Any]]) -> None:
    from twin.trace import as_text

    flat = [
        {key: value for key, value in row.items() if key != "solve_ms"}
        | {f"solve_ms_{key}": round(ms, 3) for key, ms in row["solve_ms"].items()}
        | {"failure": as_text((row["failure"] or "").strip())}
        for row in rows
    ]
    with writing("--csv", path) as file:
        writer = csv.DictWriter(file, list(flat[0]))
        writer.writeheader()
        writer.writerows(flat)


def _print_rows(title: str, rows: list[dict[str, Any]]) -> None:
    from linetwin.commands.study_output import (
        TIMING_HEADINGS,
        print_failures,
        print_table,
        timing_cells,
    )

    keys = ("formulation", "encoding", "cells", "binaries", "variables", "constraints")
    print_table(
        title,
        ("Form", "Encoding"),
        ("Cells", "Binaries", "Vars", "Rows", *TIMING_HEADINGS),
        ([*(row[key] for key in keys), *timing_cells(row)] for row in rows),
    )
    print_failures(rows, keys[:3])
    print("Cost is summed over the states. Unless all are proven, it is the best found in time;")
    print("a dash means that some state had no plan by then.")
