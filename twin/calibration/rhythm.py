"""The periods of machines that have no signal of their own, from what they draw together."""

from twin.calibration.balance import Balance, solve
from twin.calibration.findings import Findings
from twin.calibration.period import find_periods

_MOST_PERIODS = 3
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
