"""The files that the manual's commands take to be the user's own."""

import csv
import io
import math
import random

from twin.plantfile import built_in_text

WORKSHOP = built_in_text("workshop")


def as_csv(names, rows):
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([names, *rows])
    return text.getvalue()


def lagged_power(seed=0):
    """Rows of a second, an on/off level, and a power that follows it with a lag of 2 s."""
    chance, level, power_kw, rows = random.Random(seed), 0, 2.0, []
    for second in range(200):
        level ^= chance.random() < 0.15
        rows.append((second, level, power_kw + chance.gauss(0, 0.02)))
        power_kw += (2 + 6 * level - power_kw) * (1 - math.exp(-1 / 2))
    return rows


def historians_export(trace):
    """A trace under the names and in the units of the column map in docs/calibrate.md."""
    columns = {
        "PT101": ("Air.Pressure", lambda bar: (bar + 1.01325) * 14.50377),
        "State": ("Air.Compressor.Actual", lambda level: 5 if level else 2),
        "JT7": ("Air.Compressor.Power", lambda kw: 1000 * kw),
        "LT3": ("Coolant.CleanLevel", lambda m: m / 0.008),
        "Mill kW": ("Machines.Mill.Power", float),
    }
    rows = [
        [row["time_s"], *(convert(float(row[f"Cell1.{key}"])) for key, convert in columns.values())]
        for row in csv.DictReader(io.StringIO(trace))
    ]
    return as_csv(("time", *columns), rows)


def users_files(trace):
    """Their text by name. `trace` is one of the workshop."""
    dated = [(f"03/04/2026 08:{s // 60:02}:{s % 60:02}", *rest) for s, *rest in lagged_power()]
    return {
        "plant.toml": WORKSHOP,
        "hall.toml": WORKSHOP,
        "worn.toml": WORKSHOP.replace("leak_l_min = 100", "leak_l_min = 150"),
        "mpc.txt": "the controller's password\n",
        "record.csv": trace,
        "export.csv": historians_export(trace),
        "log.csv": as_csv(("time", "Load", "kW"), lagged_power()),
        "pump.csv": as_csv(("time", "Level", "Power"), dated),
        "estimation.csv": as_csv(("u", "y"), [row[1:] for row in lagged_power()]),
        "validation.csv": as_csv(("u", "y"), [row[1:] for row in lagged_power(seed=1)]),
    }
