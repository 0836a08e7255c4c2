"""Judges by our own clock whether a PLC's program runs. A link that answers does not prove it."""

import math

from opcua_server.backends.plc.handshake import LAST_SAMPLE, samples_between

# Leaves half a period for the poll, so that values are Bad within three.
PATIENCE_PERIODS = 2.5


class Heartbeat:
    """`count` is the PLC's `Sample`. It is `alive` from the moment that it is seen to move."""

    def __init__(self) -> None:
        self.count = 0
        self.alive = False
        self._read_at = self._moved_at = -math.inf

    def deadline(self, period_s: float) -> float:
        return self._moved_at + PATIENCE_PERIODS * period_s

    def lose(self) -> None:
        self.count, self.alive = 0, False

    def see(self, count: float | None, read_at: float, now: float, period_s: float) -> int:
        """Returns the PLC's periods since the reading before."""
        if count is None or not 1 <= count <= LAST_SAMPLE:
            self.lose()
            return 0
        # A move at an unknown moment, long ago, says nothing of the present.
        recent = now - self._read_at <= PATIENCE_PERIODS * period_s
        if self.alive and now >= self.deadline(period_s):
            self.lose()
        steps = samples_between(self.count, int(count)) if self.count and recent else 0
        self.count, self._read_at = int(count), read_at
        if steps:
            self.alive, self._moved_at = True, read_at
        return steps
