"""Which controller holds a cell, and which ones stand by. Time is counted in samples."""

from twin.handover import SAMPLE_MODULUS, WATCHDOG_PERIODS

# The silent periods that end a lease. A standby then has two periods left before the watchdog.
LEASE_PERIODS = 1


class Lease:
    """One cell's holder. Controllers that give no name share the name ""."""

    def __init__(self) -> None:
        self.holder: str | None = None
        self._renewed = 0
        self._holder_ready = False
        self._standbys: dict[str, int] = {}  # the last sample that each was ready for

    def admits(self, name: str, sample: int, *, ready: bool) -> bool:
        """Whether an answer to the present sample counts. If not, its writer is a standby."""
        self._standbys = self._waiting(sample)
        self._standbys.pop(name, None)
        if self.holder in (None, name):
            return True
        # A standby that could only hand back must not displace a holder that may yet answer.
        if _silent(self._renewed, sample) >= (LEASE_PERIODS if ready else WATCHDOG_PERIODS):
            return True
        if ready:
            self._standbys[name] = sample
        return False

    def renew(self, name: str, sample: int, *, ready: bool) -> None:
        """Note an answer that the plant has accepted."""
        self.holder, self._renewed, self._holder_ready = name, sample, ready

    def leave(self, name: str, sample: int) -> None:
        """Forget a controller. Its cell goes to a ready standby, or else has no holder."""
        self._standbys.pop(name, None)
        if name == self.holder:
            # A hand-back for a fault stands, whatever a standby makes of the same cell.
            waiting = self._waiting(sample) if self._holder_ready else {}
            self.holder = next(reversed(waiting), None)
            self._standbys = {key: at for key, at in waiting.items() if key != self.holder}

    def _waiting(self, sample: int) -> dict[str, int]:
        standbys = self._standbys.items()
        return {name: at for name, at in standbys if _silent(at, sample) < LEASE_PERIODS}


def _silent(answered: int, sample: int) -> int:
    """The periods that have ended since the one that was answered."""
    return max(0, (sample - answered) % SAMPLE_MODULUS - 1)
