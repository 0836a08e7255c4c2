"""What a cell's one meter tells of the actuators and machines that have no meter of their own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from twin.calibration.actuators import adopt_levels
from twin.calibration.balance import Balance, Solution, solve
from twin.calibration.clock import tracked
from twin.calibration.demand import adopt_demand
from twin.calibration.draw import Draw, Drawer
from twin.calibration.findings import Findings
from twin.calibration.flows import FEWEST_ROWS
from twin.calibration.inputs import machine_id
from twin.calibration.machine_cycle import fit_cycle, stretch
from twin.calibration.observed import Observed, held, runs_of
from twin.calibration.response import lagged, level_columns, unknown_power
from twin.calibration.rhythm import with_rhythms
from twin.cycle import Floats
from twin.supply import Source, Supply, supplies_of

_ONE_CYCLE = 0.9  # of the variance: so much repeats only if the machines share the period
_STOPPED_SHARE = 0.25  # of the usual power; a cycle that stays below it is a break
_FEWEST_CYCLE_ROWS = 7
_LAGS_IN_ROWS = (0.3, 1.5)
_Actuators = Sequence[tuple[Supply, Source]]


@dataclass(frozen=True)
class Shared:
    """The cell's machines, with whatever the meter added to what is known of them."""

    drawers: Sequence[Drawer]
    periods: Sequence[float] = ()  # in rows, of those without a clock


def fit_shared(findings: Findings, drawers: Sequence[Drawer], observed: Observed) -> Shared:
    cell = findings.cell
    subject, rest = f"{cell.name}.Power", observed.end(f"{cell.name}.Power")
    sources = [(u, source) for u in supplies_of(cell, observed.control) for source in u.sources]
    keys = [machine_id(cell, drawer.machine.name) for drawer in drawers]
    for meter in (f"{key}.Power" for key in (*keys, *(source.id for _, source in sources))):
        rest = rest - observed.end(meter) if meter in observed else rest
    actuators = [(u, source) for u, source in sources if f"{source.id}.Power" not in observed]
    machines = [d for d, key in zip(drawers, keys, strict=True) if f"{key}.Power" not in observed]
    if missing := [f"{s.id}.Actual" for _, s in actuators if f"{s.id}.Actual" not in observed]:
        findings.notes.append(f"{subject}: not used, since the record lacks {', '.join(missing)}.")
    if missing or not (actuators or machines):
        return Shared(drawers)
    if (balance := _balance(rest, actuators, machines, (), observed)) is None:
        findings.notes.append(f"{subject}: not used, since too few of its rows are complete.")
        return Shared(drawers)
    periods = with_rhythms(findings, subject, balance) if balance.draw.windowed else []
    if balance.draw.windowed:
        drawn = solve(_balance(rest, actuators, machines, periods, observed) or balance).drawn()
        machines = _with_breaks(machines, drawn, observed)
        balance = _balance(rest, actuators, machines, periods, observed) or balance
    solution = solve(balance)
    _adopt_actuators(findings, subject, actuators, solution, observed)
    if len(machines) == 1:
        clock = fit_cycle(findings, machines[0].index, {"power_kw": solution.drawn()}, observed)
        machines, periods = [replace(machines[0], clock=clock)], [] if clock else periods
    elif machines:
        adopt_demand(findings, subject, "power_kw", solution)
        _adopt_common_period(findings, machines, solution.drawn(), observed)
    known, fitted = {drawer.index: drawer for drawer in machines}, findings.cell.machines
    drawers = [replace(known.get(d.index, d), machine=fitted[d.index]) for d in drawers]
    return Shared(drawers, periods)


def _standby(actuators: _Actuators, machines: Sequence[Drawer], has_break: bool) -> Source | None:
    """The one actuator whose first level the meter shows, if there is one."""
    idling = [source for _, source in actuators if source.actuator.power_kw[0]]
    return idling[0] if len(idling) == 1 and (has_break or not machines) else None


