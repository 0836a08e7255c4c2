"""A client's subscription: when it publishes, and the message that it sends."""

import asyncio
import math
import time
from contextlib import suppress
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes

from opcua_server.monitoring import limits
from opcua_server.monitoring.item import Outbox
from opcua_server.monitoring.items import Items
from opcua_server.monitoring.watch import Watches

_DATA_CHANGE = ua.NodeId(ua.Int32(ObjectIds.DataChangeNotification_Encoding_DefaultBinary))
_NO_DIAGNOSTICS = bytes(4)


class Subscription(InternalSubscription):
    """Sleeps through the publishing cycles in which it has nothing to say."""

    def __init__(self, *args: Any, watches: Watches, **kwargs: Any) -> None:
        kwargs.update(
            no_acks_limit=limits.UNACKNOWLEDGED_MESSAGES, max_queue_size=limits.EVENT_QUEUE
        )
        super().__init__(*args, **kwargs)
        self.most_per_message = limits.NOTIFICATIONS_PER_MESSAGE
        self._outbox = Outbox()
        self._retimed = asyncio.Event()
        self._triggered_datachanges = self._outbox.items  # type: ignore[assignment]
        self.monitored_item_srv = self.items = Items(
            self, self.monitored_item_srv.aspace, watches, self._outbox
        )

    def retime(self) -> None:
        """Take up a new interval at once, however long the old one was."""
        self._retimed.set()
        self._outbox.news.set()

    async def stop(self) -> None:
        """Subscriptions that end together take turns at letting go of their items."""
        try:
            if self._task:
                self._task.cancel()
            await self.items.release()
        finally:
            await super().stop()

    async def _trigger_publish(self) -> None:
        self._outbox.news.set()

    @property
    def _has_news(self) -> bool:
        return self._publishing_enabled and bool(self._outbox.items or self._triggered_events)

    async def _subscription_loop(self) -> None:
        tick = time.monotonic()
        await self.publish_results()
        while not self._closing:
            self._retimed.clear()
            interval_s = self.data.RevisedPublishingInterval / 1000
            quiet_cycles = self.data.RevisedMaxKeepAliveCount - self._keep_alive_count - 1
            if quiet_cycles > 0 and not (self._startup or self._has_news):
                self._outbox.news.clear()
                await _wait(self._outbox.news, tick + quiet_cycles * interval_s)
            cycles = max(1, math.ceil((time.monotonic() - tick) / interval_s))
            tick += cycles * interval_s
            self._keep_alive_count += cycles - 1
            await _wait(self._retimed, tick)
            tick = min(tick, time.monotonic())
            while await self.publish_results() and self._has_news:  # noqa: ASYNC110
                await asyncio.sleep(0)  # between the parts of a long message, others get a turn

    def republish(self, nb: int) -> ua.NotificationMessage:
        """A message stays until it is acknowledged, as this copy may be lost too."""
        if (result := self._not_acknowledged_results.get(nb)) is None:
            raise ServiceError(StatusCodes.BadMessageNotAvailable)
        message: ua.NotificationMessage = result.NotificationMessage
        return message

    def _pop_publish_result(self) -> ua.PublishResult:
        result = super()._pop_publish_result()
        result.MoreNotifications = self._has_news
        return result

    def _pop_triggered_datachanges(self, result: ua.PublishResult) -> None:
        """Joins a DataChangeNotification from values that are encoded already."""
        waiting = self._outbox.items
        parts: list[bytes] = []
        for item in list(waiting):
            room = self.most_per_message - len(parts)
            queue = item.queue or []
            for change in queue[:room]:
                parts.append(item.handle + change.encoded(item.stamps))
            item.queue = queue[room:] or None
            if item.queue:
                break
            del waiting[item]
        if parts:
            body = b"".join((len(parts).to_bytes(4, "little"), *parts, _NO_DIAGNOSTICS))
            notification = ua.ExtensionObject(_DATA_CHANGE, body)  # type: ignore[arg-type]
            result.NotificationMessage.NotificationData.append(notification)


async def _wait(event: asyncio.Event, until: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(until - time.monotonic()):
            await event.wait()
