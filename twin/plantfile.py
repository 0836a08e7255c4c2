"""Finds a plant by path or built-in name, and applies the options that change it."""

import math
import os
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from twin import tomlfile
from twin.equipment import normal_name
from twin.errors import InputError
from twin.options import Encoding, Solver
from twin.plant import FORMAT, MAX_CELLS, Cell, Plant
from twin.signals import signal_table

BUILT_INS = ("workshop", "paper", "compressor-room")
MAX_COPIED_PHASES = 200_000
_GOLDEN_RATIO = 0.6180339887


def built_in_text(name: str) -> str:
    """The commented source of a built-in plant."""
    return (files("twin") / "plants" / f"{name}.toml").read_text(encoding="utf-8")


def is_built_in(source: str | Path) -> bool:
    """Whether `source` names a built-in plant. A file of exactly that name comes first."""
    return isinstance(source, str) and source.lower() in BUILT_INS and not Path(source).is_file()


def load_plant(
    source: str | Path = "workshop",
    *,
    copies: int | None = None,
    encoding: Encoding | str | None = None,
    solver: Solver | str | None = None,
) -> Plant:
    """Read a plant file or a built-in plant. Raises InputError, naming the key at fault."""
    if is_built_in(source):
        text = built_in_text(str(source).lower())
    elif os.path.exists(source):  # noqa: PTH110 - Path.exists raises on a name that is too long
        text = tomlfile.read_text(Path(source))
    else:
        with_suffix = f"{source}.toml"
        hint = tomlfile.suggest(str(source), BUILT_INS)
        if os.path.exists(with_suffix):  # noqa: PTH110
            hint = f"Did you mean {with_suffix}?"
        raise InputError(f"{source}: no such file or built-in plant. {hint}")
    plant = parse_plant(text, origin=str(source))
    if copies is not None:
        plant = with_copies(plant, copies)
    choices = {"encoding": encoding, "solver": solver}
    return with_control(plant, **{key: value for key, value in choices.items() if value})


def parse_plant(text: str, *, origin: str = "plant") -> Plant:
    plant = tomlfile.parse(text, Plant, origin=origin, newest_format=FORMAT)
    try:
        signal_table(plant)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    return plant


def with_control(plant: Plant, **changes: object) -> Plant:
    """The plant with some keys of `[control]` replaced."""
    settings = plant.control.model_dump() | changes
    control = tomlfile.validate(settings, type(plant.control), origin="control")
    # The cells are taken as they are, but the checks that tie them to `step_s` run again.
    return tomlfile.validate(dict(plant) | {"control": control}, Plant, origin=plant.name)


def with_copies(plant: Plant, copies: int) -> Plant:
    """The first cell `copies` times, each at a different point of its machines' cycles."""
    if not 1 <= copies <= MAX_CELLS:
        raise InputError(f"--copies is {copies}, but should be 1 to {MAX_CELLS}.")
    first, period_s = plant.cells[0], plant.control.period_s
    phases = copies * sum(len(machine.cycle) for machine in first.machines)
    if phases > MAX_COPIED_PHASES:
        raise InputError(
            f"--copies is {copies}, which makes {phases} phases in all; the limit is "
            f"{MAX_COPIED_PHASES}. Ask for fewer copies."
        )
    span = max(1, int(max((m.cycle_s for m in first.machines), default=0) / period_s))
    cells: list[Cell] = []
    taken: set[int] = set()
    for index in range(copies):
        # Whole periods first, spread evenly; once those run out, fractions of a period.
        if len(taken) == span:
            taken.clear()
        target = index * _GOLDEN_RATIO % 1 * span
        near = range(max(0, int(target) - len(taken)), math.ceil(target) + len(taken) + 1)
        free = (shift for shift in near if shift < span and shift not in taken)
        whole = min(free, key=lambda shift: abs(shift - target))
        taken.add(whole)
        shift_s = (whole + index // span * _GOLDEN_RATIO % 1) * period_s
        machines = tuple(
            m.model_copy(update={"offset_s": (m.offset_s + shift_s) % m.cycle_s})
            for m in first.machines
        )
        cells.append(first.model_copy(update={"name": f"Cell{index + 1}", "machines": machines}))
    return plant.model_copy(update={"cells": tuple(cells)})


def with_cells(plant: Plant, names: Sequence[str]) -> Plant:
    """The plant cut down to the named cells."""
    known = [cell.name for cell in plant.cells]
    names = [normal_name(name) for name in names]
    for name in names:
        if name not in known:
            raise InputError(f"--cells: the plant has no {name!r}. {tomlfile.suggest(name, known)}")
    return plant.model_copy(update={"cells": tuple(c for c in plant.cells if c.name in names)})
