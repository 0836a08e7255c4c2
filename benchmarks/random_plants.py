"""The controller against the best-tuned switch on seeded random air supplies.

python benchmarks/random_plants.py --plants 40 --duration 4h
"""

import argparse
import random
from typing import Any

from controller.studies.baselines import tuning as baselines
from controller.studies.simulation.study import Study, run
from twin.duration import parse_duration
from twin.plant import Plant

WITHIN_PERCENT = 0.2


def random_plant(seed: int) -> Plant:
    """One compressor and one to four machines with unequal cycles.

    Every third compressor is a start/stop one with a rest longer than the horizon, and every
    sixth has a limit on its starts as well.
    """
    draw = random.Random(seed)
    machines = [_machine(draw, f"Machine{n + 1}") for n in range(draw.randint(1, 4))]
    demand = sum(_mean_l_min(machine["cycle"]) for machine in machines)
    leak = round(draw.uniform(0, 0.25) * demand)
    flow = round((demand + leak) / draw.uniform(0.3, 0.75))
    loaded_kw = round(flow / draw.uniform(110, 150), 2)
    low, band = draw.choice([5.5, 6.0, 6.5]), draw.choice([1.5, 2.0, 2.5])
    compressor = {
        "name": "Compressor",
        "levels": [0, 1],
        "flow_l_min": [0, flow],
        "power_kw": [round(draw.uniform(0.2, 0.35) * loaded_kw, 2), loaded_kw],
        "rated_bar": 7.0,
        "power_rise_per_bar": round(draw.uniform(0.05, 0.08), 3),
        "power_lag_s": 0.4,
        "start_kj": round(draw.uniform(0.5, 4) * loaded_kw, 1),
        "min_on_s": draw.randint(1, 10),
        "min_off_s": draw.randint(1, 10),
        "switch_bar": [low + 0.25 * band, low + 0.85 * band],
    }
    volume = draw.uniform(0.3, 1.2) * flow
    if seed % 3 == 0:
        rest_s = draw.randint(35, 120)
        compressor |= {"power_kw": [0, loaded_kw], "min_off_s": rest_s}
        compressor["min_on_s"] = draw.randint(10, 30)
        volume = max(volume, draw.uniform(1.4, 3) * (demand + leak) * rest_s / 60 / band)
        if seed % 6 == 0:
            compressor["max_starts_per_hour"] = draw.choice([10, 12, 15, 20])
            gap_min = 60 / compressor["max_starts_per_hour"]
            volume = max(volume, draw.uniform(1.3, 2) * flow * gap_min / 4 / band)
    air = {
        "volume_l": round(volume),
        "min_bar": low,
        "max_bar": low + band,
        "initial_bar": low + band / 2,
        "leak_l_min": leak,
        "compressors": [compressor],
    }
    cell = {"name": "Cell1", "air": air, "machines": machines}
    document = {"format": 1, "name": f"Random {seed}", "control": {"solver": "dp"}, "cells": [cell]}
    return Plant.model_validate(document)


def _machine(draw: random.Random, name: str) -> dict[str, Any]:
    cycle = [
        {
            "duration_s": round(draw.uniform(2, 6) if n % 2 == 0 else draw.uniform(5, 18), 1),
            "air_l_min": draw.randint(250, 600) if n % 2 == 0 else draw.randint(20, 140),
            "power_kw": 4,
        }
        for n in range(draw.randint(2, 6))
    ]
    return {"name": name, "cycle": cycle, "offset_s": round(draw.uniform(0, 20), 1)}


def _mean_l_min(cycle: list[dict[str, float]]) -> float:
    litres = sum(phase["duration_s"] * phase["air_l_min"] for phase in cycle)
    return litres / sum(phase["duration_s"] for phase in cycle)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plants", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--duration", type=parse_duration, default="4h")
    options = parser.parse_args()
    print("seed  rest s  MPC kW  saving % against: as set  best tuned  outside s: MPC  as set")
    close = compared = unsafe = 0
    for seed in range(options.first_seed, options.first_seed + options.plants):
        plant = random_plant(seed)
        study = Study.of(plant, options.duration)
        result, tuning = run(study), baselines.tune(study)
        ours = result.supplies["Cell1.Air"].corrected_kw
        as_set, best = tuning.as_set.supplies["Cell1.Air"], tuning.corrected_kw("Cell1.Air")
        against_best = 100 * (1 - ours / best) if best else float("nan")
        compared += best is not None
        close += against_best >= -WITHIN_PERCENT
        unsafe += best is not None and result.violation_s > 0
        print(
            f"{seed:4} {plant.cells[0].air.compressors[0].min_off_s:7g} {ours:7.3f}"
            f" {100 * (1 - ours / as_set.corrected_kw):25.2f} {against_best:11.2f}"
            f" {result.violation_s:15g} {as_set.violation_s:7g}",
            flush=True,
        )
    print(f"{close} of {compared} within {WITHIN_PERCENT} % of the best-tuned switch, or better.")
    print(f"{unsafe} crossed a limit that a switch can hold.")


if __name__ == "__main__":
    main()
