"""Whether the loop turns: samples come, the PLC is in sight, and our own controller answers."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from opcua_server.backends.simulated import MAX_HOLD_S

PATIENCE_PERIODS = 3
MIN_PATIENCE_S = 3.0


@dataclass(frozen=True)
class Verdict:
    status: Literal["ok", "starting", "stalled"]
    reason: str = ""
    stale: bool = False  # the values are old


class Health:
    """Times are monotonic. `controlled` names the cells of the controller that `run` started."""

    def __init__(self, now: float, period_s: float, controlled: Collection[str] = ()) -> None:
        self.period_s = period_s  # in real time
        self.sampled_at = now
        self._started_at = self._answered_at = self._seen_at = now
        self._controlled = frozenset(controlled)
        self._starting = bool(controlled)

    def sampled(self, now: float, *, in_sight: bool) -> None:
        self.sampled_at = now
        if in_sight:
            self._seen_at = now

    def answered(self, now: float, cells: Collection[str]) -> None:
        if self._controlled.isdisjoint(cells):
            return
        self._answered_at = now
        if self._starting:
            # Only now does the twin's first period begin.
            self._starting, self.sampled_at, self._seen_at = False, now, now

    def verdict(self, now: float) -> Verdict:
        patience_s = max(MIN_PATIENCE_S, PATIENCE_PERIODS * self.period_s)
        if self._starting and now - self._started_at < MAX_HOLD_S + patience_s:
            return Verdict("starting", "waiting for the controller's first answer")
        if (age_s := now - self.sampled_at) > patience_s:
            return Verdict("stalled", f"no sample for {age_s:.0f} s", stale=True)
        if (age_s := now - self._seen_at) > patience_s:
            return Verdict("stalled", f"nothing from the PLC for {age_s:.0f} s")
        if self._controlled and (age_s := now - self._answered_at) > patience_s:
            return Verdict("stalled", f"no answer from the controller for {age_s:.0f} s")
        return Verdict("ok")
