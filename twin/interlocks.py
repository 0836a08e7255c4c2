"""The dwell times that hold whoever commands, as a value that moves on once a period."""

from typing import NamedTuple

from twin.supply import Dwell


class Lock(NamedTuple):
    """An actuator's freedom at the start of a period. The default is off and free to start."""

    on: bool = False
    hold: int = 0  # periods before it may start or stop
    start_lock: int = 0  # periods before it may start again

    def allows(self, on: bool) -> bool:
        return on == self.on or (self.hold == 0 and (self.on or self.start_lock == 0))

    def switched(self, on: bool, dwell: Dwell) -> "Lock":
        """The lock at the same instant, once the actuator has been put on or off."""
        if on == self.on:
            return self
        if on:
            return Lock(True, dwell.on, dwell.between_starts)
        return Lock(False, max(dwell.off, self.start_lock), self.start_lock)

    def later(self, periods: int = 1) -> "Lock":
        """The lock after this many periods without a start or a stop."""
        return Lock(self.on, max(0, self.hold - periods), max(0, self.start_lock - periods))

    @property
    def rest(self) -> int:
        """Periods before it can deliver."""
        return 0 if self.on else max(self.hold, self.start_lock)
