"""The subscription services, request by request. A leak's setting is the signal that moves."""

import asyncio
import math
from itertools import pairwise

import pytest
import pytest_asyncio
from asyncua import Client, ua
from live_bench import PATIENCE_S, leak_check, serving, until
from subscriber import Subscriber, service

from opcua_server.monitoring import limits
from opcua_server.monitoring.watch import Watches
from opcua_server.security.session import Session
from opcua_server.security.slices import SLICE_ITEMS
from twin.plantfile import load_plant

pytestmark = pytest.mark.asyncio(loop_scope="module")

LEAK = "Cell1.Coolant.AddedLeak"
Ids, Errors, Deadband = ua.ObjectIds, ua.uaerrors, ua.DeadbandType
EVENTS = {
    "attribute": ua.AttributeIds.EventNotifier,
    "Filter": ua.EventFilter(
        [
            ua.SimpleAttributeOperand(
                ua.NodeId(Ids.BaseEventType), [ua.QualifiedName("EventType")], ua.AttributeIds.Value
            )
        ]
    ),
}


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def bench():
    async with leak_check(), serving(load_plant("workshop")) as bench:
        yield bench


def connect(bench):
    return Client(bench.url, timeout=PATIENCE_S, watchdog_intervall=PATIENCE_S)


@pytest_asyncio.fixture(loop_scope="module")
async def client(bench):
    await move(bench, 0)
    async with connect(bench) as client:
        yield client


@pytest_asyncio.fixture(loop_scope="module")
async def subscriber(client):
    return await Subscriber.create(client)


async def move(bench, *values):
    for value in values:
        assert await bench.write({LEAK: float(value)}) == ["Good"]


def deadband(kind, amount):
    return ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, kind, amount)


def statuses(results):
    return [result.StatusCode.name for result in results]


@pytest.mark.parametrize("kind", [Deadband.Absolute, Deadband.Percent])
async def test_a_slow_ramp_passes_a_deadband_once_it_has_added_up(bench, subscriber, kind):
    span = await bench.read(f"{LEAK}.EURange")
    amount = 2.5 if kind is Deadband.Absolute else 100 * 2.5 / (span.High - span.Low)
    await subscriber.monitor(bench.node(LEAK), Filter=deadband(kind, amount))
    await move(bench, *range(1, 9), 4, 3)
    assert await subscriber.values() == [0, 3, 6, 3]


@pytest.mark.parametrize(
    ("key", "kind", "amount", "status"),
    [
        (LEAK, Deadband.Absolute, -1, "BadDeadbandFilterInvalid"),
        (LEAK, Deadband.Absolute, math.nan, "BadDeadbandFilterInvalid"),
        (LEAK, Deadband.Percent, 101, "BadDeadbandFilterInvalid"),
        ("Cell1.Energy", Deadband.Percent, 1, "BadDeadbandFilterInvalid"),
        ("Cell1.Reason", Deadband.Absolute, 1, "BadFilterNotAllowed"),
        ("Cell1.Nothing", Deadband.Absolute, 1, "BadNodeIdUnknown"),
    ],
)
async def test_a_deadband_that_cannot_work_is_refused(bench, subscriber, key, kind, amount, status):
    results = await subscriber.monitor(bench.node(key), Filter=deadband(kind, amount))
    assert statuses(results) == [status]


async def test_a_change_of_status_passes_any_deadband(bench, subscriber):
    key = "Cell1.Controller.Air.Leak"
    await subscriber.monitor(bench.node(key), Filter=deadband(Deadband.Percent, 100))
    for value in (1.0, 2.0, None):
        await bench.publisher.publish({key: value})
    seen = [change.Value.StatusCode.name for change in await subscriber.notifications()]
    assert seen == ["BadWaitingForInitialData", "Good", "BadNoData"]


@pytest.mark.parametrize(("oldest", "kept", "gap"), [(True, [3, 4, 5], 0), (False, [0, 1, 5], 2)])
async def test_a_full_queue_marks_its_gap(bench, subscriber, oldest, kept, gap):
    await subscriber.monitor(bench.node(LEAK), QueueSize=3, DiscardOldest=oldest)
    await move(bench, 1, 2, 3, 4, 5)
    values = [change.Value for change in await subscriber.notifications()]
    assert [value.Value.Value for value in values] == kept
    assert [place for place, value in enumerate(values) if value.StatusCode.value] == [gap]


