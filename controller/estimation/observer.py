"""From one supply's measurements to its outlook at the next sample, when a command can act."""

from collections.abc import Sequence

import numpy as np

from controller.estimation.actuators import ActuatorTracker
from controller.estimation.balance import GAINS, LEAK
from controller.estimation.demand import Demand, DemandForecast
from controller.estimation.machines import MachineTracker, number
from controller.estimation.projection import Timing
from controller.estimation.store import StoreEstimator
from controller.planning.outlook import Outlook
from controller.planning.rollout import MAX_ROLLOUT_PERIODS
from twin.cycle import Floats, Profile
from twin.plant import Control
from twin.signals import Sample
from twin.supply import Supply

# From a change in the plant to the end of the first period that can answer it.
REACTION_PERIODS = 2
# How much of a machine cycle is looked ahead; the second where its peak exceeds the capacity.
_CYCLE_PERIODS, _PEAKY_CYCLE_PERIODS = 600, 6000
_LARGEST_TAKEOVER = 0.1  # of the band


class SupplyObserver:
    """Call `update` with each sample. Unless `fault` is then set, `outlook` may be asked for."""

    def __init__(
        self, supply: Supply, control: Control, machines: Sequence[MachineTracker]
    ) -> None:
        self.supply, self._control = supply, control
        self.fault: str | None = None
        dwells = [source.dwell for source in supply.sources]
        locked = max(max(dwell.on, dwell.off, dwell.between_starts) for dwell in dwells)
        cycle = control.periods(max((m.machine.cycle_s for m in machines), default=0.0))
        # A peak above the capacity must be stocked up for, however long before it that begins.
        peak_l_s = sum(Profile.of_flow(m.machine, supply.medium).peak for m in machines)
        short = 60 * peak_l_s + supply.stores[0].leak_l_min > supply.capacity_l_min
        cycle = min(cycle, _PEAKY_CYCLE_PERIODS if short else _CYCLE_PERIODS)
        rolled_out = min(cycle, MAX_ROLLOUT_PERIODS) if supply.medium == "air" else 0
        ahead = max(control.horizon + rolled_out, locked + 1) + cycle
        self._forecast = DemandForecast(machines, supply.medium, control, 1 + ahead)
        self.stores = [StoreEstimator(s, supply, control, self._forecast) for s in supply.stores]
        self._actuators = [ActuatorTracker(source, control) for source in supply.sources]
        watched = (key for actuator in self._actuators for key in actuator.inputs)
        self.inputs = (*(store.id for store in supply.stores), *watched)
        periods = (1, REACTION_PERIODS, locked + REACTION_PERIODS)
        self._timing = Timing(*(count * control.steps for count in periods))
        self._capacities_l_s = np.array([max(s.flow_l_min) / 60 for s in supply.sources])
        self._demand: Demand = self._forecast.forecast()
        self._delivered_l: Floats | None = None  # in the period that the last sample began

    def forgive(self) -> None:
        """Forget the faults that only an operator can end."""
        for store in self.stores:
            store.sensor.forgive()
        for actuator in self._actuators:
            actuator.forgive()

    def update(self, sample: Sample, *, follows: bool, commanded: bool) -> None:
        """The machine trackers must have seen `sample` already."""
        readings = [number(sample.get(store.id)) for store in self.supply.stores]
        if follows and self._delivered_l is not None:
            saturated = self._was_saturated(self._delivered_l)
            for store, reading in zip(self.stores, readings, strict=True):
                store.advance(reading, self._delivered_l, self._demand, saturated=saturated)
        else:
            for store, reading in zip(self.stores, readings, strict=True):
                store.restart(reading)
        self._demand = self._forecast.forecast()
        for actuator in self._actuators:
            actuator.update(sample, commanded=commanded)
        flows = [a.source.flow_l_min[a.level] for a in self._actuators if a.level is not None]
        known = len(flows) == len(self._actuators)
        self._delivered_l = np.array(flows) * (self._control.period_s / 60) if known else None
        faults = [*(s.sensor.fault for s in self.stores), *(a.fault for a in self._actuators)]
        self.fault = next(filter(None, faults), None)

    def _was_saturated(self, delivered_l: Floats) -> bool:
        feed, total_l = self.stores[0], sum(delivered_l.tolist())
        held_l = [store.reading * store.store.litres_per_unit for store in self.stores]
        peak_l_s = max(self._forecast.peak_l_s, feed.mean_drain_l_s(self._demand))
        room_l = feed.store.high * feed.store.litres_per_unit - held_l[0]
        empty = held_l[0] < peak_l_s * self._control.period_s
        return empty or 0 < total_l > min([room_l, *held_l[1:]])

    def outlook(self) -> Outlook:
        assert self._delivered_l is not None
        feed, demand = self.stores[0], self._demand
        gains = feed.gains()
        delivered_l = (gains @ self._delivered_l).tolist()
        serving = self._serving()
        capacity_l_s = sum(self._capacities_l_s[serving].tolist())
        curves, points = demand.curves_l.shape
        drains_l = np.empty((len(self.stores), curves, points - self._timing.plan))
        found = [
            store.project(demand, self._timing, delivered_l, capacity_l_s, drains_l[index])
            for index, store in enumerate(self.stores)
        ]
        slope = feed.store.leak_share(1.0) - feed.store.leak_share(0.0)
        margins_l = np.array([row[1:] for row in found])
        if len(serving) > 1:
            margins_l[0, 0] += self._takeover_l(serving)
        return Outlook(
            locks=tuple(actuator.lock for actuator in self._actuators),
            stock_l=np.array([row[0] for row in found]),
            drains_l=drains_l,
            gains=gains * serving,
            margins_l=margins_l,
            mean_drain_l_s=feed.mean_drain_l_s(demand),
            leak_per_s=max(0.0, feed.balance.state.item(LEAK)) * slope / feed.store.litres_per_unit,
            unavailable=sum(1 << n for n, serves in enumerate(serving) if not serves),
        )

    def _serving(self) -> list[bool]:
        """Which actuators to count on. With none, their locks alone keep them off."""
        available = [actuator.available for actuator in self._actuators]
        return available if any(available) else [True] * len(available)

    def _takeover_l(self, serving: list[bool]) -> float:
        """Stock to bridge the loss of an actuator, where the others could do without it."""
        feed, capacities_l_s = self.stores[0], self._capacities_l_s[serving]
        demand_l_s = feed.mean_drain_l_s(self._demand)
        spare = capacities_l_s[capacities_l_s.sum() - capacities_l_s > demand_l_s]
        bridge_s = REACTION_PERIODS * self._control.period_s
        return min(float(spare.max(initial=0.0)) * bridge_s, _LARGEST_TAKEOVER * feed.band_l)

    def outside(self) -> str | None:
        """Says so if a reading is beyond a limit by more than its noise."""
        for known in self.stores:
            store, slack = known.store, 3 * known.balance.noise_l / known.store.litres_per_unit
            if not store.low - slack <= known.reading <= store.high + slack:
                return (
                    f"{store.id} is {'below' if known.reading < store.low else 'above'} its limit"
                )
        return None

    def overload(self) -> str | None:
        """Says so if the mean demand is more than the actuators can give."""
        feed = self.stores[0]
        # A leak that only keeps the store from filling to the top is no overload.
        least_leak_l_s = float(feed.balance.state[LEAK]) * feed.store.leak_share(feed.store.low)
        needed = feed.mean_drain_l_s(self._demand) - feed.leak_l_s + least_leak_l_s
        capacities_l_s = self._capacities_l_s * [a.available for a in self._actuators]
        capacity = float(feed.balance.state[GAINS] @ capacities_l_s)
        if needed <= capacity:
            return None
        # While there is stock in hand, a poor estimate is likelier than an overload.
        in_hand = feed.reading > feed.store.low + 0.1 * (feed.store.high - feed.store.low)
        if in_hand and needed <= capacities_l_s.sum():
            return None
        return f"{self.supply.id} is overloaded: demand exceeds what it can deliver"
