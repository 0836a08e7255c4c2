"""The monitored item services of one subscription. Items on events stay asyncua's."""

import asyncio
from itertools import islice
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.address_space import AddressSpace
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.server.monitored_item_service import MonitoredItemService, WhereClauseEvaluator
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from opcua_server.alarms.filters import OPERATORS
from opcua_server.monitoring import limits
from opcua_server.monitoring.deadband import filter_for
from opcua_server.monitoring.item import Item, Outbox
from opcua_server.monitoring.watch import Watches
from opcua_server.written import RefusedError

_RELEASED_A_TURN = 500


class Items(MonitoredItemService):
    """Values are not sampled: each change is seen, so the revised sampling interval is 0."""

    def __init__(
        self, owner: InternalSubscription, space: AddressSpace, watches: Watches, outbox: Outbox
    ) -> None:
        super().__init__(owner, space)
        self._watches, self._outbox = watches, outbox
        self._values: dict[int, Item] = {}

    @property
    def count(self) -> int:
        return len(self._values) + len(self._monitored_items)

    def create(
        self, params: ua.CreateMonitoredItemsParameters, room: int
    ) -> list[ua.MonitoredItemCreateResult]:
        """At most `room` of the items are created."""
        stamps, most = _stamps(params.TimestampsToReturn), self.count + room
        results = []
        for request in params.ItemsToCreate or ():
            try:
                if self.count >= most:
                    raise RefusedError(StatusCodes.BadTooManyMonitoredItems)
                results.append(self._create(request, stamps))
            except RefusedError as refusal:
                results.append(ua.MonitoredItemCreateResult(_status(refusal.status)))
        return results

    def _create(
        self, request: ua.MonitoredItemCreateRequest, stamps: ua.TimestampsToReturn
    ) -> ua.MonitoredItemCreateResult:
        target, asked = request.ItemToMonitor, request.RequestedParameters
        if target.NodeId not in self.aspace:
            raise RefusedError(StatusCodes.BadNodeIdUnknown)
        if target.AttributeId == AttributeIds.EventNotifier:
            return self._create_for_events(request)
        item = Item(target, self._outbox)
        item.configure(asked, stamps, filter_for(asked.Filter, target, self.aspace))
        self._watches.add(item)
        self._monitored_item_counter += 1
        self._values[self._monitored_item_counter] = item
        self._set_mode(item, request.MonitoringMode)
        return ua.MonitoredItemCreateResult(
            MonitoredItemId=ua.UInt32(self._monitored_item_counter),
            RevisedQueueSize=ua.UInt32(item.size),
        )

    def _create_for_events(
        self, request: ua.MonitoredItemCreateRequest
    ) -> ua.MonitoredItemCreateResult:
        _event_filter(request.RequestedParameters.Filter)
        if len(self._monitored_items) >= limits.SUBSCRIPTION_EVENT_ITEMS:
            raise RefusedError(StatusCodes.BadTooManyMonitoredItems)
        result = self._create_events_monitored_item(request)
        if not result.StatusCode.is_good():
            raise RefusedError(StatusCodes.BadNotReadable)  # the node is no notifier
        result.RevisedSamplingInterval = ua.Double(0)
        return result

    def _revise_queue_size(self, requested: int) -> int:
        """For events, 0 and 1 both ask for the server's choice."""
        return min(requested, limits.EVENT_QUEUE) if requested > 1 else limits.EVENT_QUEUE

    def modify_monitored_items(
        self, params: ua.ModifyMonitoredItemsParameters
    ) -> list[ua.MonitoredItemModifyResult]:
        stamps, results = _stamps(params.TimestampsToReturn), []
        for request in params.ItemsToModify or ():
            try:
                size = self._modify(request.MonitoredItemId, request.RequestedParameters, stamps)
                results.append(ua.MonitoredItemModifyResult(RevisedQueueSize=ua.UInt32(size)))
            except RefusedError as refusal:
                results.append(ua.MonitoredItemModifyResult(_status(refusal.status)))
        return results

    def _modify(
        self, number: int, asked: ua.MonitoringParameters, stamps: ua.TimestampsToReturn
    ) -> int:
        """Returns the revised queue size."""
        if item := self._values.get(number):
            item.configure(asked, stamps, filter_for(asked.Filter, item.target, self.aspace))
            return item.size
        if (events := self._monitored_items.get(number)) is None:
            raise RefusedError(StatusCodes.BadMonitoredItemIdInvalid)
        if asked.Filter:
            events.filter = _event_filter(asked.Filter)
            where = events.filter.WhereClause
            events.where_clause_evaluator = WhereClauseEvaluator(self.logger, self.aspace, where)
        events.client_handle = asked.ClientHandle
        events.queue_size = self._revise_queue_size(asked.QueueSize)
        return events.queue_size

    async def _set_monitoring_mode(self, mode: ua.MonitoringMode, mid: int) -> ua.StatusCode:
        if mid not in self._values:
            return await super()._set_monitoring_mode(mode, mid)
        self._set_mode(self._values[mid], mode)
        return ua.StatusCode()

    def _set_mode(self, item: Item, mode: ua.MonitoringMode) -> None:
        item.set_mode(mode)
        if item.reported is None:
            item.offer(self._watches.present(item))

    async def _trigger_event(self, event: Any, mid: int) -> None:
        events = self._monitored_items.get(mid)
        if events and events.mode != ua.MonitoringMode.Disabled:
            await super()._trigger_event(event, mid)

    def _delete_monitored_items(self, mid: int) -> ua.StatusCode:
        if (item := self._values.pop(mid, None)) is None:
            self.isub._triggered_events.pop(mid, None)
            return super()._delete_monitored_items(mid)
        item.set_mode(ua.MonitoringMode.Disabled)
        self._watches.remove(item)
        return ua.StatusCode()

    async def release(self) -> None:
        """Delete the items on attributes, some in each turn of the event loop."""
        while self._values:
            async with self._watches.turn:
                self.delete_monitored_items(list(islice(self._values, _RELEASED_A_TURN)))
                await asyncio.sleep(0)

    def repeat_values(self) -> None:
        """Each reporting item with nothing queued reports its present value."""
        for item in self._values.values():
            if item.mode is ua.MonitoringMode.Reporting and not item.queue:
                item.reported = None
                item.offer(self._watches.present(item))

    def delete_all_monitored_items(self) -> None:
        self.delete_monitored_items([*self._values, *self._monitored_items])


def _stamps(asked: ua.TimestampsToReturn) -> ua.TimestampsToReturn:
    if asked == ua.TimestampsToReturn.Invalid:
        raise ServiceError(StatusCodes.BadTimestampsToReturnInvalid)
    return asked


def _event_filter(asked: object) -> ua.EventFilter:
    if not isinstance(asked, ua.EventFilter):
        raise RefusedError(StatusCodes.BadMonitoredItemFilterInvalid)
    if any(element.FilterOperator not in OPERATORS for element in asked.WhereClause.Elements or ()):
        raise RefusedError(StatusCodes.BadMonitoredItemFilterUnsupported)
    return asked


def _status(code: int) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(code))
