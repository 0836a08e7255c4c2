"""One machine's cycle: its period, its offset, its phases and what each phase draws."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from twin.calibration.clock import Clock, from_positions, tracked
from twin.calibration.findings import Findings
from twin.calibration.fold import Fold, Window
from twin.calibration.inputs import METERS, machine_id
from twin.calibration.observed import Observed
from twin.calibration.period import FEWEST_CYCLES, FEWEST_ROWS_A_CYCLE
from twin.calibration.phases import Phases, find_phases, fit_rates
from twin.calibration.regression import Interval
from twin.cycle import Floats, Profile
from twin.equipment import Machine
from twin.power import PowerModel

UNITS = {"power_kw": "kW", "air_l_min": "L/min", "coolant_l_min": "L/min"}
_PACE_TOLERANCE = 0.005


def phase_name(table: Mapping[str, Any], index: int) -> str:
    return f"phase {index + 1} ({table['cycle'][index]['name']})"


def running_of(key: str, observed: Observed) -> Floats | None:
    """Unknown in the intervals where it changes, since it may have changed anywhere in them."""
    if (flag := f"{key}.Running") not in observed:
        return None
    return np.where(observed.start(flag) == observed.end(flag), observed.start(flag), np.nan)


def fit_cycle(
    findings: Findings, index: int, signals: Mapping[str, Floats], observed: Observed
) -> Clock | None:
    """`signals` are by key of a phase. Returns the clock on the new cycle, or None if unknown."""
    cell = findings.cell
    machine, table = cell.machines[index], findings.values["machines"][index]
    key, clock = machine_id(cell, machine.name), None
    if (position := f"{key}.CyclePosition") in observed:
        clock = from_positions(observed.start(position), observed.end(position), observed.step_s)
    anchored = clock is not None
    candidates = [name for name in METERS if name in signals and np.nanstd(signals[name]) > 0]
    while candidates and clock is None:
        running = running_of(key, observed)
        clock = tracked(signals[candidates[0]], running, machine.cycle_s, observed.step_s)
        candidates = candidates if clock else candidates[1:]
    if clock is None:
        if signals or position in observed:
            findings.notes.append(
                f"{key}: no steady cycle shows. That takes {FEWEST_CYCLES} cycles of about one "
                f"length, with {FEWEST_ROWS_A_CYCLE} rows or more in each."
            )
        return None
    if abs(clock.advance_s / observed.step_s - 1) > _PACE_TOLERANCE:
        findings.notes.append(
            f"{key}: CyclePosition advances {clock.advance_s / observed.step_s:.3f} s each second. "
            "The cycle is written as that signal counts it."
        )
    folds = {n: Fold.of(s, clock, _window(machine, n, clock, observed)) for n, s in signals.items()}
    folds = {name: fold for name, fold in folds.items() if len(fold.counts) >= FEWEST_ROWS_A_CYCLE}
    findings.take(key, "cycle length", "s", machine.cycle_s, clock.period, clock.cycle_s)
    if (lead := next((name for name in candidates if name in folds), None)) is None:
        stretch(table, clock.cycle_s)
        edges_s = np.append(0, np.cumsum([phase["duration_s"] for phase in table["cycle"]])[:-1])
    else:
        durations_s = np.array([phase.duration_s for phase in machine.cycle])
        rates = np.array([getattr(phase, lead) for phase in machine.cycle])
        phases = find_phases(folds[lead], durations_s, rates, anchored=anchored)
        _adopt_phases(findings, key, table, machine, phases, clock.cycle_s)
        edges_s = phases.edges_s
    for name, fold in folds.items():
        rates_found = fit_rates(fold, edges_s, anchored=anchored)
        scale = float(np.abs(fold.means).max())
        for number, phase in enumerate(table["cycle"]):
            about = (key, f"{name} in {phase_name(table, number)}", UNITS[name], phase[name])
            phase[name] = findings.judge(*about, rates_found[number], scale=scale)
    clock = replace(clock, position_s=(clock.position_s - edges_s[0]) % clock.cycle_s)
    _adopt_offset(findings, key, table, clock, 0.0 if anchored else observed.step_s / 4)
    return clock


def stretch(table: dict[str, Any], cycle_s: float) -> None:
    """Every phase longer or shorter by one factor."""
    ends = np.cumsum([phase["duration_s"] for phase in table["cycle"]])
    if abs(ends[-1] - cycle_s) > 1e-9:
        _set_durations(table, np.append(0, ends[:-1]) * cycle_s / ends[-1], cycle_s)


def _set_durations(table: dict[str, Any], edges_s: Floats, cycle_s: float) -> None:
    durations_s = np.diff(np.round(edges_s - edges_s[0], 3), append=cycle_s)
    for phase, duration_s in zip(table["cycle"], durations_s, strict=True):
        phase["duration_s"] = max(0.001, round(float(duration_s), 6))


def _window(machine: Machine, name: str, clock: Clock, observed: Observed) -> Window:
    control, pace = observed.control, clock.advance_s / observed.step_s
    impulse = PowerModel.of(machine, control.step_s).impulse() if name == "power_kw" else np.ones(1)
    width_s = min(observed.step_s, control.period_s) * pace
    return Window.of(width_s, clock.advance_s, impulse, control.step_s * pace)


def _adopt_phases(
    findings: Findings,
    key: str,
    table: dict[str, Any],
    machine: Machine,
    phases: Phases,
    cycle_s: float,
) -> None:
    if not phases.same_as_filed:
        table["cycle"] = _recut(machine, phases.edges_s, cycle_s)
        findings.notes.append(
            f"{key}: its signal shows {len(phases.edges_s)} phases where the file has "
            f"{len(machine.cycle)}. Each starts from what the file draws in that part of the cycle."
        )
    _set_durations(table, phases.edges_s, cycle_s)
    for number, (phase, found) in enumerate(zip(table["cycle"], phases.durations, strict=True)):
        old = machine.cycle[number].duration_s if phases.same_as_filed else None
        quantity = f"duration_s of {phase_name(table, number)}"
        findings.take(key, quantity, "s", old, found, phase["duration_s"])


def _recut(machine: Machine, edges_s: Floats, cycle_s: float) -> list[dict[str, Any]]:
    """The file's cycle cut at new edges, with the same mean draws."""
    durations_s = [phase.duration_s for phase in machine.cycle]
    bounds = np.append(edges_s - edges_s[0], cycle_s) * machine.cycle_s / cycle_s
    names = np.searchsorted(np.cumsum(durations_s)[:-1], (bounds[:-1] + bounds[1:]) / 2)
    cycle: list[dict[str, Any]] = [{"name": machine.cycle[n].name, "duration_s": 0} for n in names]
    for name in METERS:
        profile = Profile(durations_s, [getattr(phase, name) for phase in machine.cycle])
        rates = np.diff(profile.total(bounds)) / np.diff(bounds)
        for phase, rate in zip(cycle, rates, strict=True):
            phase[name] = max(0.0, float(f"{round(rate, 6):.4g}"))
    return cycle


def _adopt_offset(
    findings: Findings, key: str, table: dict[str, Any], clock: Clock, tolerance_s: float
) -> None:
    """The position at the record's first row, or where the machine first set off from."""
    placed = np.flatnonzero(np.isfinite(clock.position_s))
    if not len(placed):
        return
    ran = np.count_nonzero(clock.running[: placed[0]] != 0) * clock.advance_s
    value = float(clock.position_s[placed[0]] - ran) % clock.cycle_s
    found = Interval(value, tolerance_s + ran / clock.cycle_s * clock.period.half_width)
    whole = abs(round(value) - value) <= tolerance_s
    new = round(round(value, 0 if whole else 2) % clock.cycle_s, 6)
    findings.take(key, "offset_s", "s", table["offset_s"], found, new)
    table["offset_s"] = new
