"""Checks that a controller made for one plant can drive the physics of another."""

from collections.abc import Collection, Iterator

from twin.errors import InputError
from twin.plant import Cell, Plant
from twin.supply import supplies_of
from twin.tomlfile import MAX_FAULTS_SHOWN


def require_match(model: Plant, actual: Plant) -> None:
    """Raises InputError unless both have the same timing, cells, machines, actuators and levels."""
    faults = list(_differences(model, actual))
    if len(faults) > MAX_FAULTS_SHOWN:
        faults[MAX_FAULTS_SHOWN:] = [f"and {len(faults) - MAX_FAULTS_SHOWN} more"]
    if faults:
        remedy = "Start from a copy of the first plant, and keep its names, levels and timing."
        raise InputError("\n".join([*(f"--actual: {fault}." for fault in faults), remedy]))


def with_limits_of(model: Plant, actual: Plant) -> Plant:
    """A power limit is a wish and no physics, so it is the first plant's."""
    limits = {cell.name: {"power_limit_kw": cell.power_limit_kw} for cell in model.cells}
    cells = tuple(cell.model_copy(update=limits[cell.name]) for cell in actual.cells)
    return actual.model_copy(update={"cells": cells, "power_limit_kw": model.power_limit_kw})


def _differences(model: Plant, actual: Plant) -> Iterator[str]:
    for key in ("period_s", "step_s"):
        expected, found = getattr(model.control, key), getattr(actual.control, key)
        if found != expected:
            yield f"control.{key} is {found:g} s, but {expected:g} s in the first plant"
    cells = {cell.name: cell for cell in actual.cells}
    yield from _unshared("cell", [cell.name for cell in model.cells], cells)
    for cell in model.cells:
        if other := cells.get(cell.name):
            yield from _unshared("machine", _machines(cell), _machines(other))
            ours, theirs = _levels(cell, model), _levels(other, actual)
            yield from _unshared("actuator", ours, theirs)
            for key, levels in ours.items():
                if theirs.get(key, levels) != levels:
                    yield f"{key} has levels {theirs[key]}, but {levels} in the first plant"


def _unshared(noun: str, model: Collection[str], actual: Collection[str]) -> Iterator[str]:
    yield from (f"it lacks the {noun} {key!r}" for key in model if key not in actual)
    yield from (f"the first plant lacks its {noun} {key!r}" for key in actual if key not in model)


def _machines(cell: Cell) -> list[str]:
    return [f"{cell.name}.Machines.{machine.name}" for machine in cell.machines]


def _levels(cell: Cell, plant: Plant) -> dict[str, list[float]]:
    supplies = supplies_of(cell, plant.control)
    return {s.id: list(s.actuator.levels) for supply in supplies for s in supply.sources}