def _balance(
    rest: Floats,
    actuators: _Actuators,
    machines: Sequence[Drawer],
    periods: Sequence[float],
    observed: Observed,
) -> Balance | None:
    """Its columns: the levels but the first, stand-ins for wrong lags, and any first level."""
    draw = Draw(machines, observed.count, observed.step_s, periods)
    for supply, source in actuators:
        unknown = unknown_power(supply, source, observed) | observed.at_a_limit(supply)
        rest = np.where(unknown, np.nan, rest)
    used = np.isfinite(rest) & draw.known
    if used.sum() < FEWEST_ROWS:
        return None
    standby = _standby(actuators, machines, draw.has_break(used))
    columns, lags, last = [np.empty((observed.count, 0))], [], []
    for supply, source in actuators:
        levels = level_columns(supply, source, observed)
        columns.append(levels[:, 1:])
        power = levels @ source.actuator.power_kw
        for lag in _LAGS_IN_ROWS:
            lags.append((lagged(power, lag, 1.0) - power)[:, None])
        if source is standby:
            last.append(levels[:, :1])
        else:
            rest = rest - source.actuator.power_kw[0] * levels[:, 0]
    return Balance(rest, np.hstack(columns + lags + last), draw, used, differenced=False)


def _adopt_actuators(
    findings: Findings, subject: str, actuators: _Actuators, solution: Solution, observed: Observed
) -> None:
    balance, column = solution.balance, 0
    standby = _standby(actuators, balance.draw.drawers, balance.draw.has_break(balance.used))
    for supply, source in actuators:
        powers = source.actuator.power_kw
        found = {n: solution.fit.at(column + n - 1) for n in range(1, len(powers))}
        column += len(found)
        if source is standby:
            found = {0: solution.fit.at(balance.known.shape[1] - 1)} | found
        else:
            quantity = f"power_kw at level {source.actuator.levels[0]:g}"
            reason = "cannot be told from the rest of the cell's steady draw"
            findings.leave(source.id, quantity, "kW", powers[0], reason)
        levels = observed.level(source)[solution.used]
        adopt_levels(findings, supply, source, "power_kw", found, levels)
    if actuators:
        findings.notes.append(
            f"{subject}: the powers of {', '.join(s.actuator.name for _, s in actuators)} come "
            "from this meter. They suppose the file's rises with pressure, any first level that "
            "is left as it was, and that nothing outside the file is on the meter."
        )


def _with_breaks(machines: Sequence[Drawer], drawn: Floats, observed: Observed) -> list[Drawer]:
    """Machines without a signal are stopped where the meter stays at a floor for two cycles."""
    loose = [d for d in machines if d.clock is None and d.running is None]
    if not loose:
        return list(machines)
    cycle = max(_FEWEST_CYCLE_ROWS, round(max(d.machine.cycle_s for d in loose) / observed.step_s))
    # An actuator's short run leaves a bump, which must not end a break.
    unknown, drawn = np.isnan(drawn), median_filter(held(drawn), cycle)
    floor, usual = np.nanquantile(drawn, (0.01, 0.9))
    if floor > _STOPPED_SHARE * usual:
        return list(machines)
    running = np.ones(observed.count)
    for start, stop in runs_of(drawn <= floor + 0.1 * (usual - floor)):
        if stop - start >= 2 * cycle:
            running[max(0, start - cycle) : stop + cycle] = np.nan
            running[start + cycle // 2 : stop - cycle // 2] = 0
    running[unknown & (running == 0)] = np.nan
    if running.min(initial=1, where=np.isfinite(running)):
        return list(machines)
    return [replace(d, running=running) if d in loose else d for d in machines]


def _adopt_common_period(
    findings: Findings, machines: Sequence[Drawer], drawn: Floats, observed: Observed
) -> None:
    """Machines that share one period in the file still do, if one period explains the meter."""
    if any(d.clock for d in machines) or np.ptp([d.machine.cycle_s for d in machines]) > 1e-6:
        return
    cell, clock = findings.cell, tracked(drawn, None, machines[0].machine.cycle_s, observed.step_s)
    if clock is None or clock.explained < _ONE_CYCLE:
        return
    for drawer in machines:
        key, old = machine_id(cell, drawer.machine.name), drawer.machine.cycle_s
        findings.take(key, "cycle length", "s", old, clock.period, clock.cycle_s)
        stretch(findings.values["machines"][drawer.index], clock.cycle_s)
