"""The time that the async shells are given, so that logic never reads a clock itself."""

import asyncio
import time
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float:
        """Seconds from an arbitrary origin; never runs backwards."""

    async def sleep_until(self, when: float) -> None:
        """Return once `now()` has reached `when`, having let other tasks run."""


class MonotonicClock:
    def now(self) -> float:
        return time.monotonic()

    async def sleep_until(self, when: float) -> None:
        await asyncio.sleep(max(0.0, when - self.now()))
