"""Hands events to the monitored items on their notifiers. Nothing here yields to the event loop."""

from collections.abc import Iterable, Iterator

from asyncua import ua
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.server.monitored_item_service import MonitoredItemData
from asyncua.ua.status_codes import StatusCodes

from opcua_server.alarms.events import SERVER, Event, refresh_event
from opcua_server.alarms.filters import Filtering
from opcua_server.written import RefusedError


class Delivery:
    def __init__(self, server: InternalServer) -> None:
        self._server = server

    async def send(self, event: Event) -> None:
        view = Filtering(event, self._server.aspace)
        for subscription in list(self._server.subscription_service.subscriptions.values()):
            for item in _items(subscription, (SERVER, event.cell)):
                if view.passes(item.filter.WhereClause):
                    await _enqueue(subscription, item, view)

    async def refresh(self, events: Iterable[Event], number: int, only: int | None) -> None:
        """Repeat `events` to one subscription, or to one item of it. Raises RefusedError."""
        subscription = self._server.subscription_service.subscriptions.get(number)
        if subscription is None:
            raise RefusedError(StatusCodes.BadSubscriptionIdInvalid)
        notifiers = subscription.monitored_item_srv._monitored_events
        if only is not None and not any(only in numbers for numbers in notifiers.values()):
            raise RefusedError(StatusCodes.BadMonitoredItemIdInvalid)
        start, end = refresh_event(start=True), refresh_event(start=False)
        for event in (start, *events, end):
            # The two brackets reach every item, whatever its notifier and its where clause.
            bracket, view = event.condition is None, Filtering(event, self._server.aspace)
            for item in _items(subscription, notifiers if bracket else (SERVER, event.cell)):
                wanted = only in (None, item.monitored_item_id)
                if wanted and (bracket or view.passes(item.filter.WhereClause)):
                    await _enqueue(subscription, item, view)


def _items(
    subscription: InternalSubscription, notifiers: Iterable[ua.NodeId | None]
) -> Iterator[MonitoredItemData]:
    service = subscription.monitored_item_srv
    for notifier in notifiers:
        for number in service._monitored_events.get(notifier, ()) if notifier else ():
            if (item := service._monitored_items[number]).mode != ua.MonitoringMode.Disabled:
                yield item


async def _enqueue(
    subscription: InternalSubscription, item: MonitoredItemData, view: Filtering
) -> None:
    assert item.monitored_item_id is not None
    fields = [view.field(clause) for clause in item.filter.SelectClauses or ()]
    notification = ua.EventFieldList(ua.UInt32(item.client_handle or 0), fields)
    await subscription.enqueue_event(item.monitored_item_id, notification, item.queue_size)
