"""Shares what a balance leaves for the machines among them, as finely as the record allows."""

import math
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise
from typing import Any

from twin.calibration.balance import Solution
from twin.calibration.draw import Drawer
from twin.calibration.findings import PRECISE, Findings
from twin.calibration.inputs import machine_id
from twin.calibration.machine_cycle import UNITS, phase_name
from twin.calibration.observed import runs_of
from twin.calibration.regression import Interval

_AGREES = 1.5  # half-widths, since one of many phases will be outside its interval by chance


def adopt_demand(
    findings: Findings, subject: str, key: str, solution: Solution, metered: Collection[int] = ()
) -> None:
    """`key` is that of a phase. Machines whose index is in `metered` have it from their meter."""
    draw, used, cell = solution.balance.draw, solution.used, findings.cell
    settled = set(metered)
    for place, (drawer, _) in enumerate(draw.placed):
        name, table = machine_id(cell, drawer.machine.name), _table(findings, drawer)
        if drawer.index not in settled and _adopt_own(findings, name, table, key, solution, place):
            settled.add(drawer.index)
    machines = findings.cell.machines
    drawers = [replace(drawer, machine=machines[drawer.index]) for drawer in draw.drawers]
    rest = [d for d in drawers if d.index not in settled and d.profile(key).mean]
    filed = sum(float(d.filed(key, draw.count)[used].mean()) for d in rest)
    if not filed:
        return
    taken = sum(float(d.filed(key, draw.count)[used].mean()) for d in drawers if d not in rest)
    total, old = solution.mean_draw(), sum(d.profile(key).mean for d in rest)
    # Without a clock, each stretch of rows holds an unknown part of a cycle.
    ripple = sum(p.shortfall(p.mean) for p in (d.profile(key) for d in drawers if not d.clock))
    ragged = ripple * math.sqrt(len(runs_of(used))) / (int(used.sum()) * draw.step_s)
    found = Interval(total.value - taken, math.hypot(total.half_width, 2 * ragged))
    found = found.times(old / filed)
    names = ", ".join(d.machine.name for d in rest)
    about = (subject, f"mean {key} of {names}", UNITS[key], old)
    if solution.balance.unseen_stops:
        findings.leave(*about, "the draw varies, and no signal says when the machines ran")
        return
    if found.value <= found.half_width:
        findings.leave(*about, "the record shows no draw that is surely theirs")
        return
    new = findings.judge(*about, found)
    for drawer in rest:
        _scale(_table(findings, drawer), key, new / old)
    shares = "each machine's and each phase's share" if len(rest) > 1 else "each phase's share"
    findings.notes.append(
        f"{subject}: the record shows the total {key} of {names}, but not {shares}. "
        "The shares are left as they were."
    )


def _table(findings: Findings, drawer: Drawer) -> dict[str, Any]:
    table: dict[str, Any] = findings.values["machines"][drawer.index]
    return table


def _scale(table: dict[str, Any], key: str, factor: float) -> None:
    for phase in table["cycle"] if abs(factor - 1) > 1e-9 else ():
        phase[key] = float(f"{phase[key] * factor:.4g}")


def _adopt_own(
    findings: Findings, name: str, table: dict[str, Any], key: str, solution: Solution, place: int
) -> bool:
    """One machine's draw, if stops set it apart from the others'."""
    draw = solution.balance.draw
    profile = draw.placed[place][0].profile(key)
    mean = solution.of_draw(draw.mean_between(place, 0, profile.cycle_s))
    precise = mean.half_width <= PRECISE * max(mean.value, profile.mean)
    if not (precise and draw.stands_apart(place, solution.used)):
        return False
    phases = [solution.of_draw(draw.mean_between(place, *s)) for s in pairwise(profile.edges_s)]
    factor = mean.value / profile.mean if profile.mean else 0.0
    scaled = [phase[key] * factor for phase in table["cycle"]]
    peak = max(found.value for found in phases)
    differs = any(
        abs(f.value - s) > _AGREES * f.half_width for f, s in zip(phases, scaled, strict=True)
    )
    if differs and all(found.half_width <= 2 * PRECISE * peak for found in phases):
        for number, (phase, found) in enumerate(zip(table["cycle"], phases, strict=True)):
            about = (name, f"{key} in {phase_name(table, number)}", UNITS[key], phase[key])
            phase[key] = findings.judge(*about, found, scale=math.inf)
    elif profile.mean:
        new = findings.judge(name, f"mean {key}", UNITS[key], profile.mean, mean)
        _scale(table, key, new / profile.mean)
    return True
