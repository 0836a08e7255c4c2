"""One simulated actuator: what it is asked, what its interlocks let it do, and its meter."""

from twin.interlocks import Lock
from twin.plant import Control
from twin.power import Meter
from twin.supply import Source


class Drive:
    """`asked` and `level` are indices into the actuator's levels."""

    def __init__(self, source: Source, control: Control) -> None:
        self.source = source
        self.asked = 0
        self.level = 0
        self.lock = Lock()
        self.available = True
        self.starts = self.running_periods = 0
        self.held_periods = 0  # in which an interlock overruled what was asked
        self.delivery_factor = 1.0  # below 1 when worn or clogged
        self.meter = Meter(source.actuator, control, source.actuator.power_kw[0])

    def follow_switch(self, reading: float, *, keep_level: bool) -> None:
        """Ask what the two-point switch asks. Inside its band nothing starts or stops."""
        on_below, off_above = self.source.switch
        if reading <= on_below:
            self.asked = self.source.highest
        elif reading >= off_above:
            self.asked = 0
        elif self.asked and not keep_level:
            self.asked = self.source.highest

    def engage(self, *, tripped: bool) -> None:
        """Fix the level for the period that begins. A trip stops it even within `min_on_s`."""
        if tripped or not self.available:
            self.level = 0
        elif self.lock.allows(self.asked > 0):
            self.level = self.asked
        if self.level != self.asked and self.available:
            self.held_periods += 1
        if self.level and not self.lock.on:
            self.starts += 1
            self.meter.energy_kj += self.source.actuator.start_kj
        self.lock = self.lock.switched(self.level > 0, self.source.dwell)

    @property
    def flow_l_min(self) -> float:
        return self.source.flow_l_min[self.level] * self.delivery_factor

    def run(self, readings: list[float]) -> None:
        """Advance one period, given the first store's mean reading in each step."""
        power_kw = self.source.actuator.power_kw[self.level]
        if self.level and self.source.power_rise_per_bar:
            self.meter.run([power_kw * self.source.power_factor(r) for r in readings])
        else:
            self.meter.run([power_kw] * len(readings))
        self.lock = self.lock.later()
        self.running_periods += self.level > 0
