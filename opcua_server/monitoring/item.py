"""One client's monitored item on an attribute, with its queue."""

import asyncio
from dataclasses import dataclass, field

from asyncua import ua

from opcua_server.monitoring import limits
from opcua_server.monitoring.change import Change
from opcua_server.monitoring.deadband import Filter

_DISABLED, _REPORTING = ua.MonitoringMode.Disabled, ua.MonitoringMode.Reporting


@dataclass(slots=True)
class Outbox:
    """A subscription's items that have something to report, in the order of their first change."""

    items: dict["Item", None] = field(default_factory=dict)
    news: asyncio.Event = field(default_factory=asyncio.Event)


@dataclass(slots=True, eq=False)
class Item:
    target: ua.ReadValueId
    outbox: Outbox
    mode: ua.MonitoringMode = _DISABLED
    handle: bytes = b""  # the client's, encoded
    stamps: ua.TimestampsToReturn = ua.TimestampsToReturn.Both
    filter: Filter | None = None
    size: int = 1
    discard_oldest: bool = True
    reported: Change | None = None
    queue: list[Change] | None = None  # not [], which would double the objects to collect

    def configure(
        self, asked: ua.MonitoringParameters, stamps: ua.TimestampsToReturn, passing: Filter | None
    ) -> None:
        self.handle = asked.ClientHandle.to_bytes(4, "little")
        self.stamps, self.filter, self.discard_oldest = stamps, passing, bool(asked.DiscardOldest)
        self.size = min(max(1, asked.QueueSize), limits.VALUE_QUEUE)
        self._trim()

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        self.mode = mode
        if mode is _DISABLED:
            self.reported = self.queue = None
        if mode is _REPORTING and self.queue:
            self._post()
        else:
            self.outbox.items.pop(self, None)

    def offer(self, change: Change) -> None:
        """This runs for every client and every change, so it does the least that it can."""
        if self.mode is _DISABLED:
            return
        if (reported := self.reported) is not None:
            if self.filter is not None:
                if not self.filter.passes(reported, change):
                    return
            elif change.value == reported.value and change.status == reported.status:
                return
        self.reported = change
        if self.queue:
            self.queue.append(change)
            self._trim()
        else:
            self.queue = [change]
            if self.mode is _REPORTING:
                self._post()

    def _post(self) -> None:
        if not self.outbox.items:
            self.outbox.news.set()
        self.outbox.items[self] = None

    def _trim(self) -> None:
        queue = self.queue
        if queue is None or len(queue) <= self.size:
            return
        if self.size == 1:
            del queue[:-1]
        elif self.discard_oldest:
            del queue[: -self.size]
            queue[0] = queue[0].after_overflow()
        else:
            queue[self.size - 1 :] = [queue[-1].after_overflow()]
