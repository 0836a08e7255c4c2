"""`bench`: solve time and scale, beside the baselines and the targets."""

import json
from typing import Annotated, Any

from typer import Option

from linetwin.commands.options import JsonOption
from twin.options import Encoding

QuickOption = Annotated[
    bool, Option("--quick", help="Only check that it runs. Too short for figures to quote.")
]
BenchEncodingOption = Annotated[
    Encoding, Option(case_sensitive=False, help="For the rows that time only one encoding.")
]


def bench(
    quick: QuickOption = False,
    encoding: BenchEncodingOption = Encoding.ROUNDING,
    as_json: JsonOption = False,
) -> None:
    """Time the solvers on this machine, and set the results beside the targets.

    Takes some minutes, and needs the machine to itself. A missed target is not a failure.
    """
    from controller.studies.bench import suite as study
    from linetwin.commands.study_output import progress
    from linetwin.logs import configure_logs

    configure_logs()
    with progress() as show:
        report = study.bench(study.QUICK if quick else study.FULL, encoding, show)
    if as_json:
        print(json.dumps({"quick": quick} | report, indent=2))
        return
    print_report(report)
    if quick:
        print("This run was too short to judge by. Leave out --quick to measure.")


def print_report(report: dict[str, Any]) -> None:
    from linetwin.commands.study_output import (
        TIMING_HEADINGS,
        milliseconds,
        print_failures,
        print_table,
        timing_cells,
    )

    machine = "{system} on {processor}, {cores} cores, Python {python}, CasADi {casadi}\n"
    print(machine.format_map(report["machine"]))
    for title, section, second in (
        ("Closed loops under CBC", "closed_loops", "encoding"),
        ("Closed loops with several compressors or a power limit", "coupled", "solver"),
    ):
        print_table(
            title,
            ("Plant", second.capitalize()),
            ("Cells", "Proven", "Fallbacks", "Missed", "Median ms", "p99 ms", "Max ms"),
            (
                [
                    *(row[key] for key in ("plant", second, "cells")),
                    f"{row['proven_optimal']}/{row['decisions']}",
                    row["fallbacks"],
                    row["deadline_misses"],
                    *(milliseconds(row["solve_ms"][key]) for key in ("median", "p99", "max")),
                ]
                for row in report[section]
            ),
        )
    keys = ("solver", "formulation", "start", "encoding")
    print_table(
        f"Solvers on the same states of paper: one cell, one core, {report['time_limit_s']:g} s "
        "a state",
        [key.capitalize() for key in keys],
        TIMING_HEADINGS,
        ([*(row[key] for key in keys), *timing_cells(row)] for row in report["solvers"]),
    )
    print_failures(report["solvers"], keys[:2])
    print_table(
        "Growth of workshop in closed loop",
        ("Solver", "With"),
        ("Size", "Proven", "Mean ms", "Heap MB", "Workers MB"),
        (
            [
                *(row[key] for key in ("solver", "axis", "size")),
                f"{row['proven_optimal']}/{row['decisions']}",
                milliseconds(row["mean_ms"]),
                f"{row['heap_mb']:.1f}",
                f"{row['workers_mb']:.0f}",
            ]
            for row in report["growth"]
        ),
    )
    print_table(
        "Targets, for two cores",
        ("Work", "Target", "Measured", "Verdict"),
        (),
        (
            [row["work"], row["target"], row["measured"], "met" if row["met"] else "missed"]
            for row in report["targets"]
        ),
    )
