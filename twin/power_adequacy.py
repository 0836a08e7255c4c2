"""Whether each power limit can be met, judged from the plant file without simulating.

A fault is a proof that it cannot. No fault is no proof that it can: `simulate` shows that.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from twin.cycle import Floats, Profile
from twin.equipment import Machine
from twin.plant import Cell, Control, Plant
from twin.power import PowerModel
from twin.signals import PLANT
from twin.supply import Supply, supplies_of

_PERIODS = 3600  # of the machines' cycles that are looked at
_SLACK_KW = 1e-6


@dataclass(frozen=True)
class LimitVerdict:
    owner: str  # a cell's name, or `Plant`
    limit_kw: float
    least_peak_kw: float  # of the machines, with every actuator at its first level
    faults: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def adequate(self) -> bool:
        return not self.faults


def assess_limits(plant: Plant) -> list[LimitVerdict]:
    limits = [(cell.name, cell.power_limit_kw, [cell]) for cell in plant.cells]
    limits.append((PLANT, plant.power_limit_kw, list(plant.cells)))
    return [_verdict(owner, kw, cells, plant.control) for owner, kw, cells in limits if kw]


def _verdict(owner: str, limit_kw: float, cells: Sequence[Cell], control: Control) -> LimitVerdict:
    needs = [_Need(s, cell, control) for cell in cells for s in supplies_of(cell, control)]
    base_kw = np.full(_PERIODS, sum(need.idle_kw for need in needs))
    for machine in (machine for cell in cells for machine in cell.machines):
        base_kw += _power_kw(machine, control)
    room_kw, peak_kw = limit_kw - base_kw, float(base_kw.max())
    needed_kw = sum(need.mean_kw for need in needs)
    usable_kw = float(np.minimum(room_kw, sum(need.most_kw for need in needs)).mean())
    remedy = "Raise power_limit_kw, or stagger the machines with offset_s."
    faults, warnings = [], []
    if peak_kw > limit_kw + _SLACK_KW:
        faults = [f"The machines and the idle actuators alone reach {peak_kw:.4g} kW. {remedy}"]
    elif needed_kw > usable_kw + _SLACK_KW:
        faults = [
            f"The supplies need at least {needed_kw:.3g} kW above idle, but the limit leaves them "
            f"{usable_kw:.3g} kW on average. {remedy}"
        ]
    else:
        for need in needs:
            text = f"{need.supply.id} fits under the limit too seldom to meet its demand"
            if not need.is_met(room_kw, lagging=True):
                faults.append(f"{text}. {remedy}")
            elif not need.is_met(room_kw, lagging=False):
                warnings.append(f"{text}, unless its power lags enough. Try `simulate`.")
    return LimitVerdict(owner, limit_kw, peak_kw, tuple(faults), tuple(warnings))


def _power_kw(machine: Machine, control: Control) -> Floats:
    impulse = PowerModel.of(machine, control.step_s).impulse()
    steps = np.arange(1 - len(impulse), _PERIODS * control.steps + 1)
    energy_kj = Profile.of_power(machine).total(machine.offset_s + steps * control.step_s)
    by_step = np.convolve(np.diff(energy_kj) / control.step_s, impulse, "valid")
    power_kw: Floats = by_step.reshape(_PERIODS, -1).mean(axis=1)
    return power_kw


class _Need:
    """One supply at its lowest allowed pressure. Powers are above idle, unless named so."""

    def __init__(self, supply: Supply, cell: Cell, control: Control) -> None:
        self.supply, self._control, feed = supply, control, supply.stores[0]
        self._ends_s = np.arange(_PERIODS + 1) * control.period_s
        self._profiles = [(Profile.of_flow(m, supply.medium), m.offset_s) for m in cell.machines]
        self._leak_l_s = feed.leak_l_min * feed.leak_share(feed.low) / 60
        self.idle_kw = self.most_kw = 0.0
        self._levels = []  # for each actuator: kW and L/s by running level, and a start's share
        for source in supply.sources:
            model, (idle_kw, *rated_kw) = (
                PowerModel.of(source.actuator, control.step_s),
                source.actuator.power_kw,
            )
            extra_kw = model.gain * (np.array(rated_kw) * source.power_factor(feed.low) - idle_kw)
            share = float(model.step_response(control.steps).mean()) / model.gain
            self._levels.append((extra_kw, np.array(source.flow_l_min[1:]) / 60, min(share, 1.0)))
            self.idle_kw += model.gain * idle_kw
            self.most_kw += float(extra_kw.max())
        demand_l_s = self._leak_l_s + sum(profile.mean for profile, _ in self._profiles)
        prices = [kw / flow for kws, flows, _ in self._levels for kw, flow in _pairs(kws, flows)]
        self.mean_kw = demand_l_s * min(prices)

    def is_met(self, room_kw: Floats, *, lagging: bool) -> bool:
        """With the room all to each actuator. With `lagging`, each draws as in its first period."""
        inflow_l = np.zeros(_PERIODS)
        for source, (extra_kw, flows, share) in zip(self.supply.sources, self._levels, strict=True):
            fits = extra_kw * (share if lagging else 1.0) <= room_kw[:, None] + _SLACK_KW
            best_l_s = (fits * flows).max(axis=1)
            inflow_l += best_l_s * _in_a_run(best_l_s > 0, source.dwell.on) * self._control.period_s
        drawn_l = self._leak_l_s * self._ends_s
        for profile, offset_s in self._profiles:
            drawn_l = drawn_l + profile.total(offset_s + self._ends_s)
        ahead_l = drawn_l - np.append(0, inflow_l.cumsum())
        feed = self.supply.stores[0]
        stock_l = (feed.high - feed.low) * feed.litres_per_unit
        return bool((ahead_l - np.minimum.accumulate(ahead_l)).max() <= stock_l)


def _pairs(powers_kw: Floats, flows_l_s: Floats) -> Iterator[tuple[float, float]]:
    return ((kw, flow) for kw, flow in zip(powers_kw, flows_l_s, strict=True) if flow > 0)


def _in_a_run(fits: NDArray[np.bool_], least: int) -> NDArray[np.bool_]:
    """Where `fits` holds for at least so many periods in a row."""
    stretch = np.cumsum(~fits)
    long_enough = np.bincount(stretch, weights=fits)[stretch] >= least
    cut_off = (stretch == stretch[0]) | (stretch == stretch[-1])
    return np.asarray(fits & (long_enough | cut_off))