@pytest.mark.parametrize("stamps", ["Source", "Server", "Both", "Neither"])
async def test_a_notification_has_the_timestamps_asked_for(bench, subscriber, stamps):
    await subscriber.monitor(bench.node(LEAK), stamps=ua.TimestampsToReturn[stamps])
    (change,) = await subscriber.notifications()
    assert bool(change.Value.SourceTimestamp) == (stamps in ("Source", "Both"))
    assert bool(change.Value.ServerTimestamp) == (stamps in ("Server", "Both"))


async def test_an_item_is_modified_paused_and_deleted(bench, subscriber):
    (item,) = await subscriber.monitor(bench.node(LEAK))
    assert await subscriber.values() == [0]
    wide = deadband(Deadband.Absolute, 5)
    result = await subscriber.modify(item, ClientHandle=7, Filter=wide, QueueSize=10**6)
    assert result.RevisedQueueSize == limits.VALUE_QUEUE
    await move(bench, 4, 6)
    assert [(n.ClientHandle, n.Value.Value.Value) for n in await subscriber.notifications()] == [
        (7, 6)
    ]
    for mode, later in (("Sampling", [20, 30]), ("Disabled", [30])):
        assert await subscriber.set_mode(item, mode) == "Good"
        await move(bench, 20, 30)
        assert await subscriber.values() == []
        await subscriber.set_mode(item, "Reporting")
        assert await subscriber.values() == later
    await move(bench, 0)
    assert await subscriber.delete(item) == "Good"
    assert await subscriber.values() == []
    gone = "BadMonitoredItemIdInvalid"
    assert await subscriber.delete(item) == await subscriber.set_mode(item, "Reporting") == gone
    assert statuses([await subscriber.modify(item)]) == [gone]


async def test_a_message_is_republished_until_it_is_acknowledged(bench, subscriber):
    await subscriber.monitor(bench.node(LEAK))
    sent = (await subscriber.publish()).NotificationMessage
    assert sent.NotificationData
    for _ in range(2):
        again = await subscriber.ask("Republish", RetransmitSequenceNumber=sent.SequenceNumber)
        assert again.NotificationMessage == sent
    await subscriber.publish(sent.SequenceNumber)
    with pytest.raises(Errors.BadMessageNotAvailable):
        await subscriber.ask("Republish", RetransmitSequenceNumber=sent.SequenceNumber)
    with pytest.raises(Errors.BadSubscriptionIdInvalid):
        await service(subscriber.client, "Republish", SubscriptionId=1)


async def test_a_long_message_comes_in_parts(bench, client):
    subscriber = await Subscriber.create(client, MaxNotificationsPerPublish=2)
    await subscriber.monitor(bench.node(LEAK))
    await move(bench, 1, 2)
    assert (await subscriber.publish()).MoreNotifications
    assert await subscriber.values() == [2]


async def test_a_subscription_is_retimed_and_paused(bench, client):
    subscriber = await Subscriber.create(client, RequestedPublishingInterval=math.inf)
    assert subscriber.revised.RevisedPublishingInterval == limits.MAX_INTERVAL_MS
    assert await subscriber.values() == []
    await subscriber.monitor(bench.node(LEAK))
    response = await subscriber.ask("ModifySubscription", RequestedPublishingInterval=math.nan)
    assert response.Parameters.RevisedPublishingInterval == limits.MIN_INTERVAL_MS
    for enabled, values in ((False, []), (True, [0])):
        asked = {"PublishingEnabled": enabled, "SubscriptionIds": [subscriber.id]}
        await service(client, "SetPublishingMode", **asked)
        assert await subscriber.values() == values


async def test_a_subscription_that_nobody_collects_ends(bench, client, monkeypatch):
    monkeypatch.setattr(limits, "MIN_LIFETIME_MS", 0)
    subscriber = await Subscriber.create(client, RequestedLifetimeCount=1)
    held = bench.services.site.server.iserver.subscription_service.subscriptions
    await until(lambda: subscriber.id not in held)
    with pytest.raises(Errors.BadSubscriptionIdInvalid):
        await subscriber.monitor(bench.node(LEAK))


