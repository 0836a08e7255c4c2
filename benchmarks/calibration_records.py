"""Noisy records of a twin that differs from the workshop, and the truth to hold a fit against."""

import math
from pathlib import Path

import numpy as np

import linetwin
from twin.calibration.column_map import wanted_columns
from twin.calibration.conversion import signals_of
from twin.calibration.fit import calibrate
from twin.calibration.inputs import METERS, inputs_of, machine_id
from twin.plant_edit import write_plant
from twin.plantfile import load_plant
from twin.records.read import read_record
from twin.supply import supplies_of

NOISE_BAR, NOISE_M, NOISE_SHARE = 0.02, 0.002, 0.02
BREAK = """\
format = 1
[[events]]
kind = "stop"
target = "*.Machines.*"
at = "{at}s"
duration = "{duration}s"
every = "2h"
"""
CELL = ("cells", 0)
COMPRESSOR, PUMP = (*CELL, "air", "compressors", 0), (*CELL, "coolant", "pumps", 0)


def other_workshop(path, periods=(28, 28, 28), more=()):
    """Writes the workshop with other powers, flows, leak and demand, and these cycle lengths."""
    changes = {
        (*COMPRESSOR, "power_kw"): [3.1, 9.4],
        (*COMPRESSOR, "flow_l_min"): [0, 960],
        (*COMPRESSOR, "power_rise_per_bar"): 0.055,
        (*COMPRESSOR, "power_lag_s"): 0.9,
        (*PUMP, "power_kw"): [0, 0.66, 0.74, 0.84],
        (*PUMP, "flow_l_min"): [0, 56, 72, 97],
        (*CELL, "air", "leak_l_min"): 150,
    }
    for index, machine in enumerate(load_plant("workshop").cells[0].machines):
        for number, phase in enumerate(machine.cycle):
            key = (*CELL, "machines", index, "cycle", number)
            changes[*key, "duration_s"] = round(phase.duration_s * periods[index] / 28, 4)
            changes[*key, "power_kw"] = round(phase.power_kw * (1.15 - 0.06 * number), 3)
            changes[*key, "air_l_min"] = round(phase.air_l_min * 1.05, 1)
            changes[*key, "coolant_l_min"] = round(phase.coolant_l_min * 0.9, 2)
    write_plant("workshop", path, changes | dict(more))
    return path


def record(actual, folder, controller="switch", duration_s=7200, break_s=600, model="workshop"):
    """Writes a trace of true values, with a break after the first 40 % or 48 minutes."""
    trace, scenario = Path(folder) / f"{actual.stem}-{controller}-{break_s}.csv", None
    if break_s:
        scenario = trace.with_suffix(".scenario.toml")
        scenario.write_text(BREAK.format(at=min(2880, 0.4 * duration_s), duration=break_s))
    options = {"controller": controller, "trace": trace, "scenario": scenario, "solver": "dp"}
    linetwin.simulate(model, duration_s, actual=actual, **options)
    return trace


def signals_in(trace, plant):
    inputs = inputs_of(plant)
    return signals_of(read_record(trace, wanted_columns(inputs, {})), inputs, {})[0]


def noisy(signals, seed, without=()):
    """With white noise on readings and powers, and none of the signals that end in `without`."""
    random, kept = np.random.default_rng(seed), {}
    for key, values in signals.items():
        if key.endswith(tuple(without)):
            continue
        sigma = 0.0
        if key.endswith("Power"):
            sigma = NOISE_SHARE * values
        elif key.endswith(("Pressure", "Level")):
            sigma = NOISE_BAR if key.endswith("Pressure") else NOISE_M
        kept[key] = values + sigma * random.standard_normal(len(values))
    return kept


def truth_of(plant):
    """The plant's values, by the subject and the quantity of an estimate."""
    truth = {}
    for cell in plant.cells:
        for supply in supplies_of(cell, plant.control):
            truth[supply.id, "leak_l_min"] = supply.stores[0].leak_l_min
            for source in supply.sources:
                actuator = source.actuator
                truth[source.id, "power_lag_s"] = actuator.power_lag_s
                truth[source.id, "power_rise_per_bar"] = source.power_rise_per_bar
                for n, level in enumerate(actuator.levels):
                    truth[source.id, f"power_kw at level {level:g}"] = actuator.power_kw[n]
                    truth[source.id, f"flow_l_min at level {level:g}"] = source.flow_l_min[n]
            key, names = f"{supply.medium}_l_min", ", ".join(m.name for m in cell.machines)
            truth[supply.id, f"mean {key} of {names}"] = sum(_mean(m, key) for m in cell.machines)
        for machine in cell.machines:
            name = machine_id(cell, machine.name)
            truth[name, "cycle length"] = machine.cycle_s
            truth |= {(name, f"mean {key}"): _mean(machine, key) for key in METERS}
            for n, phase in enumerate(machine.cycle):
                label = f"phase {n + 1} ({phase.name})"
                truth[name, f"duration_s of {label}"] = phase.duration_s
                truth |= {(name, f"{key} in {label}"): getattr(phase, key) for key in METERS}
    return truth


def _mean(machine, key):
    return math.fsum(getattr(p, key) * p.duration_s for p in machine.cycle) / machine.cycle_s


def trials(plant, signals, truth, seeds, without=()):
    """Each estimate that has a truth, with that truth, from one calibration a seed."""
    for seed in seeds:
        for found in calibrate(plant, noisy(signals, seed, without), 1.0).estimates:
            true = truth.get((found.subject, found.quantity))
            if true is not None and found.half_width is not None:
                yield found, true
