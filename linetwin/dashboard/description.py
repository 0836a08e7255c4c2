"""What a page is told once: the parts of the plant, and of the cell that it shows."""

from collections.abc import Mapping
from typing import Any

from twin.plant import Cell, Control, Plant
from twin.signals import (
    ENCODING_CHOICES,
    PLANT_LIMIT,
    PLANT_POWER,
    SOLVER_CHOICES,
    Signal,
    choice_names,
)
from twin.supply import Store, supplies_of

Json = dict[str, Any]


def describe_plant(plant: Plant, signals: Mapping[str, Signal]) -> Json:
    def stores(cell: Cell) -> list[Json]:
        return [_store(s) for supply in supplies_of(cell, plant.control) for s in supply.stores]

    return {
        "name": plant.name,
        "period_s": plant.control.period_s,
        "horizon": plant.control.horizon,
        "limit_span": signals[PLANT_LIMIT].span,
        "encodings": choice_names(ENCODING_CHOICES),
        "solvers": choice_names(SOLVER_CHOICES),
        "cells": [{"name": cell.name, "stores": stores(cell)} for cell in plant.cells],
    }


def describe_cell(cell: Cell, control: Control, signals: Mapping[str, Signal]) -> Json:
    supplies = [
        {
            "id": supply.id,
            "name": supply.name,
            "capacity_l_min": supply.capacity_l_min,
            "stores": [_store(store) for store in supply.stores],
            "actuators": [
                {"id": source.id, "name": source.actuator.name, "levels": source.actuator.levels}
                for source in supply.sources
            ],
        }
        for supply in supplies_of(cell, control)
    ]
    machines = [
        {
            "id": f"{cell.name}.Machines.{machine.name}",
            "name": machine.name,
            "cycle": [phase.model_dump() for phase in machine.cycle],
        }
        for machine in cell.machines
    ]
    span = signals[f"{cell.name}.PowerLimit"].span
    return {"name": cell.name, "limit_span": span, "supplies": supplies, "machines": machines}


def trend_ids(cell: Cell | None, control: Control) -> list[str]:
    """The signals that a cell's page draws over time, or the overview."""
    if cell is None:
        return [PLANT_POWER, PLANT_LIMIT]
    ids = [f"{cell.name}.Power", f"{cell.name}.PowerLimit", PLANT_LIMIT]
    for supply in supplies_of(cell, control):
        ids += [store.id for store in supply.stores]
        ids += [f"{s.id}.{leaf}" for s in supply.sources for leaf in ("Actual", "Setpoint")]
    return ids


def _store(store: Store) -> Json:
    return {key: getattr(store, key) for key in ("id", "name", "unit", "low", "high")}
