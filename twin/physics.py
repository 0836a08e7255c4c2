"""The mass balances of a supply (the paper's eq. 9 and 10), one step at a time."""

from collections import deque

from twin.drive import Drive
from twin.plant import Control
from twin.supply import Supply

# Rounding noise on a reading that sits exactly on a limit is no violation.
LIMIT_TOLERANCE = 1e-9


class SupplyPhysics:
    """The true state of one supply. `readings` follow the order of its stores."""

    def __init__(self, supply: Supply, control: Control) -> None:
        self.supply = supply
        self.drives = [Drive(source, control) for source in supply.sources]
        self.readings = [store.initial for store in supply.stores]
        self.leak_l_min = supply.stores[0].leak_l_min
        self.in_transit_l = deque([0.0] * supply.stores[-1].delay_steps)
        self.delivered_l = self.drawn_l = self.leaked_l = 0.0
        self._step_min = control.step_s / 60
        self._cut_short = False

    @property
    def tripped(self) -> bool:
        """The store to fill is full or the tank to pump from empty, or was in the last period.

        Readings alone would miss it: machines draw a full store down before the next sample, and
        their return keeps a starved tank just above zero.
        """
        full = self.readings[0] >= self.supply.stores[0].high
        return self._cut_short or full or any(reading <= 0 for reading in self.readings[1:])

    def run(self, demand_l: list[float]) -> int:
        """Advance one period, given each step's demand. Bit n is set if step n ends off limits."""
        stores, readings = self.supply.stores, self.readings
        feed = stores[0]
        offered_l = sum(drive.flow_l_min for drive in self.drives) * self._step_min
        outside, means = 0, []
        self._cut_short = False
        for step, wanted_l in enumerate(demand_l):
            before = readings[0]
            delivered_l = offered_l if before < feed.high else 0.0
            if len(stores) > 1:
                delivered_l = min(delivered_l, readings[1] * stores[1].litres_per_unit)
            self._cut_short |= delivered_l < offered_l
            stock_l = before * feed.litres_per_unit + delivered_l
            leaked_l = min(stock_l, self.leak_l_min * feed.leak_share(before) * self._step_min)
            drawn_l = min(stock_l - leaked_l, wanted_l)
            readings[0] = (stock_l - leaked_l - drawn_l) / feed.litres_per_unit
            if len(stores) > 1:
                self.in_transit_l.append(drawn_l)
                net_l = self.in_transit_l.popleft() - delivered_l
                readings[1] = max(0.0, readings[1] + net_l / stores[1].litres_per_unit)
            self.delivered_l += delivered_l
            self.drawn_l += drawn_l
            self.leaked_l += leaked_l
            means.append((before + readings[0]) / 2)
            for store, reading in zip(stores, readings, strict=True):
                if not store.low - LIMIT_TOLERANCE <= reading <= store.high + LIMIT_TOLERANCE:
                    outside |= 1 << step
        for drive in self.drives:
            drive.run(means)
        return outside
