"""One session with the server. A link is never repaired: the next attempt makes a new one."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, contextmanager
from functools import cache
from typing import TypeVar, cast

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaError, UaStatusCodeError

from controller.live.login import LOG_IN, Login, explain_refusal
from twin.errors import InputError
from twin.signals import NAMESPACE

REQUEST_TIMEOUT_S = 10.0
PROBE_INTERVAL_S = 5.0  # asyncua's own health probe, which also times out after this long
CLOSE_TIMEOUT_S = 1.0
SESSION_TIMEOUT_MS = 20_000
ITEMS_A_REQUEST = 2000  # well within the server's limits on reads and monitored items
_VALUE = ua.UInt32(AttributeIds.Value)
_TRUE = cast("ua.Boolean", True)

T = TypeVar("T")


class LinkError(Exception):
    """The server cannot be reached, or has stopped answering."""


@contextmanager
def _as_link_error() -> Iterator[None]:
    try:
        yield
    except TimeoutError:
        raise LinkError("the server does not answer") from None
    except ConnectionRefusedError:
        raise LinkError("nothing listens there") from None
    except (OSError, UaError) as error:
        raise LinkError(str(error) or type(error).__name__) from None


def batches(items: list[T], size: int) -> list[list[T]]:
    return [items[first : first + size] for first in range(0, len(items), size)]


class Link:
    """Reads, writes and subscribes by string node id. Every method may raise LinkError."""

    def __init__(self, client: Client, namespace: int) -> None:
        self._client = client.uaclient
        self._node = cache(lambda key: ua.NodeId(ua.String(key), ua.Int16(namespace)))

    async def read(self, keys: Sequence[str]) -> dict[str, ua.DataValue]:
        results: list[ua.DataValue] = []
        with _as_link_error():
            for nodes in batches([self._node(key) for key in keys], ITEMS_A_REQUEST):
                results += await self._client.read_attributes(nodes, AttributeIds.Value)
        return dict(zip(keys, results, strict=True))

    async def write(self, values: Mapping[str, ua.DataValue]) -> dict[str, ua.StatusCode]:
        """Write everything in one request. Raises InputError if we may write none of it."""
        items = [ua.WriteValue(self._node(key), _VALUE, Value=data) for key, data in values.items()]
        with _as_link_error():
            results = await self._client.write(ua.WriteParameters(items))
        if {result.value for result in results} == {StatusCodes.BadUserAccessDenied}:
            raise InputError(f"the server does not let this login control. {LOG_IN}")
        return dict(zip(values, results, strict=True))

    async def subscribe(
        self, keys: Sequence[str], interval_s: float, receive: Callable[[ua.PublishResult], None]
    ) -> None:
        """`receive` gets each message whole. An item's client handle is its index in `keys`."""
        subscription = ua.CreateSubscriptionParameters()
        subscription.RequestedPublishingInterval = ua.Double(1000 * interval_s)
        subscription.RequestedMaxKeepAliveCount = ua.UInt32(round(PROBE_INTERVAL_S / interval_s))
        subscription.RequestedLifetimeCount = ua.UInt32(4 * subscription.RequestedMaxKeepAliveCount)
        subscription.PublishingEnabled = _TRUE
        request = ua.CreateMonitoredItemsParameters()
        request.TimestampsToReturn = ua.TimestampsToReturn.Source
        items = []
        for handle, key in enumerate(keys):
            item = ua.MonitoredItemCreateRequest()
            item.ItemToMonitor.NodeId = self._node(key)
            item.ItemToMonitor.AttributeId = _VALUE
            item.MonitoringMode = ua.MonitoringMode.Reporting
            item.RequestedParameters.ClientHandle = ua.UInt32(handle)
            item.RequestedParameters.QueueSize = ua.UInt32(1)
            item.RequestedParameters.DiscardOldest = _TRUE
            items.append(item)
        with _as_link_error():
            created = await self._client.create_subscription(subscription, receive)
            request.SubscriptionId = created.SubscriptionId
            for batch in batches(items, ITEMS_A_REQUEST):
                request.ItemsToCreate = batch
                for result in await self._client.create_monitored_items(request):
                    result.StatusCode.check()


@asynccontextmanager
async def connect(
    url: str, on_lost: Callable[[], None], login: Login | None = None
) -> AsyncIterator[Link]:
    """With no login, the session is anonymous and unencrypted.

    Raises LinkError, or InputError for a wrong login or a server that is not linetwin.
    """

    async def lost(_error: Exception) -> None:
        on_lost()

    client = Client(url, timeout=REQUEST_TIMEOUT_S, watchdog_intervall=PROBE_INTERVAL_S)
    client.name = client.description = "linetwin controller"
    client.application_uri = f"{NAMESPACE}:controller"
    client.session_timeout = SESSION_TIMEOUT_MS
    client.connection_lost_callback = lost
    try:
        with _as_link_error():
            await _open(client, login)
            namespaces = await client.get_namespace_array()
        if NAMESPACE not in namespaces:
            raise InputError(
                f"--endpoint: the server at {url} has no namespace {NAMESPACE}. "
                "Give the address of `linetwin serve`."
            )
        yield Link(client, namespaces.index(NAMESPACE))
    finally:
        await _close(client)


async def _open(client: Client, login: Login | None) -> None:
    if login:
        await login.apply(client)
    try:
        await client.connect()
    except UaStatusCodeError as refusal:
        if reason := explain_refusal(refusal.code, login):
            raise LinkError(reason) from None
        raise


async def _close(client: Client) -> None:
    protocol = client.uaclient.protocol
    closing = asyncio.create_task(client.disconnect())
    try:
        await asyncio.wait([closing], timeout=CLOSE_TIMEOUT_S)
    finally:
        # This fails the requests that a frozen server leaves open. It also frees the socket,
        # which asyncua keeps once its probe has timed out.
        if protocol and protocol.transport:
            protocol.transport.abort()
        await closing
