"""One simulated machine tool, going round its cycle."""

import numpy as np

from twin.cycle import Floats, Profile
from twin.equipment import Machine
from twin.plant import Control
from twin.power import Meter
from twin.supply import Medium

# Most cycles come back to the same few positions, so a period is worked out once for each.
_PERIODS_KEPT = 64
_Period = tuple[dict[Medium, Floats], Floats, float]  # litres and kW by step, and the next position


class MachineTool:
    """A stopped machine draws nothing, and resumes where it stopped."""

    def __init__(self, machine: Machine, control: Control, media: list[Medium]) -> None:
        self.machine = machine
        self.running = True
        self.pace = 1.0  # cycle seconds per second
        self.demand_factor = dict.fromkeys(media, 1.0)
        self._flows = {medium: Profile.of_flow(machine, medium) for medium in media}
        self._power = Profile.of_power(machine)
        self._step_s = control.step_s
        self._times_s = np.arange(control.steps + 1) * control.step_s
        self.position_s = machine.offset_s % self._power.cycle_s
        self._periods: dict[tuple[float, float], _Period] = {}
        self.meter = Meter(machine, control, self._power.rate(self.position_s))

    def run(self, demand_l: dict[Medium, Floats]) -> None:
        """Advance one period, adding the litres drawn in each step to `demand_l`."""
        if not self.running:
            self.meter.run(np.zeros(len(self._times_s) - 1))
            return
        key = (self.position_s, self.pace)
        drawn_l, power_kw, self.position_s = self._periods.get(key) or self._period(key)
        for medium, litres in drawn_l.items():
            demand_l[medium] += litres * self.demand_factor[medium]
        self.meter.run(power_kw)

    def _period(self, key: tuple[float, float]) -> _Period:
        positions_s = self.position_s + self._times_s * self.pace

        def in_each_step(profile: Profile) -> Floats:
            total = profile.total(positions_s)
            return (total[1:] - total[:-1]) / self.pace

        period = (
            {medium: in_each_step(profile) for medium, profile in self._flows.items()},
            in_each_step(self._power) / self._step_s,
            round(float(positions_s[-1]), 9) % self._power.cycle_s,
        )
        if len(self._periods) < _PERIODS_KEPT:
            self._periods[key] = period
        return period
