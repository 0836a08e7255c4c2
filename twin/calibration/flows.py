"""A supply's level flows, its leak and its machines' demand, from the balance of a store."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from twin.calibration.actuators import adopt_levels
from twin.calibration.balance import Balance, Solution, solve
from twin.calibration.demand import adopt_demand
from twin.calibration.draw import SHORTEST_BREAK_S, Draw, Drawer
from twin.calibration.findings import Findings
from twin.calibration.observed import Flags, Observed
from twin.calibration.rhythm import with_rhythms, without_unseen_stops
from twin.cycle import Floats
from twin.supply import ATMOSPHERE_BAR, LEAK_REFERENCE_BAR, Store, Supply

FEWEST_ROWS = 120
_SIZES = {"Pressure": "volume_l", "CleanLevel": "clean_tank", "DirtyLevel": "dirty_tank"}


def leak_share(pressure: Floats) -> Floats:
    return (pressure + ATMOSPHERE_BAR) / (LEAK_REFERENCE_BAR + ATMOSPHERE_BAR)


def fit_flows(
    findings: Findings,
    supply: Supply,
    drawers: Sequence[Drawer],
    periods: Sequence[float],
    metered: Collection[int],
    observed: Observed,
) -> None:
    """`periods` are those already known of the machines without a clock, in rows."""
    store = next((store for store in supply.stores if store.id in observed), None)
    missing = [f"{s.id}.Actual" for s in supply.sources if f"{s.id}.Actual" not in observed]
    if store is None or missing:
        lacks = ", ".join(missing if store else [supply.stores[0].id, *missing])
        findings.notes.append(f"{supply.id}: its flows are left, since the record lacks {lacks}.")
        return
    if any(map(observed.undersampled, supply.sources)):
        findings.notes.append(
            f"{supply.id}: its flows are left, since levels change about as often as the rows, "
            f"which are {observed.step_s:g} s apart. Record more often."
        )
        return
    # The dirty tank shows a draw only once it has come back.
    delay = round(store.delay_steps * observed.control.step_s / observed.step_s)
    levels = [_earlier(observed.level(source), delay) for source in supply.sources]
    rise = observed.end(store.id) - observed.start(store.id)
    y = (
        -store.sign
        * _earlier(np.asarray(rise, np.float64), delay)
        * store.litres_per_unit
        * 60
        / observed.step_s
    )
    draw, limited = Draw(drawers, observed.count, observed.step_s), observed.at_a_limit(supply)
    used = np.isfinite(y + sum(levels)) & draw.known & (_earlier(limited.astype(float), delay) == 0)
    if limited.any():
        findings.notes.append(
            f"{supply.id}: left out {limited.sum()} rows in which a store was near full or empty."
        )
    if used.sum() < FEWEST_ROWS:
        findings.notes.append(
            f"{supply.id}: its flows are left, since only {used.sum()} rows can be used. "
            f"It takes {FEWEST_ROWS}."
        )
        return
    if not np.nanmax(np.abs(rise)):
        findings.notes.append(f"{supply.id}: its flows are left, since {store.id} never changes.")
        return
    columns = [
        np.where(np.isnan(level), np.nan, -1.0 * (level == index))
        for source, level in zip(supply.sources, levels, strict=True)
        for index in range(1, len(source.flow_l_min))
    ]
    has_break = supply.medium == "air" and draw.has_break(used)
    if has_break:
        columns.append(leak_share(observed.middle(store.id)))
    elif store.leak_l_min:
        y = y - store.leak_l_min * leak_share(observed.middle(store.id))
    balance = Balance(y, np.column_stack(columns), draw, used, differenced=True)
    if draw.windowed:
        balance = without_unseen_stops(balance)
        periods = periods or with_rhythms(findings, supply.id, balance)
        balance = replace(balance, draw=Draw(drawers, observed.count, observed.step_s, periods))
    solution = solve(balance)
    _note_misfit(findings, supply, balance.used, solution)
    _adopt_flows(findings, supply, store, solution, levels)
    if supply.medium == "air":
        _adopt_leak(findings, supply, solution, has_break)
    adopt_demand(findings, supply.id, f"{supply.medium}_l_min", solution, metered)


def _earlier(values: Floats, rows: int) -> Floats:
    return np.append(values[rows:], np.full(min(rows, len(values)), np.nan)) if rows else values


def _note_misfit(findings: Findings, supply: Supply, used: Flags, solution: Solution) -> None:
    odd = int(used.sum() - solution.used.sum())
    if odd > len(used) // solution.balance.draw.chunk_rows:
        findings.notes.append(
            f"{supply.id}: left out {odd} rows that fit far worse than the rest, as a draw would "
            "that no machine explains."
        )


def _adopt_flows(
    findings: Findings, supply: Supply, store: Store, solution: Solution, levels: list[Floats]
) -> None:
    column = 0
    for source, level in zip(supply.sources, levels, strict=True):
        found = {n: solution.fit.at(column + n - 1) for n in range(1, len(source.flow_l_min))}
        adopt_levels(findings, supply, source, "flow_l_min", found, level[solution.used])
        column += len(found)
    size = findings.values[supply.medium][_SIZES[store.name]]
    about = ("volume_l", "L", size)
    if supply.medium == "coolant":
        about = (f"{_SIZES[store.name]}.area_m2", "m2", size["area_m2"])
    findings.leave(supply.id, *about, "cannot be told from the flows, which scale with it")


def _adopt_leak(findings: Findings, supply: Supply, solution: Solution, has_break: bool) -> None:
    air = findings.values["air"]
    about = (supply.id, "leak_l_min", "L/min", air["leak_l_min"])
    if has_break:
        found = solution.fit.at(solution.balance.known.shape[1] - 1)
        air["leak_l_min"] = findings.judge(*about, found)
        return
    findings.leave(*about, "cannot be told from the machines' draw without a break")
    findings.notes.append(
        f"{supply.id}: any error in leak_l_min is now part of the machines' draw. To tell them "
        f"apart, record {SHORTEST_BREAK_S} s or more with the receiver under pressure and every "
        "machine stopped, and include the machines' Running or Power."
    )
