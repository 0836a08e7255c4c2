"""Reads and writes tags in an open OPC UA session.

A subscription says when to read, and a Read gives the values. So the values of one snapshot
belong together, a steady one is confirmed as often as any, and a subscription that dies in
silence cannot leave an old value standing.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

import structlog
from asyncua import ua
from asyncua.client.client import Client
from asyncua.common.ua_utils import data_type_to_variant_type
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors import UaError, UaStatusCodeError

from opcua_server.plc.addresses import node_identifier
from opcua_server.plc.datatypes import DataType, Raw
from opcua_server.plc.session import Bad, Finding, LinkError, RefusedError
from opcua_server.plc.tag import Tag
from opcua_server.plc.tagmap import TagMap

MAX_BATCH = 500
QUIET_POLLS = 3  # with no notification for this many `poll_s`, read all the same
LONGEST_QUIET_S = 2.0

# The built-in types 1 to 11 of OPC UA are, in this order, those of DataType.
_TYPES = {ua.VariantType(number): datatype for number, datatype in enumerate(DataType, 1)}
_VARIANTS = {datatype: variant for variant, datatype in _TYPES.items()}
_ABSENT = ("BadNodeIdUnknown", "BadNodeIdInvalid")
_HIDDEN = ("BadNotReadable", "BadUserAccessDenied", "BadSecurityModeInsufficient")
# A gateway gives these when it does not know what became of a write.
_UNSETTLED = ("BadTimeout", "BadRequestTimeout", "BadCommunicationError", "BadNoCommunication")
_WRITE_BIT = 2
_ASKED = (
    AttributeIds.Value,
    AttributeIds.DataType,
    AttributeIds.AccessLevel,
    AttributeIds.UserAccessLevel,
)

Item = TypeVar("Item")
Result = TypeVar("Result")
log = structlog.get_logger()


def describe_failure(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "the PLC does not answer"
    if isinstance(error, UaStatusCodeError):
        return f"the PLC answers {ua.StatusCode(error.code).name}"
    if isinstance(error, ConnectionError):
        return "the PLC closed the connection"
    return str(error)[:200] or type(error).__name__


def _node(identifier: Any, namespace: int = 0) -> ua.NodeId:
    return ua.NodeId(identifier, ua.Int16(namespace))


def _status(data: ua.DataValue) -> ua.StatusCode:
    return ua.StatusCode() if data.StatusCode is None else data.StatusCode


def _content(data: ua.DataValue) -> Any:
    return data.Value.Value if data.Value is not None and _status(data).is_good() else None


class OpcUaSession:
    def __init__(self, client: Client, tagmap: TagMap) -> None:
        self._client, self._map = client, tagmap
        self._now = asyncio.get_running_loop().time
        self._namespaces: list[str] = []
        self._nodes: dict[str, ua.NodeId] = {}
        self._batch = {"read": MAX_BATCH, "monitor": MAX_BATCH}
        self._ended = ""
        self._bell = asyncio.Event()
        self._subscription: int | None = None
        self._polling = False
        self._interval_s = tagmap.file.poll_s
        self._heartbeats: list[Raw | Bad] = []
        self._unannounced_since: float | None = None

    async def lost(self, _error: Exception) -> None:
        self._end("the PLC closed the connection")

    async def describe(self) -> dict[str, Finding]:
        for service, limit in (
            ("read", ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead),
            (
                "monitor",
                ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
            ),
        ):
            most = _content(*await self._read_values([_node(limit)]))
            if isinstance(most, int) and most > 0:
                self._batch[service] = min(most, MAX_BATCH)
        names = _content(*await self._read_values([_node(ObjectIds.Server_NamespaceArray)]))
        if not isinstance(names, list):
            raise LinkError("the PLC does not list its namespaces")
        self._namespaces = names
        findings: dict[str, Finding] = {}
        nodes: dict[str, ua.NodeId] = {}
        assert self._map.file.opcua
        for tag in sorted(self._map.tags.values(), key=lambda tag: not tag.role.heartbeat):
            uri = tag.entry.namespace or self._map.file.opcua.namespace
            if uri in names:
                nodes[tag.key] = _node(node_identifier(tag.entry.node), names.index(uri))
            else:
                known = ", ".join(str(name)[:100] for name in names[1:12])
                fault = f"the PLC has no namespace {uri!r}. Set namespace to one of: {known}."
                findings[tag.key] = Finding(fault=fault)
        answers = iter(await self._read([(n, what) for n in nodes.values() for what in _ASKED]))
        for key, node in nodes.items():
            findings[key] = await self._finding(
                self._map.tags[key], *(next(answers) for _ in _ASKED)
            )
            if not findings[key].fault:
                self._nodes[key] = node
        return findings

    async def read(self) -> dict[str, Raw | Bad]:
        self._bell.clear()
        listing = _node(ObjectIds.Server_NamespaceArray)
        *answers, namespaces = await self._read_values([*self._nodes.values(), listing])
        # After a download the same index can lead to other variables, within a living session.
        names = _content(namespaces)
        if not isinstance(names, list) or names[: len(self._namespaces)] != self._namespaces:
            raise LinkError("the PLC's namespaces have changed")
        raws: dict[str, Raw | Bad] = {}
        for key, answer in zip(self._nodes, answers, strict=True):
            status, content = _status(answer), _content(answer)
            if status.name in _ABSENT:
                raise LinkError(f"{key} is no longer in the PLC")
            reason = "not a number" if status.is_good() else status.name
            raws[key] = content if isinstance(content, int | float) else Bad(reason)
        heartbeats = [raw for key, raw in raws.items() if self._map.tags[key].role.heartbeat]
        if self._heartbeats and heartbeats != self._heartbeats and self._unannounced_since is None:
            self._unannounced_since = self._now()
        self._heartbeats = heartbeats
        return raws

    async def due(self) -> None:
        file, since = self._map.file, self._unannounced_since
        silent = since is not None and self._now() - since > file.timeout_s + 3 * self._interval_s
        if not self._polling and (self._subscription is None or silent):
            await self._subscribe()
        quiet_s = min(QUIET_POLLS * file.poll_s, LONGEST_QUIET_S)
        with suppress(TimeoutError):
            async with asyncio.timeout(file.poll_s if self._polling else quiet_s):
                await self._bell.wait()
        if self._bell.is_set():
            # What the coming read finds has been announced.
            self._heartbeats, self._unannounced_since = [], None

    async def write(self, tag: Tag, datatype: DataType, raw: Raw) -> None:
        # Many PLCs refuse a value that comes with a status or a timestamp.
        bare = ua.DataValue(ua.Variant(raw, _VARIANTS[datatype]), StatusCode=None)
        async with self._request():
            [status] = await self._client.uaclient.write_attributes([self._nodes[tag.key]], [bare])
        if status.name in _UNSETTLED or status.name.startswith("Uncertain"):
            raise LinkError(f"the PLC answers {status.name}")
        if status.name in (*_ABSENT, "BadTypeMismatch"):
            self._end(f"{tag.key} has changed in the PLC")
        if not status.is_good():
            raise RefusedError(status.name)

    def _end(self, reason: str) -> None:
        self._ended = self._ended or reason
        self._bell.set()

    @asynccontextmanager
    async def _request(self) -> AsyncIterator[None]:
        if self._ended:
            raise LinkError(self._ended)
        try:
            async with asyncio.timeout(self._map.file.timeout_s):
                yield
        except Exception as error:  # asyncua passes on whatever a peer's bytes cause
            raise LinkError(describe_failure(error)) from error

    async def _in_batches(
        self,
        service: str,
        items: Sequence[Item],
        ask: Callable[[list[Item]], Awaitable[list[Result]]],
    ) -> list[Result]:
        results: list[Result] = []
        while batch := list(items[len(results) : len(results) + self._batch[service]]):
            async with self._request():
                try:
                    answers = await ask(batch)
                except UaStatusCodeError as error:
                    if ua.StatusCode(error.code).name != "BadTooManyOperations" or len(batch) == 1:
                        raise
                    self._batch[service] = len(batch) // 2  # a limit that it does not advertise
                    continue
            if len(answers or ()) != len(batch):
                raise LinkError("the PLC leaves part of a request unanswered")
            results += answers
        return results

    async def _read_values(self, nodes: Sequence[ua.NodeId]) -> list[ua.DataValue]:
        return await self._read([(node, AttributeIds.Value) for node in nodes])

    async def _read(self, wanted: Sequence[tuple[ua.NodeId, AttributeIds]]) -> list[ua.DataValue]:
        def ask(batch: list[ua.ReadValueId]) -> Awaitable[list[ua.DataValue]]:
            request = ua.ReadParameters(NodesToRead=batch)  # MaxAge is 0: not from a cache
            request.TimestampsToReturn = ua.TimestampsToReturn.Neither
            return self._client.uaclient.read(request)

        items = [ua.ReadValueId(node, ua.UInt32(attribute)) for node, attribute in wanted]
        return await self._in_batches("read", items, ask)

    async def _finding(
        self, tag: Tag, value: ua.DataValue, declared: ua.DataValue, *access: ua.DataValue
    ) -> Finding:
        status, content = _status(value).name, _content(value)
        if status in _ABSENT:
            remedy = "Check its spelling, quotes and case, and that the PLC publishes it."
            return Finding(fault=f"the PLC has no node {tag.place}. {remedy}")
        if status in _HIDDEN:
            return Finding(fault=f"may not be read ({status}). Allow it in the PLC, for this user.")
        if status == "BadAttributeIdInvalid":
            return Finding(fault=f"{tag.place} is not a variable. Map one of its members.")
        if isinstance(content, list):
            return Finding(fault="is an array. Map one element, or a variable of its own.")
        variant = await self._variant_type(_content(declared), value)
        if variant not in _TYPES:
            return Finding(fault=f"has the type {variant.name}. Map a BOOL or a number.")
        levels = [level for level in map(_content, access) if isinstance(level, int)]
        return Finding(_TYPES[variant], all(n & _WRITE_BIT for n in levels) if levels else None)

    async def _variant_type(self, declared: Any, value: ua.DataValue) -> ua.VariantType:
        """Vendors declare types of their own, such as WORD, that travel as built-in ones."""
        for variant in _TYPES:
            if declared == _node(variant.value):
                return variant
        if value.Value is not None and _content(value) is not None:
            return ua.VariantType(value.Value.VariantType)
        async with self._request():
            with suppress(UaError, ValueError, TypeError):
                return await data_type_to_variant_type(self._client.get_node(declared))
        return ua.VariantType.Null

    async def _subscribe(self) -> None:
        service, poll_ms = self._client.uaclient, 1000 * self._map.file.poll_s
        wish = ua.CreateSubscriptionParameters()
        wish.RequestedPublishingInterval = ua.Double(poll_ms)
        wish.RequestedMaxKeepAliveCount = ua.UInt32(max(3, round(2000 / poll_ms)))
        wish.RequestedLifetimeCount = ua.UInt32(5 * wish.RequestedMaxKeepAliveCount)
        self._unannounced_since = None
        async with self._request():
            if self._subscription is not None:
                log.warning("PLC subscription fell silent; making a new one")
                with suppress(UaStatusCodeError):
                    await service.delete_subscriptions([self._subscription])
            try:
                created = await service.create_subscription(wish, self._notified)
            except UaStatusCodeError as error:
                self._poll(describe_failure(error))
                return
        self._subscription = created.SubscriptionId
        self._interval_s = created.RevisedPublishingInterval / 1000
        items = []
        for handle, node in enumerate(self._nodes.values()):
            item = ua.MonitoredItemCreateRequest(MonitoringMode=ua.MonitoringMode.Reporting)
            item.ItemToMonitor = ua.ReadValueId(node, ua.UInt32(AttributeIds.Value))
            item.RequestedParameters.ClientHandle = ua.UInt32(handle)
            item.RequestedParameters.SamplingInterval = ua.Double(poll_ms)
            item.RequestedParameters.QueueSize = ua.UInt32(1)
            items.append(item)

        def ask(batch: list[Any]) -> Awaitable[list[ua.MonitoredItemCreateResult]]:
            request = ua.CreateMonitoredItemsParameters(created.SubscriptionId, ItemsToCreate=batch)
            return service.create_monitored_items(request)

        results = await self._in_batches("monitor", items, ask)
        if refused := [r.StatusCode.name for r in results if not r.StatusCode.is_good()]:
            self._poll(f"the PLC answers {refused[0]}")

    def _poll(self, reason: str) -> None:
        self._polling = True
        log.warning("PLC refuses a subscription; polling instead", reason=reason)

    def _notified(self, result: ua.PublishResult) -> None:
        if result.NotificationMessage.NotificationData:
            self._bell.set()
