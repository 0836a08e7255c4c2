"""The periods and stops of machines with no signal of their own, from what they draw together."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from twin.calibration.balance import Balance, solve
from twin.calibration.findings import Findings
from twin.calibration.observed import widened
from twin.calibration.period import find_periods

_MOST_PERIODS = 3
_STEADY = 0.25  # the share by which the mean draw of two cycles may differ from the usual
_FEWEST_ROWS = 60
_TIMES_FILED = 2  # the longest period looked for, so that no common multiple is taken for one


def with_rhythms(findings: Findings, subject: str, balance: Balance) -> list[float]:
    """The periods in what the balance leaves unexplained, in rows. They are also noted."""
    draw = balance.draw
    loose = [drawer.machine for drawer in draw.drawers if not drawer.clock]
    longest = _TIMES_FILED * max(machine.cycle_s for machine in loose) / draw.step_s
    periods = find_periods(solve(balance).residuals(), min(len(loose), _MOST_PERIODS), longest)
    if periods:
        found = " and ".join(f"{period * draw.step_s:.1f} s" for period in periods)
        filed = ", ".join(f"{machine.name} {machine.cycle_s:g} s" for machine in loose)
        findings.notes.append(f"{subject}: the draw repeats every {found}. The file has {filed}.")
    return periods


def without_unseen_stops(balance: Balance) -> Balance:
    """Actuators rest when the machines do, so a stop that no signal shows would bias the flows."""
    draw, rows = balance.draw, np.flatnonzero(balance.used)
    blind = [d.machine.cycle_s for d in draw.drawers if d.clock is None and d.running is None]
    if not blind:
        return balance
    width = max(10, round(max(2 * max(blind), 40) / draw.step_s))
    means = uniform_filter1d(solve(balance).drawn()[rows], width)
    usual = float(np.quantile(means, 0.75))
    odd = widened(np.abs(means - usual) > _STEADY * abs(usual), width // 2, width // 2)
    used = balance.used.copy()
    if np.count_nonzero(~odd) >= _FEWEST_ROWS:
        used[rows[odd]] = False
    return replace(balance, used=used, unseen_stops=bool(odd.any()))
