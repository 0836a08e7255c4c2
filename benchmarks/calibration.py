"""Measures `calibrate` on noisy records of a twin that differs from its file.

python benchmarks/calibration.py accuracy [--trials 30] [--controllers switch mpc]
python benchmarks/calibration.py control [--duration 1h]

Exits with 1 if a target is missed.
"""

import argparse
import sys
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from calibration_records import noisy, other_workshop, record, signals_in, trials, truth_of

import linetwin
from twin.calibration.fit import calibrate
from twin.plant_edit import write_plant
from twin.plantfile import load_plant

PERIODS = (31, 33.6, 24.5)
CLOCKS = ("Running", "CyclePosition")
METERS = tuple(f"{name}.Power" for name in ("Mill", "Lathe", "Grinder", "Compressor", "Pump"))
RECORDS = {"every signal": (), "no position or Running": CLOCKS, "one meter": CLOCKS + METERS}
KINDS = {"power": "power_kw at", "flow": "flow_l_min at", "leak": "leak_l_min", "cycle": "cycle l"}
TARGETS_PERCENT = {"power": 2, "flow": 5, "leak": 15}
WORKSHOP = load_plant("workshop")


def accuracy(folder, options):
    """The worst error, before or after rounding, and how often the intervals hold the truth."""
    actual, met = other_workshop(folder / "actual.toml", PERIODS), True
    truth = truth_of(load_plant(actual))
    print("| Driven by | Record | Worst: power | Flow | Leak | Cycle | Intervals that cover |")
    for controller in options.controllers:
        signals = signals_in(record(actual, folder, controller), WORKSHOP)
        for name, without in RECORDS.items():
            errors, covered = defaultdict(list), []
            for found, true in trials(WORKSHOP, signals, truth, range(options.trials), without):
                # Durations and cycle lengths have wide floors, and would flatter the count.
                if true and not found.quantity.startswith(("duration_s", "cycle length")):
                    covered.append(abs(found.fitted - true) <= found.half_width)
                for kind in (k for k, start in KINDS.items() if found.quantity.startswith(start)):
                    error = max(abs(found.fitted - true), abs(found.new - true))
                    errors[kind].append(100 * error / (true or 1))
            worst = {kind: max(errors[kind], default=np.nan) for kind in KINDS}
            cells = " | ".join(f"{error:.2f} %" for error in worst.values())
            share = f"{100 * np.mean(covered):.0f} % of {len(covered)}"
            print(f"| {controller} | {name} | {cells} | {share} |", flush=True)
            if name != "one meter":
                met &= all(worst[kind] <= most for kind, most in TARGETS_PERCENT.items())
    return met


def control(folder, options):
    """The MPC on the true plant, with each file as its model."""
    actual, new = other_workshop(folder / "actual.toml", PERIODS), folder / "calibrated.toml"
    signals = noisy(signals_in(record(actual, folder), WORKSHOP), seed=0)
    write_plant("workshop", new, calibrate(WORKSHOP, signals, 1.0).changes)
    print("| Model | Air and coolant, kWh | Outside limits, s | Starts | Fallbacks |")
    results = []
    for name, model in (("old", "workshop"), ("calibrated", new), ("true", actual)):
        result = linetwin.simulate(model, options.duration, actual=actual, solver="dp").as_dict()
        energy = result["energy_kwh"]["air"] + result["energy_kwh"]["coolant"]
        figures = " | ".join(str(result[key]) for key in ("violation_s", "starts", "fallbacks"))
        print(f"| {name} | {energy:.3f} | {figures} |", flush=True)
        results.append((result["violation_s"], energy))
    return results[1] < results[0]


if __name__ == "__main__":
    studies = {study.__name__: study for study in (accuracy, control)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("study", choices=studies)
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--controllers", nargs="+", default=["switch", "mpc"])
    parser.add_argument("--duration", default="1h")
    arguments = parser.parse_args()
    with TemporaryDirectory() as temporary:
        sys.exit(0 if studies[arguments.study](Path(temporary), arguments) else 1)
