"""All that is known of one receiver or tank: its sensor, its balance, and how sure we are."""

import math

import numpy as np

from controller.estimation.balance import DEMAND, GAINS, LEAK, STOCK, Balance
from controller.estimation.demand import Demand, DemandForecast, Transit
from controller.estimation.sensor import SensorCheck
from controller.planning.outlook import EXPECTED, IDLE, LEAST, MOST, RESERVE, stock_of
from twin.cycle import Floats
from twin.plant import Control
from twin.supply import Store, Supply

SIGMAS = 3.0
# Kept for what no measurement can have shown yet, in periods of the machines' mean draw.
SURPRISE_PERIODS = 0.3
_LARGEST_MARGIN = 0.25  # of the band
_LEAST_GAIN = 0.05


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
        drawn_l, doubt_l = self._transit.advance(demand.curves_l[EXPECTED], surprise_l)
        middle = (self.reading + reading) / 2 if reading is not None else self.reading
        flows = np.array([-self.store.leak_share(middle) * period_s, -drawn_l, *delivered_l])
        # A leak that was only estimated is no proof that a steady reading is frozen.
        known_leak_l_s = min(max(float(balance.state[LEAK]), 0.0), self.store.leak_l_min / 60)
        due_l = float(flows[1:] @ balance.state[DEMAND:] + flows[0] * known_leak_l_s)
        # Nor is an estimated factor: the plant file must expect a change the same way.
        filed_l = float(flows[1:].sum() + flows[0] * known_leak_l_s)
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
        return float(self.balance.state[LEAK]) * self.store.leak_share(self.reading)

    def mean_drain_l_s(self, demand: Demand) -> float:
        return max(float(self.balance.state[DEMAND]), 0.0) * demand.mean_l_s + self.leak_l_s

    def gains(self) -> Floats:
        """[(expected, least, most), actuator]"""
        spread = SIGMAS * np.sqrt(self.balance.covariance.diagonal()[GAINS])
        gains = self.balance.state[GAINS]
        return np.maximum(np.array((gains, gains - spread, gains + spread)), _LEAST_GAIN)

    def margin_l(self) -> float:
        """How far the stock may be from where it is believed to be."""
        margin_l = SIGMAS * math.sqrt(self.balance.covariance[STOCK, STOCK]) + self.balance.error_l
        margin_l += SURPRISE_PERIODS * self._forecast.full_l_s * self._control.period_s
        return min(margin_l, _LARGEST_MARGIN * self.band_l)

    def drains_l(self, demand: Demand, unchecked_s: Floats) -> Floats:
        """[curve, step] from the present sample on, with all that is uncertain.

        `unchecked_s` is, for each step, the time for which a wrong rate can have gone unanswered.
        """
        balance = self.balance
        curves = self._transit.arriving(demand.curves_l)
        factor = max(float(balance.state[DEMAND]), 0.0)
        drains: Floats = factor * curves + self.leak_l_s * self._forecast.times_s
        if factor < 1:  # a machine that restarts may well draw all that its file says
            drains[MOST:LEAST] += (1 - factor) * (curves[MOST:LEAST] - curves[EXPECTED])
        rate, spread = demand.mean_l_s, balance.covariance
        variance = spread[LEAK, LEAK] + rate * (
            2 * spread[LEAK, DEMAND] + rate * spread[DEMAND, DEMAND]
        )
        doubt_l = SIGMAS * math.sqrt(max(variance, 0.0)) * unchecked_s + self.margin_l()
        drains[MOST:LEAST] += doubt_l
        if share := self._control.demand_reserve:
            drains[RESERVE] += share * self._forecast.full_l_s * unchecked_s
        drains[LEAST : IDLE + 1] -= doubt_l
        return drains