async def test_events_and_a_refresh_reach_an_item_while_it_is_enabled(bench, subscriber):
    async def event_types():
        return [event.EventFields[0].Value.Identifier for event in await subscriber.notifications()]

    client = subscriber.client
    (item,) = await subscriber.monitor(client.nodes.server, QueueSize=1, **EVENTS)
    assert item.RevisedQueueSize == limits.EVENT_QUEUE
    await move(bench, 1)
    assert await event_types() == [Ids.AuditWriteUpdateEventType]
    await client.get_node(Ids.ConditionType).call_method(
        ua.NodeId(Ids.ConditionType_ConditionRefresh),
        ua.Variant(subscriber.id, ua.VariantType.UInt32),
    )
    assert await event_types() == [Ids.RefreshStartEventType, Ids.RefreshEndEventType]
    await subscriber.set_mode(item, "Disabled")
    await move(bench, 2)
    assert await event_types() == []
    await subscriber.set_mode(item, "Reporting")
    await subscriber.modify(item, ClientHandle=9, Filter=EVENTS["Filter"])
    await move(bench, 3)
    assert [event.ClientHandle for event in await subscriber.notifications()] == [9]
    await move(bench, 4)
    assert await subscriber.delete(item) == "Good"
    assert await event_types() == []
    assert statuses(await subscriber.monitor(bench.node("Cell1.Air"), **EVENTS)) == [
        "BadNotReadable"
    ]


async def test_the_limits_are_stated(client):
    stated = {number: await client.get_node(number).read_value() for number in limits.CAPABILITIES}
    assert stated == limits.CAPABILITIES


async def test_subscriptions_beyond_a_limit_are_refused(bench, client, monkeypatch):
    monkeypatch.setattr(limits, "SUBSCRIPTIONS", limits.SESSION_SUBSCRIPTIONS + 1)
    own = [await Subscriber.create(client) for _ in range(limits.SESSION_SUBSCRIPTIONS)]
    with pytest.raises(Errors.BadTooManySubscriptions):
        await Subscriber.create(client)
    async with connect(bench) as other:
        await Subscriber.create(other)
        with pytest.raises(Errors.BadTooManySubscriptions):
            await Subscriber.create(other)
        await service(client, "DeleteSubscriptions", SubscriptionIds=[own[0].id])
        await Subscriber.create(other)


async def test_items_beyond_a_limit_are_refused(bench, subscriber, monkeypatch):
    for name, limit in (("ITEMS", 5), ("SESSION_ITEMS", 3), ("SUBSCRIPTION_EVENT_ITEMS", 1)):
        monkeypatch.setattr(limits, name, limit)
    node, server, refused = bench.node(LEAK), bench.client.nodes.server, "BadTooManyMonitoredItems"
    assert statuses(await subscriber.monitor(server, server, **EVENTS)) == ["Good", refused]
    second = await Subscriber.create(subscriber.client)
    items = await second.monitor(node, node, node)
    assert statuses(items) == ["Good", "Good", refused]
    async with connect(bench) as client:
        other = await Subscriber.create(client)
        assert statuses(await other.monitor(node, node, node)) == ["Good", "Good", refused]
        await second.delete(items[0])
        assert statuses(await other.monitor(node)) == ["Good"]


async def test_a_request_of_many_slices_is_answered_in_order(bench, subscriber):
    known = [n % 7 != 3 for n in range(3 * SLICE_ITEMS + 1)]
    nodes = [bench.node(LEAK if good else "Nowhere") for good in known]
    items = await subscriber.monitor(*nodes)
    assert statuses(items) == ["Good" if good else "BadNodeIdUnknown" for good in known]
    handles = [notification.ClientHandle for notification in await subscriber.notifications()]
    assert handles == [n for n, good in enumerate(known) if good]
    numbers = [item.MonitoredItemId for item in items]
    response = await subscriber.ask("DeleteMonitoredItems", MonitoredItemIds=numbers)
    assert [status.is_good() for status in response.Results] == known
    await move(bench, 1)
    assert await subscriber.values() == []


