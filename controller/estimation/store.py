"""All that is known of one receiver or tank: its sensor, its balance, and how sure we are."""

import math

import numpy as np

from controller.estimation.balance import DEMAND, GAINS, LEAK, STOCK, Balance
from controller.estimation.demand import Demand, DemandForecast, Transit
from controller.estimation.projection import Belief, Timing, project
from controller.estimation.sensor import SensorCheck
from controller.planning.outlook import EXPECTED, stock_of
from twin.cycle import Floats
from twin.plant import Control
from twin.supply import Store, Supply

SIGMAS = 3.0
# Kept for what no measurement can have shown yet, in periods of the machines' mean draw.
SURPRISE_PERIODS = 0.3
_LARGEST_MARGIN, _LARGEST_PLAN_MARGIN = 0.25, 0.4  # of the band
_LEAST_GAIN = 0.05
_SIDES = np.array([[0.0], [-SIGMAS], [SIGMAS]])


class StoreEstimator:
    def __init__(
        self, store: Store, supply: Supply, control: Control, forecast: DemandForecast
    ) -> None:
        self.store = store
        self.reading = store.initial  # the last that was believed
        self.band_l = (store.high - store.low) * store.litres_per_unit
        self._control, self._forecast = control, forecast
        self._capacities_l = [max(s.flow_l_min) / 60 * control.period_s for s in supply.sources]
        moving_l_s = forecast.peak_l_s + store.leak_l_min / 60
        self.sensor = SensorCheck(store, sum(self._capacities_l) + moving_l_s * control.period_s)
        self._transit = Transit(store.delay_steps, control.steps)
        self.balance = self._new_balance()
        self._tracking = False

    def _new_balance(self) -> Balance:
        period_s = self._control.period_s
        typical = np.array([period_s, self._forecast.full_l_s * period_s, *self._capacities_l])
        capacity_l_s = sum(self._capacities_l) / period_s
        return Balance(self.band_l, self.store.leak_l_min / 60, typical, capacity_l_s)

    def restart(self, reading: float | None) -> None:
        """Take up a sample that does not follow the last one."""
        self._transit.forget(self._forecast.full_l_s * self._control.step_s)
        self.sensor.check(reading, None, 0.0, self.balance.noise_l)
        self._adopt(reading)

    def _adopt(self, reading: float | None) -> None:
        if self.sensor.fault and self._tracking:
            self.balance = self._new_balance()  # it may have learnt from the faulty reading
        self._tracking = not self.sensor.fault
        if reading is not None and self._tracking:
            self.reading = reading
            self.balance.restart(stock_of(self.store, reading))

    def advance(
        self, reading: float | None, delivered_l: Floats, demand: Demand, *, saturated: bool
    ) -> None:
        """Take up the next sample, given what was delivered and forecast since the last.

        `saturated` says that a full or an empty store may have cut those flows.
        """
        balance, period_s = self.balance, self._control.period_s
        surprise_l = self._forecast.surprise_l_s * period_s
        if saturated and self.store.sign < 0:  # machines return nothing that they could not draw
            surprise_l += self._forecast.peak_l_s * period_s
        drawn_l, doubt_l = self._transit.advance(demand.curves_l[EXPECTED], surprise_l)
        middle = (self.reading + reading) / 2 if reading is not None else self.reading
        leaking_s, inflows_l = -self.store.leak_share(middle) * period_s, delivered_l.tolist()
        flows = np.array([leaking_s, -drawn_l, *inflows_l])
        # A leak that was only estimated is no proof that a steady reading is frozen.
        known_leak_l_s = min(max(float(balance.state[LEAK]), 0.0), self.store.leak_l_min / 60)
        due_l = float(flows[1:] @ balance.state[DEMAND:]) + leaking_s * known_leak_l_s
        # Nor is an estimated factor: the plant file must expect a change the same way.
        filed_l = sum(inflows_l) - drawn_l + leaking_s * known_leak_l_s
        due_l = 0.0 if doubt_l or due_l * filed_l <= 0 else min(due_l, filed_l, key=abs)
        self.sensor.check(reading, due_l, demand.unknown.ripple_l, balance.noise_l)
        if reading is None or self.sensor.fault or not self._tracking:
            self._adopt(reading)
            return
        if saturated:
            doubt_l += float(np.abs(flows * balance.state[1:]).sum())
        measured_l, variance_l2 = (
            stock_of(self.store, reading),
            demand.unknown.variance_l2 + doubt_l**2,
        )
        self.reading = reading
        balance.listen(measured_l, flows, None if doubt_l else demand.unknown)
        balance.predict(flows, variance_l2)
        # A reading that stands still while it should move may be freezing: go by the model.
        if not (self.sensor.repeated and due_l and not saturated):
            balance.correct(measured_l, flows, variance_l2)

    @property
    def leak_l_s(self) -> float:
        """At the present reading."""
        return self.balance.state.item(LEAK) * self.store.leak_share(self.reading)

    def mean_drain_l_s(self, demand: Demand) -> float:
        return max(self.balance.state.item(DEMAND), 0.0) * demand.mean_l_s + self.leak_l_s

    def gains(self) -> Floats:
        """[(expected, least, most), actuator]"""
        spread = np.sqrt(self.balance.covariance.diagonal()[GAINS])
        gains: Floats = np.maximum(self.balance.state[GAINS] + _SIDES * spread, _LEAST_GAIN)
        return gains

    def _margin_l(self) -> float:
        """How far the stock may be from where it is believed to be."""
        margin_l = SIGMAS * math.sqrt(self.balance.covariance[STOCK, STOCK]) + self.balance.error_l
        margin_l += SURPRISE_PERIODS * self._forecast.full_l_s * self._control.period_s
        return min(margin_l, _LARGEST_MARGIN * self.band_l)

    def project(
        self,
        demand: Demand,
        timing: Timing,
        delivered_l: list[float],
        capacity_l_s: float,
        drains_l: Floats,
    ) -> tuple[float, float, float]:
        """Fill in the drains. Returns the stock when the plan begins, and the plan's margins.

        `delivered_l` is what is expected to be delivered until then, the least, and the most.
        The margins about match what the safety filter will insist on.
        """
        control, spread, rate = self._control, self.balance.covariance.item, demand.mean_l_s
        variance = spread(LEAK, LEAK) + rate * (
            2 * spread(LEAK, DEMAND) + rate * spread(DEMAND, DEMAND)
        )
        margin_l, (expected_l, least_l, most_l) = self._margin_l(), delivered_l
        belief = Belief(
            factor=max(self.balance.state.item(DEMAND), 0.0),
            leak=self.leak_l_s * control.step_s,
            doubt=SIGMAS * math.sqrt(max(variance, 0.0)) * control.step_s,
            reserve=control.demand_reserve * self._forecast.full_l_s * control.step_s,
            short_l=margin_l + expected_l - least_l,
            over_l=margin_l + most_l - expected_l,
        )
        curves_l = self._transit.arriving(demand.curves_l)
        capacity = capacity_l_s * control.step_s
        drained_l, low_l = project(curves_l, belief[:], timing[:], capacity, drains_l)
        high_l = margin_l + rate * timing.reaction * control.step_s
        stock_l = self.balance.state.item(STOCK) + expected_l - drained_l
        widest_l = _LARGEST_PLAN_MARGIN * self.band_l
        return stock_l, min(low_l, widest_l), min(high_l, widest_l)
