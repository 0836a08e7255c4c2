"""The history of a running server. All its file work is done in threads."""

import asyncio
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TypeVar

import numpy as np
import structlog
from numpy.typing import NDArray

from opcua_server.history.backlog import Backlog
from opcua_server.history.database import FAILURES, UnusableError, is_damage
from opcua_server.history.points import EARLIEST, SECOND, Points, to_micros
from opcua_server.history.reader import Reader, reading
from opcua_server.history.writer import Writer
from opcua_server.site import OperatorWrite, Site
from twin.errors import InputError, RunError

FAULT = "History"
FLUSH_S = 0.5
RETRY_S = 5.0  # after a failure: each attempt works through the whole backlog
MIN_WRITES_RETENTION_S = 366 * 86_400
DAMAGE_NOTICE_S = 60.0  # a new file works at once, so the fault is held for someone to see it
MAX_SERIES_POINTS = 1_000_000

T = TypeVar("T")
log = structlog.get_logger()


@dataclass(frozen=True)
class Series:
    """A signal's changes. Each value holds until the next; NaN is Bad, or a gap in recording."""

    time_s: NDArray[np.float64]  # since 1970, UTC
    values: NDArray[np.float64]
    complete: bool  # False if the range holds more changes than a read may return


class History:
    def __init__(self, site: Site, path: Path, retention_s: float) -> None:
        self.path = path
        self.signals = {key: signal for key, signal in site.signals.items() if signal.process}
        self.backlog = Backlog(list(self.signals), site.publisher.values)
        self._faults, self._retention_s = site.faults, retention_s
        self._writer = Writer(path, list(self.signals.values()), site.plant.control.period_s)
        self._writing = ThreadPoolExecutor(1, "history-write")
        self._reading = ThreadPoolExecutor(1, "history-read")
        self._turn = asyncio.Lock()
        self._wanted = asyncio.Event()
        self._flushed = asyncio.Event()
        self._closing = False
        self._ours = False
        self._pause_s = FLUSH_S
        self._files = 0  # set aside so far
        self._damage: BaseException | None = None
        self._notice, self._notice_until = "", 0.0
        self._boot_s = time.time() - time.monotonic()

    async def read(
        self, names: Sequence[str], start: datetime, end: datetime, max_points: int | None = None
    ) -> dict[str, Series]:
        """The signals' changes from `start` to `end`, after the value that stood at `start`.

        `max_points` thins each series, and keeps its extremes and gaps. Raises InputError for a
        signal that is not recorded, and RunError if the file cannot be read.
        """
        for name in names:
            if name not in self.signals:
                raise InputError(f"{name!r} has no history. Choose a signal that is in traces.")
        low, high = to_micros(start), to_micros(end)

        def series(reader: Reader, name: str) -> Series:
            before = reader.scan(name, EARLIEST, low, 1, backward=True)
            inside = reader.scan(name, low + 1, high, MAX_SERIES_POINTS + 1)
            points = np.concatenate([before, inside[:MAX_SERIES_POINTS]])
            if max_points is not None and len(points) > max_points:
                points = _thinned(points, max_points)
            complete = len(inside) <= MAX_SERIES_POINTS
            return Series(points["time"] / SECOND, points["value"].copy(), complete)

        return await self.query(lambda reader: {name: series(reader, name) for name in names})

    async def query(self, job: Callable[[Reader], T]) -> T:
        """Run `job` in a thread, on all that was published so far. Raises RunError."""

        def work() -> T:
            with reading(self.path) as reader:
                return job(reader)

        if self._pause_s == FLUSH_S and (self.backlog.batches or self._turn.locked()):
            with suppress(TimeoutError):  # a slow disk gives older data, not a hung read
                async with asyncio.timeout(1.0):
                    await self.flush()
        if not self._ours:
            raise RunError(self._faults.get(FAULT, "the history is closed"))
        file = self._files
        try:
            return await asyncio.get_running_loop().run_in_executor(self._reading, work)
        except (*FAILURES, UnusableError) as error:
            if is_damage(error) and file == self._files:
                self._damage = error
            raise RunError(f"{self.path} cannot be read ({error}).") from None

    async def audit(self, write: OperatorWrite) -> None:
        self.backlog.writes.append(write)

    async def flush(self) -> None:
        """Wait until there has been an attempt to store all that was published so far."""
        self._wanted.set()
        await self._flushed.wait()

    async def keep(self) -> None:
        """Store the backlog twice a second, until `stop`."""
        try:
            while not self._closing:
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._pause_s):
                        await self._wanted.wait()
                await self.store()
            await self.store()
        finally:
            self._ours = False
            with suppress(*FAILURES):
                await self._in_thread(self._writer.close)
            self._writing.shutdown(wait=False)
            self._reading.shutdown(wait=False)
            self._flushed.set()

    def stop(self) -> None:
        self._closing = True
        self._wanted.set()

    async def store(self) -> None:
        """One attempt. No failure leaves here: it becomes the site's fault."""
        flushed, self._flushed = self._flushed, asyncio.Event()
        self._wanted.clear()
        self._pause_s = FLUSH_S
        async with self._turn:
            try:
                await self._store()
                self._report(self._notice if time.monotonic() < self._notice_until else "")
            except UnusableError as error:
                self._ours = False
                self.backlog.drop()
                self._report(f"Nothing is recorded: {error}")
            except Exception as error:
                self._pause_s = RETRY_S
                self._report(
                    f"{self.path} cannot be written ({error}). "
                    "Make room on its disk, or check the folder's permissions."
                )
        flushed.set()

    async def _store(self) -> None:
        if self._damage is None:
            try:
                return await self._write()
            except FAILURES as error:
                if not is_damage(error):
                    raise
                self._damage = error
        kept = await self._in_thread(self._writer.set_aside)
        self._files += 1
        self._notice = f"The history was damaged ({self._damage}). It is kept as {kept}."
        self._notice_until, self._damage = time.monotonic() + DAMAGE_NOTICE_S, None
        self._report(self._notice)
        return await self._write()

    async def _write(self) -> None:
        await self._in_thread(self._writer.open)
        self._ours = True
        # A wall clock that leaps ahead must not age the data.
        now_s = min(time.time(), self._boot_s + time.monotonic())
        ages_s = self._retention_s, max(self._retention_s, MIN_WRITES_RETENTION_S)
        cutoffs = [int(max(0.0, now_s - age_s) * SECOND) for age_s in ages_s]
        batches, writes = self.backlog.take()
        try:
            await self._in_thread(lambda: self._writer.append(batches, writes))
        except Exception:
            self.backlog.give_back(batches, writes)
            with suppress(*FAILURES):  # deleting old data may be what makes room
                await self._in_thread(lambda: self._writer.tidy(*cutoffs))
            raise
        await self._in_thread(lambda: self._writer.tidy(*cutoffs))

    async def _in_thread(self, job: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._writing, job)

    def _report(self, trouble: str) -> None:
        if trouble and self._faults.get(FAULT) != trouble:
            self._faults[FAULT] = trouble
            log.warning("history fault", reason=trouble)
        elif not trouble and FAULT in self._faults:
            del self._faults[FAULT]
            log.info("history fault cleared")


def _thinned(points: Points, max_points: int) -> Points:
    """Both ends, and of each stretch its least, its greatest and its first Bad value."""
    values, kept = points["value"], {0, len(points) - 1}
    edges = np.linspace(0, len(points), max(1, (max_points - 2) // 3) + 1).astype(int)
    bad = np.isnan(values)
    keys = (np.where(bad, np.inf, values), np.where(bad, np.inf, -values))
    for low, high in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        kept.update(low + int(key[low:high].argmin()) for key in keys)
        if bad[low:high].any():
            kept.add(low + int(bad[low:high].argmax()))
    return points[sorted(kept)]
