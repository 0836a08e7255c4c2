"""Whether each supply can meet its demand, judged from the plant file without simulating."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from twin.joint_demand import JointDemand
from twin.plant import Control, Plant
from twin.supply import Source, Supply, supplies_of

_SLACK = 1 + 1e-9  # a supply that exactly meets its demand is adequate
_MAX_SPANS = 256


@dataclass(frozen=True)
class Verdict:
    """One supply's figures. Demand includes the leak at the lowest allowed pressure."""

    supply: str
    mean_demand_l_min: float
    peak_demand_l_min: float
    capacity_l_min: float
    stock_l: float  # usable, between the limits
    faults: tuple[str, ...]  # why no controller can keep the limits
    warnings: tuple[str, ...]

    @property
    def adequate(self) -> bool:
        return not self.faults


def assess(plant: Plant) -> list[Verdict]:
    """A verdict for every supply of every cell."""
    return [
        _Study(supply, JointDemand(cell.machines, supply.medium), plant.control).verdict()
        for cell in plant.cells
        for supply in supplies_of(cell, plant.control)
    ]


class _Study:
    """One supply against its demand, in litres and seconds."""

    def __init__(self, supply: Supply, demand: JointDemand, control: Control) -> None:
        self.supply, self.demand, self.period_s = supply, demand, control.period_s
        feed, last = supply.stores[0], supply.stores[-1]
        self.least_leak = feed.leak_l_min * feed.leak_share(feed.low) / 60
        self.most_leak = feed.leak_l_min * feed.leak_share(feed.high) / 60
        self.delay_s = last.delay_steps * control.step_s
        self.inventory_l = sum(store.initial * store.litres_per_unit for store in supply.stores)
        self.low_l, self.high_l = feed.low * feed.litres_per_unit, feed.high * feed.litres_per_unit
        if last is not feed:
            # What one tank gains the other loses, so the dirty tank's limits bind the clean one.
            in_tanks_l = self.inventory_l - demand.mean * self.delay_s
            self.low_l = max(self.low_l, in_tanks_l - last.high * last.litres_per_unit)
            self.high_l = min(self.high_l, in_tanks_l - last.low * last.litres_per_unit)
        self.stock_l = max(0.0, self.high_l - self.low_l)

    def verdict(self) -> Verdict:
        sources = self.supply.sources
        faults = [*self._inventory_faults()] or [*self._capacity_faults(sources)]
        warnings = [*self._setting_warnings()]
        if not faults:
            found = {source.id: self._dwell_trouble(source) for source in sources}
            usable = [source for source in sources if not found[source.id][0]]
            # An actuator that cannot cycle is no fault while the others manage without it.
            needed = any(self._capacity_faults(usable))
            for always, sometimes in found.values():
                (faults if needed else warnings).extend(always)
                warnings.extend(sometimes)
        return Verdict(
            self.supply.id,
            60 * (self.demand.mean + self.least_leak),
            60 * (self.demand.peak + self.least_leak),
            self.supply.capacity_l_min,
            self.stock_l,
            tuple(faults),
            tuple(warnings),
        )

    def _inventory_faults(self) -> Iterator[str]:
        stores = self.supply.stores
        if len(stores) == 1:
            return
        least, most = self.demand.extremes(np.array([self.delay_s]))
        floor_l = most[0] + sum(store.low * store.litres_per_unit for store in stores)
        ceiling_l = least[0] + sum(store.high * store.litres_per_unit for store in stores)
        held = f"The tanks start with {self.inventory_l:.4g} L, but"
        if self.inventory_l * _SLACK < floor_l:
            yield (
                f"{held} both min_m and the coolant on its way back take {floor_l:.4g} L. "
                "Raise initial_m, or lower min_m."
            )
        elif self.inventory_l > ceiling_l * _SLACK:
            yield f"{held} only {ceiling_l:.4g} L fit below max_m. Lower initial_m, or raise max_m."

    def _capacity_faults(self, sources: Sequence[Source]) -> Iterator[str]:
        capacity, mean = _capacity(sources), self.demand.mean + self.least_leak
        if mean > capacity * _SLACK:
            yield (
                f"Mean demand is {60 * mean:.5g} L/min, but capacity is {60 * capacity:.5g} L/min. "
                "Add capacity, or cut the demand."
            )
        elif (short_l := self.demand.shortfall(capacity - self.least_leak)) > self.stock_l * _SLACK:
            yield (
                f"At full delivery a peak takes {short_l:.4g} L from stock, but only "
                f"{self.stock_l:.4g} L lie between the limits. Add storage or capacity, or "
                "stagger the machines with offset_s."
            )

    def _dwell_trouble(self, source: Source) -> tuple[list[str], list[str]]:
        """What its dwell times break whenever it cycles, and what they break if ill timed."""
        lowest = min(source.flow_l_min[1:]) / 60 - self.most_leak
        if lowest <= self.demand.mean:
            return [], []  # it need never stop
        others = _capacity([s for s in self.supply.sources if s is not source]) - self.least_leak
        name, dwell, room_l = source.actuator.name, source.dwell, self.stock_l * _SLACK
        spans_s = np.array([dwell.on, dwell.off]) * self.period_s
        least, most = self.demand.extremes(spans_s)
        on_s, off_s = spans_s
        always, sometimes = [], []
        for key, span_s, effect, best_l, worst_l in (
            ("min_on_s", on_s, "run adds", lowest * on_s - most[0], lowest * on_s - least[0]),
            ("min_off_s", off_s, "rest takes", least[1] - others * off_s, most[1] - others * off_s),
        ):
            opening = f"{name}: its shortest {effect}"
            advice = (
                f"L in {span_s:g} s, but only {self.stock_l:.4g} L lie between the limits. "
                f"Add storage, or shorten {key if span_s > self.period_s else 'period_s'}."
            )
            if best_l > room_l:
                always.append(f"{opening} at least {best_l:.4g} {advice}")
            elif worst_l > room_l:
                sometimes.append(f"{opening}, if ill timed, {worst_l:.4g} {advice}")
        if dwell.between_starts and not always:
            # Each way to split the time from one start to the next into a run and a rest.
            runs = np.linspace(dwell.on, dwell.between_starts - dwell.off, _MAX_SPANS).round()
            run_s, rest_s = runs * self.period_s, (dwell.between_starts - runs) * self.period_s
            added_l = lowest * run_s - self.demand.extremes(run_s)[1]
            taken_l = self.demand.extremes(rest_s)[0] - others * rest_s
            if (swing_l := np.maximum(added_l, taken_l).min()) > room_l:
                always.append(
                    f"{name}: {dwell.between_starts * self.period_s:g} s from start to start "
                    f"need {swing_l:.4g} L of stock, but only {self.stock_l:.4g} L lie between "
                    "the limits. Add storage, or raise max_starts_per_hour."
                )
        return always, sometimes

    def _setting_warnings(self) -> Iterator[str]:
        for store in self.supply.stores:
            if not store.low <= store.initial <= store.high:
                yield (
                    f"{store.name}: initial_{store.unit} is {store.initial:g}, outside the limits "
                    f"of {store.low:g} to {store.high:g} {store.unit}. A run starts in violation."
                )
        for actuator in (source.actuator for source in self.supply.sources):
            if actuator.levels[0]:
                yield (
                    f"{actuator.name}: the first of its levels is {actuator.levels[0]:g}, and is "
                    "written to stop it. If that setpoint does not stop it, list the off level "
                    "first."
                )
        feed = self.supply.stores[0]
        low, high = self.low_l / feed.litres_per_unit, self.high_l / feed.litres_per_unit
        for source in self.supply.sources if self.stock_l else ():
            on_below, off_above = source.switch
            if on_below * _SLACK < low or off_above > high * _SLACK:
                yield (
                    f"{source.actuator.name}: switch_{feed.unit} is [{on_below:g}, {off_above:g}], "
                    f"but the limits hold only from {low:.4g} to {high:.4g} {feed.unit}. "
                    "Move the band inside, or local control breaks them."
                )


def _capacity(sources: Sequence[Source]) -> float:
    return sum(max(source.flow_l_min) for source in sources) / 60
