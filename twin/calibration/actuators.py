"""Writes what was found for an actuator's levels into its table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from twin.calibration.findings import Findings
from twin.calibration.regression import Interval
from twin.cycle import Floats
from twin.equipment import MIN_FLOW_L_MIN
from twin.supply import Source, Supply

FEWEST_ROWS = 20  # at a level; with fewer, the interval itself could not be trusted
_UNITS = {"power_kw": "kW", "flow_l_min": "L/min"}


def table_of(findings: Findings, supply: Supply, source: Source) -> dict[str, Any]:
    tables = findings.values[supply.medium]["compressors" if supply.medium == "air" else "pumps"]
    table: dict[str, Any] = next(t for t in tables if t["name"] == source.actuator.name)
    return table


def adopt_levels(
    findings: Findings,
    supply: Supply,
    source: Source,
    key: str,
    found: Mapping[int, Interval],
    used_levels: Floats,
) -> None:
    """`key` is power_kw or flow_l_min. `used_levels` has the level of each row that was fitted."""
    old = source.actuator.power_kw if key == "power_kw" else source.flow_l_min
    new = list(old)
    counts = np.bincount(used_levels.astype(int), minlength=len(old))
    least = MIN_FLOW_L_MIN if key == "flow_l_min" else 0.0
    for index, interval in found.items():
        about = (source.id, f"{key} at level {source.actuator.levels[index]:g}", _UNITS[key])
        if counts[index] < FEWEST_ROWS:
            reason = f"level used in only {counts[index]} rows" if counts[index] else ""
            findings.leave(*about, old[index], reason or "level never used")
        elif least and old[index] and interval.value + interval.half_width <= 0:
            findings.leave(*about, old[index], "the store falls faster with it on; check the map")
        elif least and old[index] and interval.value <= interval.half_width:
            findings.leave(*about, old[index], "the record shows no flow that is surely its own")
        else:
            scale = 0.0 if index else max(old)
            new[index] = findings.judge(*about, old[index], interval, scale=scale)
            new[index] = new[index] if new[index] >= least else 0.0
    if new == list(old):
        return
    table = table_of(findings, supply, source)
    if table.get("hydraulics"):
        table |= {"hydraulics": None, "flow_l_min": [float(f"{f:.6g}") for f in source.flow_l_min]}
        findings.notes.append(
            f"{source.id}: flow_l_min replaces hydraulics, which would tie each flow to its power."
        )
    table[key] = [float(f"{value:.6g}") for value in new]
    if (np.argsort(new, kind="stable") != np.argsort(old, kind="stable")).any():
        findings.notes.append(
            f"{source.id}: {key} is now {table[key]}, which ranks the levels in another order. "
            "Check any level that was left as it was."
        )
