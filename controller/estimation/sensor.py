"""Decides whether a store's reading can be believed."""

from twin.supply import Store

RECOVERY_PERIODS = 5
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
        self._leap = 3 * most_change_l / store.litres_per_unit + _JUMP * self._band
        self._last: float | None = None
        self._due = 0.0  # how far the reading should have moved since it last did
        self._jumped = 0.0
        self._sound_periods = 0

    def forgive(self) -> None:
        """An operator has taken the cell, and so vouches for a reading that jumped."""
        self._jumped = 0.0

    def check(
        self, reading: float | None, due_l: float | None, slack_l: float, noise_l: float
    ) -> None:
        """`due_l` is the change that known flows should have made; None after a gap in samples."""
        fault = self._find(reading, due_l, slack_l, noise_l)
        self._sound_periods = 0 if fault else self._sound_periods + 1
        if fault:
            self.fault = f"{self._store.id} {fault}"
        elif self._sound_periods >= RECOVERY_PERIODS:
            self.fault = None

    def _find(
        self, reading: float | None, due_l: float | None, slack_l: float, noise_l: float
    ) -> str | None:
        unit, litres = self._store.unit, self._store.litres_per_unit
        last, self._last = self._last, reading
        self.repeated = reading == last
        if reading is None:
            return "is Bad"
        if not self._possible[0] <= reading <= self._possible[1]:
            self._last = None
            return f"reads {reading:.4g} {unit}, which is impossible"
        if not self.repeated:
            self._due = 0.0
        elif due_l is not None:
            self._due += self._store.sign * due_l / litres
        if last is not None and due_l is not None:
            leap = self._leap + 8 * noise_l / litres
            if abs(reading - last) > leap or (reading - last) * self._jumped < -(leap**2) / 2:
                # A jump back ends the fault: a frozen or offset reading returns that way.
                self._jumped = 0.0 if self._jumped or self.fault else reading - last
        if self._jumped:
            return f"jumped by {self._jumped:+.3g} {unit}, faster than the plant can move"
        if reading <= 0:  # an empty store stays empty however much is drawn
            self._due = max(self._due, 0.0)
        share = _FROZEN_EMPTY if reading <= 0 else _FROZEN
        if abs(self._due) > share * self._band + slack_l / litres:
            self._due = float("inf")
            return f"is frozen at {reading:.4g} {unit}"
        return None
