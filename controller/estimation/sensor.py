"""Decides whether a store's reading can be believed."""

from twin.supply import Store

RECOVERY_PERIODS = 5
_STILL_PERIODS = 4  # a PLC may refresh a value less often than it is sampled
_RECKONED_PERIODS = 90
_RECKONING_ERROR = 0.3  # of the most that can flow
# Shares of the band between the limits.
_FROZEN, _FROZEN_EMPTY, _JUMP = 0.03, 0.25, 0.05


class SensorCheck:
    """`fault` says what is wrong, and stays set for a few periods after the reading recovers."""

    def __init__(self, store: Store, most_change_l: float) -> None:
        """`most_change_l` is the most that the plant file's flows can move in a period."""
        self.fault: str | None = None
        self.repeated = False  # the reading is exactly the last one
        self._store = store
        self._band = store.high - store.low
        self._possible = (-0.05 * store.high, 1.5 * max(store.high, store.initial))
        self._most_change = most_change_l / store.litres_per_unit
        self._leap = 3 * self._most_change + _JUMP * self._band
        self._last: float | None = None
        self._resolution = 0.0  # the least change seen so far
        self._due = 0.0  # how far the reading should have moved since it last did
        self._jumped = 0.0
        self._reckoned: float | None = None  # the last believed reading, carried on by the model
        self._reckoned_periods = self._still_periods = self._sound_periods = 0

    def forgive(self) -> None:
        """An operator has selected Mpc anew, and so vouches for a reading that jumped."""
        self._jumped, self._reckoned = 0.0, None

    def check(
        self, reading: float | None, due_l: float | None, slack_l: float, noise_l: float
    ) -> None:
        """`due_l` is the change that known flows should have made; None after a gap in samples."""
        litres = self._store.litres_per_unit
        due = None if due_l is None else self._store.sign * due_l / litres
        self._reckoned_periods += 1
        if due is None or self._reckoned is None or self._reckoned_periods > _RECKONED_PERIODS:
            self._reckoned = None
        else:
            self._reckoned += due
        fault = self._find(reading, due, slack_l / litres, 8 * noise_l / litres)
        if not fault and not self.repeated:
            self._reckoned, self._reckoned_periods = reading, 0
        self._sound_periods = 0 if fault else self._sound_periods + 1
        if fault:
            self.fault = f"{self._store.id} {fault}"
        elif self._sound_periods >= RECOVERY_PERIODS:
            self.fault = None

    def _find(
        self, reading: float | None, due: float | None, slack: float, noise: float
    ) -> str | None:
        unit = self._store.unit
        last, self._last = self._last, reading
        self.repeated = reading == last
        if reading is None:
            return "is Bad"
        if not self._possible[0] <= reading <= self._possible[1]:
            self._last = None
            return f"reads {reading:.4g} {unit}, which is impossible"
        change = None if last is None or due is None else reading - last
        frozen = self._is_frozen(reading, change, due or 0.0, slack)
        self._follow_jumps(reading, change, self._leap + noise, slack)
        if self._jumped:
            return f"jumped by {self._jumped:+.3g} {unit}; if that is real, select Mpc anew"
        return f"is frozen at {reading:.4g} {unit}" if frozen else None

    def _is_frozen(self, reading: float, change: float | None, due: float, slack: float) -> bool:
        if not self.repeated:
            self._due, self._still_periods = 0.0, 0
            if change is not None and abs(change) < self._leap:
                self._resolution = min(self._resolution or self._leap, abs(change))
            return False
        self._due += due
        self._still_periods += 1
        if reading <= 0:  # an empty store stays empty however much is drawn
            self._due = max(self._due, 0.0)
        share = _FROZEN_EMPTY if reading <= 0 else _FROZEN
        allowed = share * self._band + slack + 1.5 * self._resolution
        if abs(self._due) > allowed and self._still_periods >= _STILL_PERIODS:
            self._due = float("inf")  # until it moves
        return self._due == float("inf")

    def _follow_jumps(
        self, reading: float, change: float | None, leap: float, slack: float
    ) -> None:
        if change is not None and (abs(change) > leap or change * self._jumped < -(leap**2) / 2):
            # A second jump ends the fault: a frozen or offset reading returns that way.
            self._jumped = 0.0 if self._jumped or self.fault else change
        if self._reckoned is None:
            return
        off = reading - self._reckoned
        if abs(off) < abs(self._jumped) / 4:  # back by any path, such as a spike's decay
            self._jumped = 0.0
        elif change is None and not self._jumped:  # just back from Bad
            drift = _RECKONING_ERROR * self._most_change * self._reckoned_periods
            self._jumped = off if abs(off) > leap + drift + slack else 0.0
