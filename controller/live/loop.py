"""The live loop: take the newest sample, decide off the event loop, answer in one request."""

import asyncio
from collections.abc import Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from typing import NoReturn, Protocol

import structlog
from asyncua import ua

from controller.controller import BUDGET_SHARE, Decision
from controller.live.feed import Arrival, Feed
from controller.live.link import Link, LinkError, batches, connect
from controller.live.login import Login
from controller.live.match import check_match
from controller.live.request import Requests, farewell_for, trouble_in
from controller.live.roles import Roles
from twin.clock import Clock
from twin.handover import WATCHDOG_PERIODS
from twin.plant import Plant
from twin.signals import Sample, signal_table

FIRST_RETRY_S = 0.1
LAST_RETRY_S = 1.0
GRACE_S = 3.0  # beyond the watchdog's periods, before a silent server counts as lost
MIN_BUDGET_S = 0.001
CALM_ANSWERS = 30  # accepted in a row, before a trouble counts as over
CELLS_A_REQUEST = 100  # so many of the largest cells are within the server's limit on a write
FAREWELL_TIMEOUT_S = 1.0
FAREWELL_REASON = "it was asked to stop"

log = structlog.get_logger()


class Core(Protocol):
    """What the loop needs of `controller.controller.Controller`."""

    @property
    def inputs(self) -> Mapping[str, tuple[str, ...]]: ...

    def decide(self, samples: Mapping[str, Sample], budget_s: float) -> dict[str, Decision]: ...


class ControlLoop:
    """Controls every cell of `plant` on the server at `url`, with a core that is started."""

    def __init__(
        self, core: Core, plant: Plant, url: str, clock: Clock, login: Login | None = None
    ) -> None:
        self._core = core
        self._signals = signal_table(plant)
        self._url = url
        self._login = login
        self._clock = clock
        self._retry_s = FIRST_RETRY_S
        self._write_s = 0.0
        self._outage: str | None = "not connected yet"
        self._troubles: set[str] = set()
        self._calm = 0
        self._roles = Roles()
        self._requests = Requests(self._roles.identity, self._signals)
        self._answered: dict[str, int] = {}  # the last sample of each cell
        self._writing: asyncio.Task[dict[str, ua.StatusCode]] | None = None

    async def run(self) -> NoReturn:
        """Reconnects for ever, and gives up its cells when cancelled.

        Raises InputError if the server has another plant.
        """
        # Leaving waits for a decision under way, so the core is idle when its owner closes it.
        with ThreadPoolExecutor(1, "decide") as thread:
            while True:
                try:
                    await self._session(thread)
                except LinkError as error:
                    self._note_outage(str(error))
                # asyncua swallows a cancellation that meets it while it gives up a connection.
                if (task := asyncio.current_task()) and task.cancelling():
                    raise asyncio.CancelledError
                await self._clock.sleep_until(self._clock.now() + self._retry_s)
                self._retry_s = min(2 * self._retry_s, LAST_RETRY_S)

    async def _session(self, thread: Executor) -> NoReturn:
        feed = Feed(self._core.inputs, self._clock)
        self._requests = Requests(self._roles.identity, self._signals)
        async with connect(self._url, feed.fail, self._login) as link:
            period_s = await check_match(link, self._signals)
            await link.subscribe(feed.keys, min(max(period_s / 40, 0.002), 0.05), feed.receive)
            log.info("connected", endpoint=self._url, cells=len(self._core.inputs))
            self._outage, self._retry_s = None, FIRST_RETRY_S
            patience_s = WATCHDOG_PERIODS * period_s + GRACE_S
            try:
                arrivals = self._joinable(await feed.take(patience_s))
                while True:
                    if arrivals:
                        await self._answer(link, arrivals, thread)
                    arrivals = await feed.take(patience_s)
            except asyncio.CancelledError:
                await self._leave(link)
                raise

    async def _leave(self, link: Link) -> None:
        if not self._answered:
            return
        request = farewell_for(self._answered, FAREWELL_REASON, self._roles.identity, self._signals)
        try:
            async with asyncio.timeout(FAREWELL_TIMEOUT_S):
                # An answer that arrived after the farewell would take the cells again.
                if self._writing:
                    await self._writing
                results = await link.write(request)
        except (TimeoutError, LinkError) as error:
            trouble: str | None = str(error) or "the server does not answer"
        else:
            trouble = trouble_in(results)
        if trouble:
            log.warning("hand-back not confirmed; the watchdog will act", reason=trouble)
        else:
            held = [c for c in self._answered if results[f"{c}.Controller.Heartbeat"].is_good()]
            log.info("left", handed_over=held)

    def _joinable(self, arrivals: Mapping[str, Arrival]) -> dict[str, Arrival]:
        """Of the samples found on connecting, those with most of their period left."""
        now = self._clock.now()
        # A twin that waits for its controller stands at sample 0, however long ago that began.
        fresh = {cell: a if a.number else replace(a, began=now) for cell, a in arrivals.items()}
        return {cell: a for cell, a in fresh.items() if now - a.began < a.period_s / 4}

    def _budget_s(self, arrival: Arrival) -> float:
        """The core's share of the period, less the sample's age and the time that a write takes."""
        write_s = min(self._write_s, arrival.period_s / 4)
        end = arrival.began + BUDGET_SHARE * arrival.period_s - write_s
        return max(end - self._clock.now(), MIN_BUDGET_S)

    async def _answer(self, link: Link, arrivals: Mapping[str, Arrival], thread: Executor) -> None:
        samples = {cell: arrival.sample for cell, arrival in arrivals.items()}
        budget_s = min(map(self._budget_s, arrivals.values()))
        loop = asyncio.get_running_loop()
        decisions = await loop.run_in_executor(thread, self._core.decide, samples, budget_s)
        decided = self._clock.now()
        self._answered |= {cell: arrival.number for cell, arrival in arrivals.items()}
        # A task of its own, which a stop does not cancel: the farewell waits for its outcome.
        self._writing = writing = asyncio.create_task(self._send(link, decisions))
        await asyncio.wait([writing])
        self._writing = None
        results = writing.result()
        self._roles.note(decisions, results)
        self._write_s = self._clock.now() - decided
        self._note(trouble_in(results))

    async def _send(self, link: Link, decisions: dict[str, Decision]) -> dict[str, ua.StatusCode]:
        results: dict[str, ua.StatusCode] = {}
        for some in batches(list(decisions.items()), CELLS_A_REQUEST):
            results |= await link.write(self._requests.request_for(dict(some)))
        self._requests.note(decisions, results)
        return results

    def _note_outage(self, reason: str) -> None:
        """Starting before the server is normal; losing it is worth a warning."""
        if reason != self._outage:
            say = log.info if self._outage else log.warning
            say("waiting for the server", endpoint=self._url, reason=reason)
        self._outage = reason

    def _note(self, trouble: str | None) -> None:
        """Log a trouble when it starts and when it is over, however often it comes and goes."""
        self._calm = 0 if trouble else self._calm + 1
        if trouble and trouble not in self._troubles:
            self._troubles.add(trouble)
            log.warning("answer not accepted", reason=trouble)
        elif self._troubles and self._calm >= CALM_ANSWERS:
            self._troubles.clear()
            log.info("answers are accepted again")
