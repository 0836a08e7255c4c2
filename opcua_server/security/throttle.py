"""Slows repeated failed logins. It has no clock: the caller gives the time."""

import asyncio
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field

FREE_FAILURES = 2
FIRST_DELAY_S = 0.5
LAST_DELAY_S = 8.0
FORGET_S = 600.0
MAX_SOURCES = 1000


@dataclass
class Attempts:
    """Those of one source, which take turns so that more connections gain nothing."""

    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    _failures: Counter[str] = field(default_factory=Counter)
    _last: float = 0.0

    def wait_s(self, now: float) -> float:
        if now - self._last > FORGET_S:
            self._failures.clear()
        excess = self._failures.total() - FREE_FAILURES
        delay_s = min(FIRST_DELAY_S * 2.0 ** min(excess - 1, 16), LAST_DELAY_S)
        return max(0.0, self._last + delay_s - now) if excess > 0 else 0.0

    def begin(self, name: str, now: float) -> None:
        """An attempt counts as failed until it succeeds, so hanging up early does not help."""
        self._failures[name] += 1
        self._last = now

    def succeed(self, name: str) -> None:
        """Knowing one password does not excuse guesses at another."""
        del self._failures[name]


class Throttle:
    """By source and not by user, so that a stranger cannot lock a user out."""

    def __init__(self) -> None:
        self._sources: dict[Hashable, Attempts] = {}

    def of(self, source: Hashable) -> Attempts:
        attempts = self._sources[source] = self._sources.pop(source, Attempts())
        if len(self._sources) > MAX_SOURCES:
            del self._sources[next(iter(self._sources))]
        return attempts
