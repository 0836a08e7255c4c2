"""One callback on each monitored attribute, shared by all the items that monitor it."""

import asyncio

from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.server.internal_server import InternalServer
from asyncua.ua.attribute_ids import AttributeIds

from opcua_server.monitoring.change import Change
from opcua_server.monitoring.item import Item
from opcua_server.written import RefusedError


class _Watch:
    __slots__ = ("handle", "items", "latest", "target")

    def __init__(self, target: ua.ReadValueId) -> None:
        self.target = target
        self.handle = 0
        self.items: dict[Item, None] = {}
        self.latest: Change | None = None

    async def __call__(
        self, _handle: int, data: ua.DataValue | None, _error: object = None
    ) -> None:
        if data is not None:
            self.latest = change = Change(data)
            for item in self.items:
                item.offer(change)


class Watches:
    """Items share their target and their values, or the garbage collector would stall a period."""

    def __init__(self, space: AddressSpace, server: InternalServer) -> None:
        self.turn = asyncio.Lock()  # held for a turn of the loop by whoever removes many items
        self._space, self._server = space, server
        self._watches: dict[tuple[ua.NodeId, int], _Watch] = {}

    def add(self, item: Item) -> None:
        """Raises RefusedError if there is no such node or attribute."""
        node, attribute = key = (item.target.NodeId, item.target.AttributeId)
        if (watch := self._watches.get(key)) is None:
            watch = _Watch(ua.ReadValueId(node, attribute))
            status, watch.handle = self._space.add_datachange_callback(node, attribute, watch)
            if not status.is_good():
                raise RefusedError(status.value)
            self._watches[key] = watch
        item.target = watch.target
        watch.items[item] = None

    def remove(self, item: Item) -> None:
        key = (item.target.NodeId, item.target.AttributeId)
        watch = self._watches[key]
        del watch.items[item]
        if not watch.items:
            self._space.delete_datachange_callback(self._watches.pop(key).handle)

    def present(self, item: Item) -> Change:
        node, attribute = key = (item.target.NodeId, item.target.AttributeId)
        if attribute != AttributeIds.Value:
            # Through the Read service, since attributes such as UserAccessLevel depend on who asks.
            request = ua.ReadParameters(NodesToRead=[item.target])
            return Change(self._server.attribute_service.read(request)[0])
        watch, data = self._watches[key], self._space.read_attribute_value(node, AttributeIds.Value)
        if watch.latest is None or watch.latest.data is not data:
            watch.latest = Change(data)
        return watch.latest
