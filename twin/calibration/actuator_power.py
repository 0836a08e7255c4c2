"""An actuator's level powers, its lag and its rise with pressure, from its own meter."""

from dataclasses import dataclass, replace

import numpy as np

from twin.calibration.actuators import FEWEST_ROWS, adopt_levels, table_of
from twin.calibration.findings import Findings
from twin.calibration.observed import Flags, Observed, held
from twin.calibration.regression import Fit, Interval, regress_rows
from twin.calibration.response import pressure_of, responding, unsettled
from twin.cycle import Floats
from twin.equipment import MAX_DWELL_S, Actuator
from twin.supply import Source, Supply

_ITERATIONS, _CONVERGED = 25, 0.05
_USUAL_RISE, _MOST_RISE = 0.1, 0.5
_FEWEST_CHANGES = 6
_RISE, _LAG = -2, -1  # the columns after those of the levels


@dataclass(frozen=True)
class _Problem:
    actuator: Actuator
    observed: Observed
    measured: Floats
    level: Floats
    above_rated: Floats  # in bar
    usable: Flags
    free_rise: bool
    free_lag: bool


def fit_power(findings: Findings, supply: Supply, source: Source, observed: Observed) -> None:
    actuator, table = source.actuator, table_of(findings, supply, source)
    level, measured = observed.level(source), observed.end(f"{source.id}.Power")
    pressure = pressure_of(supply, source, observed)
    usable = np.isfinite(measured + level + pressure) & ~observed.at_a_limit(supply)
    if usable.sum() < 2 * FEWEST_ROWS:
        findings.notes.append(f"{source.id}: too few rows have both Actual and Power.")
        return
    gauged = supply.medium == "air" and supply.stores[0].id in observed
    if source.power_rise_per_bar and not gauged:
        findings.notes.append(
            f"{source.id}: the record has no pressure, so its powers suppose {pressure[0]:g} bar."
        )
    rated_bar = source.rated_bar or max(0.1, round(float(np.median(pressure[usable])), 1))
    changes = int(np.count_nonzero(np.diff(level[usable])))
    free_lag = not (actuator.power_model or observed.coarse) and changes >= _FEWEST_CHANGES
    problem = _Problem(
        actuator, observed, measured, level, pressure - rated_bar, usable, gauged, free_lag
    )
    rise, lag_s = source.power_rise_per_bar, actuator.power_lag_s
    fit, rows = _solve(problem, rise, lag_s)
    count = len(fit.values)
    found_rise, found_lag = fit.at(count + _RISE), fit.at(count + _LAG)
    if gauged:
        about = (source.id, "power_rise_per_bar", "1/bar", rise, found_rise)
        rise = findings.judge(*about, scale=_USUAL_RISE, within=(0, _MOST_RISE))
        table |= {"power_rise_per_bar": rise} | ({"rated_bar": rated_bar} if rise else {})
    if free_lag:
        about = (source.id, "power_lag_s", "s", lag_s, found_lag)
        lag_s = findings.judge(*about, scale=observed.step_s, within=(0, MAX_DWELL_S))
        table["power_lag_s"] = lag_s
    elif not actuator.power_model:
        reason = "rows too far apart" if observed.coarse else "too few changes of level"
        findings.leave(source.id, "power_lag_s", "s", lag_s, reason)
    # The powers must suit the rise and the lag that the file will have.
    free = gauged and _is_taken(rise, found_rise), free_lag and _is_taken(lag_s, found_lag)
    if free != (gauged, free_lag):
        fit, rows = _solve(replace(problem, free_rise=free[0], free_lag=free[1]), rise, lag_s)
    found = {index: fit.at(index) for index in range(len(actuator.levels))}
    adopt_levels(findings, supply, source, "power_kw", found, level[rows])


def _is_taken(written: float, found: Interval) -> bool:
    return abs(written - found.value) <= found.half_width / 4 < np.inf


def _solve(problem: _Problem, rise: float, lag_s: float) -> tuple[Fit, Flags]:
    """Gauss-Newton, from the file's values. Returns the last step's fit, and its rows."""
    observed, level = problem.observed, held(problem.level)
    above, on = held(problem.above_rated), level > 0
    # Noise on the pressure would shrink the rise, so a later reading serves as its instrument.
    later = np.append(above[2:], above[-2:])
    unknown = np.isnan(problem.level + problem.above_rated)
    powers, nudge_s = np.array(problem.actuator.power_kw), 1e-4 * observed.step_s

    def shown(static: Floats, lag_s: float) -> Floats:
        actuator = problem.actuator.model_copy(update={"power_lag_s": lag_s})
        return responding(actuator, static, observed)

    def columns(above: Floats, rows: Flags) -> Floats:
        factor, static = 1 + rise * above * on, powers[level.astype(int)]
        x = np.zeros((np.count_nonzero(rows), len(powers) + 2))
        for index in range(len(powers)):
            x[:, index] = shown((level == index) * factor, lag_s)[rows]
        if problem.free_rise:
            x[:, _RISE] = shown(static * above * on, lag_s)[rows]
        if problem.free_lag:
            moved = shown(static * factor, lag_s + nudge_s) - shown(static * factor, lag_s)
            x[:, _LAG] = moved[rows] / nudge_s
        return x

    powers = np.where(powers[1:].any(), powers, np.sign(np.arange(len(powers))))
    for _ in range(_ITERATIONS):
        settling = problem.actuator.model_copy(update={"power_lag_s": lag_s})
        rows = problem.usable & ~unsettled(settling, unknown, observed)
        rows = rows if rows.any() else problem.usable
        x = columns(above, rows)
        y = problem.measured[rows] + x[:, _RISE] * rise + x[:, _LAG] * lag_s
        fit = regress_rows(x, y, columns(later, rows) if problem.free_rise else None)
        before = np.array([*powers, rise, lag_s])
        widths = np.array([fit.at(index).half_width for index in range(len(before))])
        after = np.where(np.isfinite(widths), fit.values, before)
        powers, rise = after[:_RISE], float(np.clip(after[_RISE], -_MOST_RISE, _MOST_RISE))
        if problem.free_lag:
            lag_s = float(np.clip(after[_LAG], lag_s / 3, 3 * lag_s + observed.step_s))
        moves = np.abs([*powers, rise, lag_s] - before)
        if (moves <= _CONVERGED * widths + 1e-7).all():
            break
    return fit, rows
