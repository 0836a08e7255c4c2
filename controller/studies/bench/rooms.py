"""The benchmark's coupled plants: a room of four compressors, and power limits."""

from twin.options import Encoding, Solver
from twin.plant import Plant
from twin.plantfile import load_plant

CELL_LIMIT_KW = 27.5
LINE_LIMIT_KW = 108.3  # 15 % below the peak of five workshops under their switches


def four_compressors(plant: Plant) -> Plant:
    """`compressor-room` twice over on one receiver, the second set of machines 11 s ahead."""
    cell = plant.cells[0]
    assert cell.air is not None
    twins = tuple(c.model_copy(update={"name": f"{c.name}2"}) for c in cell.air.compressors)
    air = cell.air.model_copy(
        update={
            "volume_l": 2 * cell.air.volume_l,
            "leak_l_min": 2 * cell.air.leak_l_min,
            "compressors": cell.air.compressors + twins,
        }
    )
    dry = [
        machine.model_copy(
            update={
                "name": f"{machine.name}2",
                "offset_s": machine.offset_s + 11,
                "cycle": tuple(p.model_copy(update={"coolant_l_min": 0.0}) for p in machine.cycle),
            }
        )
        for machine in cell.machines
    ]
    doubled = cell.model_copy(update={"air": air, "machines": (*cell.machines, *dry)})
    return plant.model_copy(update={"name": "Four compressors", "cells": (doubled,)})


def coupled_plants(encoding: Encoding, solver: Solver) -> dict[str, Plant]:
    room = load_plant("compressor-room", encoding=encoding, solver=solver)
    one = load_plant("workshop", encoding=encoding, solver=solver)
    five = load_plant("workshop", copies=5, encoding=encoding, solver=solver)
    limited = one.cells[0].model_copy(update={"power_limit_kw": CELL_LIMIT_KW})
    return {
        "two compressors": room,
        "four compressors": four_compressors(room),
        f"workshop under {CELL_LIMIT_KW:g} kW": one.model_copy(update={"cells": (limited,)}),
        f"five under {LINE_LIMIT_KW:g} kW": five.model_copy(
            update={"power_limit_kw": LINE_LIMIT_KW}
        ),
    }
