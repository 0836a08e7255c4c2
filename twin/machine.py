"""One simulated machine tool, going round its cycle."""

import numpy as np

from twin.cycle import Floats, Profile
from twin.equipment import Machine
from twin.plant import Control
from twin.power import Meter
from twin.supply import Medium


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
        self.meter = Meter(machine, control, self._power.rate(self.position_s))

    def run(self, demand_l: dict[Medium, Floats]) -> None:
        """Advance one period, adding the litres drawn in each step to `demand_l`."""
        if not self.running:
            self.meter.run(np.zeros(len(self._times_s) - 1))
            return
        positions_s = self.position_s + self._times_s * self.pace
        for medium, profile in self._flows.items():
            total = profile.total(positions_s)
            demand_l[medium] += (total[1:] - total[:-1]) * (self.demand_factor[medium] / self.pace)
        total = self._power.total(positions_s)
        self.meter.run((total[1:] - total[:-1]) / (self._step_s * self.pace))
        self.position_s = round(float(positions_s[-1]), 9) % self._power.cycle_s
