"""`init` and `check`: write a plant file, and judge one."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from linetwin.commands.options import CopiesOption, JsonOption, PlantArgument
from twin.errors import InputError

if TYPE_CHECKING:
    from twin.adequacy import Verdict
    from twin.power_adequacy import LimitVerdict

NameArgument = Annotated[
    str,
    typer.Argument(
        metavar="NAME",
        help="The file to write; .toml is added. Starts from the built-in NAME, or from workshop.",
    ),
]


def init(name: NameArgument = "plant.toml") -> None:
    """Write a commented plant file to start from. Never overwrites."""
    from linetwin.plant_template import commented_plant
    from twin.plantfile import BUILT_INS

    built_in = name.lower() if name.lower() in BUILT_INS else None
    path = Path(built_in or name)
    if path.name not in ("", "..") and not path.suffix:
        path = path.with_suffix(".toml")
    text = commented_plant(built_in or "workshop")
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path}: already exists. Give another file name, or remove it.") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Check the folder and the name."
        ) from None
    argument = f'"{path}"' if " " in str(path) else path
    print(f"Wrote {path}. Edit it, then run: linetwin check {argument}")


def check(plant: PlantArgument, copies: CopiesOption = None, as_json: JsonOption = False) -> None:
    """Validate a plant file, and say whether its supplies can meet its demand.

    Exits with 0 if they can, 1 if one cannot or if a power limit cannot be met,
    and 2 if the file is not valid.
    """
    from twin.adequacy import assess
    from twin.plantfile import is_built_in, load_plant
    from twin.power_adequacy import assess_limits

    loaded = load_plant(plant, copies=copies)
    verdicts, limits = assess(loaded), assess_limits(loaded)
    adequate = all(v.adequate for v in verdicts) and all(limit.adequate for limit in limits)
    if as_json:
        supplies = [asdict(verdict) | {"adequate": verdict.adequate} for verdict in verdicts]
        report = {"plant": loaded.name, "cells": len(loaded.cells), "adequate": adequate}
        limited = [asdict(limit) | {"adequate": limit.adequate} for limit in limits]
        print(json.dumps(report | {"supplies": supplies, "power_limits": limited}, indent=2))
    else:
        origin = "built in" if is_built_in(plant) else plant
        _print_verdicts(f"{loaded.name} ({origin})", verdicts)
        _print_limits(limits)
    if not adequate:
        raise typer.Exit(1)


def _print_verdicts(title: str, verdicts: Sequence["Verdict"]) -> None:
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    figures = ("Mean L/min", "Peak L/min", "Capacity L/min", "Stock L")
    table = Table(
        Column("Supply", overflow="fold"),
        *(Column(heading, justify="right", overflow="fold") for heading in figures),
        "Adequate",
        box=None,
        pad_edge=False,
    )
    for v in verdicts:
        numbers = (v.mean_demand_l_min, v.peak_demand_l_min, v.capacity_l_min, v.stock_l)
        answer = Text("yes", "green") if v.adequate else Text("no", "red")
        table.add_row(Text(v.supply), *(f"{number:.1f}" for number in numbers), answer)
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(f"{title} is valid.\n", soft_wrap=True)
    console.print(table, "")
    for v in verdicts:
        for label, style, notes in (("fault", "red", v.faults), ("warning", "yellow", v.warnings)):
            for note in notes:
                line = Text.assemble((label, style), f": {v.supply}: {note}")
                console.print(line, soft_wrap=True)
    short = sum(not verdict.adequate for verdict in verdicts)
    console.print(
        f"Demand cannot be met by {short} of {len(verdicts)} supplies."
        if short
        else "Every supply can meet its demand."
    )


def _print_limits(limits: Sequence["LimitVerdict"]) -> None:
    for limit in limits:
        opening = f"{limit.owner}: the power limit of {limit.limit_kw:g} kW"
        if limit.faults:
            print(f"fault: {opening} cannot be met. {' '.join(limit.faults)}")
            continue
        print(
            f"{opening} is above the {limit.least_peak_kw:.4g} kW that the machines and the idle "
            "actuators reach. `simulate` shows whether the controller holds it."
        )
        for warning in limit.warnings:
            print(f"warning: {limit.owner}: {warning}")
