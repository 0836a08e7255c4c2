"""Assembles the server's notifications into one consistent sample for each cell."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from asyncua import ua

from controller.live.link import LinkError
from twin.clock import Clock
from twin.signals import Sample, Value


@dataclass(frozen=True)
class Arrival:
    """A cell's newest sample. `began` is when its period began, on our own clock."""

    sample: Sample
    number: int
    began: float
    period_s: float


def value_of(data: ua.DataValue) -> Value:
    """None unless the status is Good."""
    if data.Value is None or (data.StatusCode is not None and not data.StatusCode.is_good()):
        return None
    content: Value | list[float] = data.Value.Value
    return tuple(content) if isinstance(content, list) else content


class Feed:
    """The server never splits a sample over two messages, so between messages all is consistent."""

    def __init__(self, inputs: Mapping[str, Sequence[str]], clock: Clock) -> None:
        self._inputs = {
            cell: tuple(dict.fromkeys((*keys, f"{cell}.Period", f"{cell}.Sample")))
            for cell, keys in inputs.items()
        }
        self.keys = list(dict.fromkeys(key for keys in self._inputs.values() for key in keys))
        self._cell_of_counter = {f"{cell}.Sample": cell for cell in inputs}
        self._clock = clock
        self._values: dict[str, Value] = {}
        self._began: dict[str, float] = {}  # of the samples not yet taken
        self._failure: str | None = None
        self._news = asyncio.Event()

    def receive(self, result: ua.PublishResult) -> None:
        now, message = self._clock.now(), result.NotificationMessage
        for notification in message.NotificationData or ():
            if isinstance(notification, ua.StatusChangeNotification):
                self.fail(f"the subscription ended with {notification.Status.name}")
            if not isinstance(notification, ua.DataChangeNotification):
                continue
            for item in notification.MonitoredItems:
                key = self.keys[item.ClientHandle]
                self._values[key] = value_of(item.Value)
                if key in self._cell_of_counter:
                    # Both times are the server's, so it does not matter if its clock is wrong.
                    stamp = item.Value.SourceTimestamp or message.PublishTime
                    age_s = max(0.0, (message.PublishTime - stamp).total_seconds())
                    self._began[self._cell_of_counter[key]] = now - age_s
        if self._began and len(self._values) == len(self.keys):
            self._news.set()

    def fail(self, reason: str = "the connection was lost") -> None:
        self._failure = reason
        self._news.set()

    async def take(self, patience_s: float) -> dict[str, Arrival]:
        """The newest sample of each cell that has a new one; any before it are passed over.

        Raises LinkError if the link fails or no `Sample` moves within `patience_s`.
        """
        try:
            async with asyncio.timeout(patience_s):
                await self._news.wait()
        except TimeoutError:
            self._failure = f"no new sample for {patience_s:.3g} s"
        if self._failure:
            raise LinkError(self._failure)
        self._news.clear()
        arrivals = {}
        for cell, began in self._began.items():
            number, period_s = self._values[f"{cell}.Sample"], self._values[f"{cell}.Period"]
            if isinstance(number, int) and isinstance(period_s, float):
                sample = {key: self._values[key] for key in self._inputs[cell]}
                arrivals[cell] = Arrival(sample, number, began, period_s)
        self._began.clear()
        return arrivals
