"""The subscription service, with its limits."""

from collections.abc import Callable
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.address_space import AddressSpace
from asyncua.server.internal_server import InternalServer
from asyncua.server.subscription_service import SubscriptionService
from asyncua.ua.status_codes import StatusCodes

from opcua_server.monitoring import limits
from opcua_server.monitoring.subscription import Subscription
from opcua_server.monitoring.watch import Watches

Timing = ua.CreateSubscriptionParameters | ua.ModifySubscriptionParameters


class Subscriptions(SubscriptionService):
    """Gives clients our own `Subscription`. The server's internal ones stay asyncua's."""

    def __init__(self, aspace: AddressSpace, iserver: InternalServer) -> None:
        super().__init__(aspace, iserver)
        self._watches = Watches(aspace, iserver)

    async def create_subscription(
        self,
        params: ua.CreateSubscriptionParameters,
        callback: Callable[..., Any],
        session_id: ua.NodeId,
        request_callback: Callable[..., Any] | None = None,
    ) -> ua.CreateSubscriptionResult:
        if request_callback is None:
            return await super().create_subscription(params, callback, session_id)
        own = sum(other.session_id == session_id for other in self.subscriptions.values())
        if own >= limits.SESSION_SUBSCRIPTIONS or len(self.subscriptions) >= limits.SUBSCRIPTIONS:
            raise ServiceError(StatusCodes.BadTooManySubscriptions)
        self._sub_id_counter += 1
        number = self._sub_id_counter
        subscription = Subscription(
            ua.CreateSubscriptionResult(ua.UInt32(number)),
            self.aspace,
            callback,
            session_id,
            request_callback,
            delete_callback=lambda: self.subscriptions.pop(number, None),
            publishing_enabled=bool(params.PublishingEnabled),
            watches=self._watches,
        )
        _revise(subscription, params)
        self.subscriptions[number] = subscription
        await subscription.start()
        return subscription.data

    def modify_subscription(
        self, params: ua.ModifySubscriptionParameters
    ) -> ua.ModifySubscriptionResult:
        if isinstance(subscription := self.subscriptions.get(params.SubscriptionId), Subscription):
            _revise(subscription, params)
        return super().modify_subscription(params)

    def republish(self, params: ua.RepublishParameters) -> ua.NotificationMessage:
        if params.SubscriptionId not in self.subscriptions:
            raise ServiceError(StatusCodes.BadSubscriptionIdInvalid)
        return super().republish(params)

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        subscription = self.subscriptions.get(params.SubscriptionId)
        if not isinstance(subscription, Subscription):
            return await super().create_monitored_items(params)
        everyone = [s for s in self.subscriptions.values() if isinstance(s, Subscription)]
        own = self._of(subscription.session_id)
        room = min(
            limits.ITEMS - sum(s.items.count for s in everyone),
            limits.SESSION_ITEMS - sum(s.items.count for s in own),
        )
        return subscription.items.create(params, room)

    async def transfer_subscriptions(
        self,
        params: ua.TransferSubscriptionsParameters,
        session_id: ua.NodeId,
        callback: Callable[..., Any],
    ) -> list[ua.TransferResult]:
        results = []
        for number in params.SubscriptionIds or ():
            subscription = self.subscriptions.get(number)
            if not isinstance(subscription, Subscription):
                refusal: int = StatusCodes.BadSubscriptionIdInvalid
            else:
                refusal = self._lack_of_room(subscription, session_id)
            if refusal:
                results.append(ua.TransferResult(ua.StatusCode(ua.UInt32(refusal))))
                continue
            one = ua.TransferSubscriptionsParameters([number])
            results += await super().transfer_subscriptions(one, session_id, callback)
            if params.SendInitialValues and isinstance(subscription, Subscription):
                subscription.items.repeat_values()
        return results

    def _lack_of_room(self, subscription: Subscription, session_id: ua.NodeId) -> int:
        """Good if the session can hold this subscription beside its others."""
        together = {*self._of(session_id), subscription}
        if len(together) > limits.SESSION_SUBSCRIPTIONS:
            return StatusCodes.BadTooManySubscriptions
        if sum(s.items.count for s in together) > limits.SESSION_ITEMS:
            return StatusCodes.BadTooManyMonitoredItems
        return StatusCodes.Good

    def _of(self, session_id: ua.NodeId) -> list[Subscription]:
        everyone = self.subscriptions.values()
        return [s for s in everyone if isinstance(s, Subscription) and s.session_id == session_id]


def _revise(subscription: Subscription, asked: Timing) -> None:
    # In this order, NaN gives the shortest interval.
    interval_ms = min(
        max(limits.MIN_INTERVAL_MS, asked.RequestedPublishingInterval), limits.MAX_INTERVAL_MS
    )
    longest = int(limits.MAX_INTERVAL_MS / interval_ms)
    keep_alive = min(max(1, asked.RequestedMaxKeepAliveCount), longest)
    lifetime = max(asked.RequestedLifetimeCount, int(limits.MIN_LIFETIME_MS / interval_ms))
    data = subscription.data
    data.RevisedPublishingInterval = ua.Double(interval_ms)
    data.RevisedMaxKeepAliveCount = ua.UInt32(keep_alive)
    data.RevisedLifetimeCount = ua.UInt32(min(max(lifetime, 3 * keep_alive), 3 * longest))
    most = limits.NOTIFICATIONS_PER_MESSAGE
    subscription.most_per_message = min(asked.MaxNotificationsPerPublish or most, most)
    subscription.retime()