async def test_a_waiting_publish_request_gets_no_part_of_a_request(bench, client):
    subscriber = await Subscriber.create(client, RequestedMaxKeepAliveCount=100_000)
    assert await subscriber.values() == []
    nodes = [bench.node(LEAK)] * (10 * SLICE_ITEMS)
    values, _ = await asyncio.gather(subscriber.values(), subscriber.monitor(*nodes))
    assert values == [0] * len(nodes)


async def test_clients_that_subscribe_together_take_turns(bench, client, monkeypatch):
    made, add = [], Watches.add
    monkeypatch.setattr(Watches, "add", lambda self, item: (made.append(item), add(self, item)))
    nodes, seen = [bench.node(LEAK)] * (4 * SLICE_ITEMS), [0]
    async with connect(bench) as other:
        both = [await Subscriber.create(each) for each in (client, other)]
        joining = asyncio.gather(*(subscriber.monitor(*nodes) for subscriber in both))
        while not joining.done():
            await asyncio.sleep(0)
            seen.append(len(made))
    assert seen[-1] == 2 * len(nodes)
    assert max(later - earlier for earlier, later in pairwise(seen)) == SLICE_ITEMS


async def test_items_from_an_unreadable_one_on_are_refused(bench, subscriber):
    target, mode = ua.ReadValueId(bench.node(LEAK).nodeid, 13), ua.MonitoringMode.Reporting
    good = ua.MonitoredItemCreateRequest(target, mode)
    cut_short = ua.ExtensionObject(ua.NodeId(Ids.DataChangeFilter_Encoding_DefaultBinary), b"\0")
    bad = ua.MonitoredItemCreateRequest(target, mode, ua.MonitoringParameters(Filter=cut_short))
    response = await subscriber.ask("CreateMonitoredItems", ItemsToCreate=[good, bad, good])
    assert statuses(response.Results) == ["Good", "BadDecodingError", "BadDecodingError"]
    assert await subscriber.values() == [0]


@pytest.mark.parametrize("operator", ["Cast", "InView", "RelatedTo"])
async def test_an_event_filter_with_an_unsupported_operator_is_refused(bench, subscriber, operator):
    where = ua.ContentFilter([ua.ContentFilterElement(ua.FilterOperator[operator])])
    unsupported = ua.EventFilter(EVENTS["Filter"].SelectClauses, where)
    server = bench.client.nodes.server
    [item] = await subscriber.monitor(server, **EVENTS)
    results = await subscriber.monitor(server, **EVENTS | {"Filter": unsupported})
    results.append(await subscriber.modify(item, Filter=unsupported))
    assert statuses(results) == ["BadMonitoredItemFilterUnsupported"] * 2


async def transfer(client, number, *, initial=False):
    asked = ua.TransferSubscriptionsParameters([number], initial)
    return statuses(await client.uaclient.transfer_subscriptions(asked))[0]


@pytest.mark.parametrize(("initial", "values"), [(True, [4]), (False, [])])
async def test_a_transfer_repeats_the_values_if_asked(bench, subscriber, initial, values):
    await move(bench, 4)
    await subscriber.monitor(bench.node(LEAK))
    assert await subscriber.values() == [4]
    assert await transfer(subscriber.client, subscriber.id, initial=initial) == "Good"
    assert await subscriber.values() == values


async def test_a_transfer_keeps_to_the_limits_of_a_session(bench, subscriber, monkeypatch):
    monkeypatch.setattr(Session, "_may_take", lambda *_: True)  # as from a lost session
    await subscriber.monitor(bench.node(LEAK))
    async with connect(bench) as client:
        await (await Subscriber.create(client)).monitor(bench.node(LEAK))
        for name, status in (("SUBSCRIPTIONS", "Subscriptions"), ("ITEMS", "MonitoredItems")):
            monkeypatch.setattr(limits, f"SESSION_{name}", 1)
            assert await transfer(client, subscriber.id) == f"BadTooMany{status}"
            monkeypatch.setattr(limits, f"SESSION_{name}", 2)
        assert await transfer(client, subscriber.id) == "Good"


async def test_the_auditing_flag_and_the_history_capabilities_are_stamped(client):
    for number in (Ids.Server_Auditing, Ids.HistoryServerCapabilities_AccessHistoryDataCapability):
        assert (await client.get_node(number).read_data_value()).SourceTimestamp is not None
