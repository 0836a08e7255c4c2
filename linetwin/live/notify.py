"""Tells whoever started this process that it is ready, and for as long as it is alive."""

import asyncio
import os
import socket
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import NoReturn, Self

import structlog

BEAT_S = 1.0
BEATS_A_TIMEOUT = 4

Trouble = Callable[[], str | None]
"""Why the process should be restarted, if it should."""

log = structlog.get_logger()


@dataclass(frozen=True)
class Notifier:
    """Speaks the protocol of sd_notify(3). With no `send`, nobody listens and it does nothing."""

    send: Callable[[bytes], object] | None = None
    beat_s: float = BEAT_S

    @classmethod
    def to_systemd(cls) -> Self:
        """Takes systemd's variables out of the environment, so that no child speaks for us."""
        address, timeout_us, _ = (
            os.environ.pop(name, "") for name in ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID")
        )
        if not address.startswith(("/", "@")) or sys.platform == "win32":
            return cls()
        timeout_s = int(timeout_us) / 1e6 if timeout_us.isdecimal() else 0
        beat_s = min(BEAT_S, timeout_s / BEATS_A_TIMEOUT) or BEAT_S
        abstract = address.startswith("@")
        return cls(partial(_send_datagram, f"\0{address[1:]}" if abstract else address), beat_s)

    @classmethod
    def to_parent(cls) -> Self:
        """On stdout, which `run` reads."""
        return cls(partial(os.write, sys.stdout.fileno()))

    @asynccontextmanager
    async def alive(self, trouble: Trouble) -> AsyncIterator[None]:
        """Ready within the block. The beats come from the event loop, so they stop if it does."""
        if self.send is None:
            yield
            return
        self._say("READY=1")
        beating = asyncio.create_task(self._beat(trouble), name="watchdog")
        try:
            yield
        finally:
            self._say("STOPPING=1")
            beating.cancel()
            await asyncio.wait([beating])

    async def _beat(self, trouble: Trouble) -> NoReturn:
        stalled = False
        while True:
            reason = trouble()
            if reason and not stalled:
                log.warning("stalled; a restart follows unless it recovers", reason=reason)
            elif stalled and not reason:
                log.info("no longer stalled")
            stalled = bool(reason)
            self._say(f"STATUS=stalled: {reason}" if reason else "WATCHDOG=1\nSTATUS=running")
            await asyncio.sleep(self.beat_s)

    def _say(self, message: str) -> None:
        # A listener that is gone or busy must not end control. It will miss the beat.
        with suppress(OSError):
            if self.send:
                self.send(f"{message}\n".encode())


def _send_datagram(address: str, message: bytes) -> None:
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
        sender.setblocking(False)
        sender.sendto(message, address)
