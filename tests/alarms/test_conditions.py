"""Conditions and their events, as a client sees them."""

import asyncio

import pytest
import pytest_asyncio
from asyncua import ua
from closed_loop import edited
from live_bench import PATIENCE_S, serving

from twin.plantfile import with_copies

pytestmark = pytest.mark.asyncio(loop_scope="module")

Ids, Op = ua.ObjectIds, ua.FilterOperator
SERVER, CONDITION = ua.NodeId(Ids.Server), ua.NodeId(Ids.ConditionType)
ACKNOWLEDGE, COMMENT = Ids.AcknowledgeableConditionType_Acknowledge, Ids.ConditionType_AddComment
REFRESH, REFRESH_ITEM = Ids.ConditionType_ConditionRefresh, Ids.ConditionType_ConditionRefresh2
START, END = ua.NodeId(Ids.RefreshStartEventType), ua.NodeId(Ids.RefreshEndEventType)
FIELDS = (
    *("EventId", "EventType", "SourceName", "SourceNode", "Time", "Message", "Severity", "Retain"),
    *("ConditionName", "ActiveState/Id", "AckedState/Id", "Comment", "ClientUserId"),
    *("OldValue", "NewValue", "ConfirmedState/Id"),
)


def field(path):
    names = [ua.QualifiedName(name) for name in path.split("/")]
    return ua.SimpleAttributeOperand(ua.NodeId(Ids.BaseEventType), names, ua.AttributeIds.Value)


def element(operator, *operands):
    kinds = (ua.SimpleAttributeOperand, ua.ElementOperand)
    given = [o if isinstance(o, kinds) else ua.LiteralOperand(ua.Variant(o)) for o in operands]
    return ua.ContentFilterElement(operator, given)


class View:
    """A subscription with event items, whose notifications it keeps by item."""

    def __init__(self, bench):
        self.bench, self.queues = bench, {}

    def event_notification(self, event):
        values = (variant.Value for variant in event.event_fields)
        entry = dict(zip((*FIELDS, "ConditionId"), values, strict=True))
        self.queues[event.server_handle].put_nowait(entry)

    async def watch(self, notifier=SERVER, *where):
        condition_id = ua.SimpleAttributeOperand(CONDITION, [], ua.AttributeIds.NodeId)
        wanted = ua.EventFilter([*map(field, FIELDS), condition_id], ua.ContentFilter(list(where)))
        item = await self.subscription.subscribe_events(notifier, evfilter=wanted, queuesize=1)
        self.queues[item] = asyncio.Queue()
        return item

    async def next(self, item):
        return await asyncio.wait_for(self.queues[item].get(), PATIENCE_S)

    async def until_end(self, item):
        events = [await self.next(item)]
        while events[-1]["EventType"] != END:
            events.append(await self.next(item))
        return events

    async def call(self, node, method, *arguments):
        variants = [a if isinstance(a, ua.Variant) else ua.Variant(a) for a in arguments]
        request = ua.CallMethodRequest(node, ua.NodeId(method), variants)
        return (await self.bench.client.uaclient.call([request]))[0].StatusCode.name

    async def refresh(self, item=None):
        ids = [number(n) for n in (self.subscription.subscription_id, item) if n]
        return await self.call(CONDITION, REFRESH_ITEM if item else REFRESH, *ids)

    async def sign(self, method, event, comment=""):
        note = ua.LocalizedText(comment)
        return await self.call(event["ConditionId"], method, event["EventId"], note)


def number(value):
    return ua.Variant(value, ua.VariantType.UInt32)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def bench():
    """Cell2 has too little air from the start, and keeps its alarm throughout."""
    async with serving(with_copies(edited(), 2)) as bench:
        await bench.write({"Cell2.Air.AddedLeak": 1080.0})
        await bench.step(120)
        yield bench


@pytest_asyncio.fixture(loop_scope="module")
async def view(bench):
    view = View(bench)
    view.subscription = await bench.client.create_subscription(10, view)
    yield view
    await view.subscription.delete()


def conditions(events):
    return [event["ConditionId"].Identifier for event in events if event["ConditionId"]]


async def test_an_alarm_is_raised_acknowledged_and_cleared(bench, view):
    item = await view.watch(bench.node("Cell1"), element(Op.OfType, CONDITION))
    await bench.write({"Cell1.Air.AddedLeak": 1080.0})
    await bench.step(120)
    raised = await view.next(item)
    assert raised["ConditionId"] == bench.node("Cell1.Alarms.PressureLow").nodeid
    assert raised["SourceNode"] == bench.node("Cell1.Air.Pressure").nodeid
    assert raised["Message"].Text == "Cell1.Air.Pressure is below its limit of 6 bar"
    states = ("Severity", "Retain", "ActiveState/Id", "AckedState/Id", "ConfirmedState/Id")
    assert [raised[name] for name in states] == [900, True, True, False, None]
    assert await bench.read("Cell1.Alarms.PressureLow.EventId") == raised["EventId"]

    assert await view.sign(ACKNOWLEDGE, raised | {"EventId": b"other"}) == "BadEventIdUnknown"
    assert await view.sign(COMMENT, raised, "a hose?") == "Good"
    commented = await view.next(item)
    assert (commented["Comment"].Text, commented["AckedState/Id"]) == ("a hose?", False)
    assert await view.sign(ACKNOWLEDGE, raised) == "BadEventIdUnknown"
    assert await view.sign(ACKNOWLEDGE, commented, "on my way") == "Good"
    assert await bench.read("Cell1.Alarms.PressureLow.AckedState.Id") is True
    seen = await view.next(item)
    assert (seen["Comment"].Text, seen["ClientUserId"]) == ("on my way", "anonymous")
    assert [seen[name] for name in states] == [900, True, True, True, None]
    for event in (commented, seen):
        assert await view.sign(ACKNOWLEDGE, event) == "BadConditionBranchAlreadyAcked"

    await bench.write({"Cell1.Air.AddedLeak": 0.0})
    await bench.step(400)
    cleared = await view.next(item)
    assert [cleared[name] for name in states] == [900, False, False, True, None]
    assert await bench.read("Cell1.Alarms.PressureLow.ActiveState.Id") is False


async def test_a_refresh_repeats_what_is_retained_to_each_notifier_between_brackets(bench, view):
    everything = await view.watch(SERVER, element(Op.OfType, CONDITION))
    first, second = [await view.watch(bench.node(cell)) for cell in ("Cell1", "Cell2")]
    assert await view.refresh() == "Good"
    low = ["Cell2.Alarms.PressureLow"]
    for item, expected in ((everything, low), (first, []), (second, low)):
        events = await view.until_end(item)
        assert (events[0]["EventType"], conditions(events)) == (START, expected)
    assert events[1]["EventId"] == await bench.read(f"{low[0]}.EventId")
    assert await view.refresh(everything) == await view.refresh(second) == "Good"
    assert conditions(await view.until_end(second)) == low
    assert view.queues[first].empty()


@pytest.mark.parametrize(
    ("where", "passes"),
    [
        ([element(Op.OfType, ua.NodeId(Ids.BaseEventType))], True),
        ([element(Op.OfType, ua.NodeId(Ids.AuditEventType))], False),
        ([element(Op.InList, field("EventType"), START, ua.NodeId(Ids.AlarmConditionType))], True),
        ([element(Op.Between, field("Severity"), 800, 1000)], True),
        ([element(Op.GreaterThan, field("Severity"), 900)], False),
        ([element(Op.Equals, field("ActiveState/Id"), True)], True),
        ([element(Op.Like, field("Message"), "Cell[^1].%limit of _ bar")], True),
        ([element(Op.Like, field("SourceName"), "Cell2*")], False),
        ([element(Op.LessThan, field("Severity"), "high")], False),
        ([element(Op.Not, field("ConfirmedState/Id"))], False),
        (
            [
                element(Op.Or, ua.ElementOperand(1), ua.ElementOperand(2)),
                element(Op.Equals, field("NewValue"), 1),
                element(Op.And, field("Retain"), ua.ElementOperand(3)),
                element(Op.Not, field("AckedState/Id")),
            ],
            True,
        ),
    ],
)
async def test_a_where_clause_decides(view, where, passes):
    item = await view.watch(SERVER, *where)
    await view.refresh()
    assert bool(conditions(await view.until_end(item))) == passes


async def test_a_wrong_call_gets_its_status(bench, view):
    low, own = bench.node("Cell2.Alarms.PressureLow").nodeid, view.subscription.subscription_id
    note = ua.LocalizedText("")
    assert await view.call(low, ACKNOWLEDGE, b"x") == "BadArgumentsMissing"
    assert await view.call(low, ACKNOWLEDGE, b"x", note, 1) == "BadTooManyArguments"
    assert await view.call(low, ACKNOWLEDGE, "x", note) == "BadInvalidArgument"
    assert await view.call(low, ACKNOWLEDGE, None, None) == "BadEventIdUnknown"
    assert await view.call(CONDITION, ACKNOWLEDGE, b"x", note) == "BadNodeIdInvalid"
    assert await view.call(low, Ids.ConditionType_Disable) == "BadNotSupported"
    assert await view.call(low, REFRESH, number(own)) == "BadMethodInvalid"
    assert await view.call(CONDITION, REFRESH, number(own + 99)) == "BadSubscriptionIdInvalid"
    assert await view.refresh(9999) == "BadMonitoredItemIdInvalid"


async def test_a_fault_of_the_server_is_an_alarm_even_with_no_samples(bench, view):
    item = await view.watch()
    bench.site.faults["Disk"] = "the disk is full"
    raised = await view.next(item)
    assert (raised["SourceNode"], raised["Message"].Text) == (SERVER, "the disk is full")
    assert await bench.read("Server.Alarms.Disk.ActiveState.Id") is True
    del bench.site.faults["Disk"]
    await bench.step()
    cleared = await view.next(item)
    assert (cleared["ActiveState/Id"], cleared["Retain"]) == (False, True)
    assert await view.sign(ACKNOWLEDGE, cleared) == "Good"
    assert (await view.next(item))["Retain"] is False


async def test_an_accepted_write_is_audited(bench, view):
    item = await view.watch(SERVER, element(Op.OfType, ua.NodeId(Ids.AuditEventType)))
    assert await bench.write({"Cell1.Mode": 7}) == ["BadOutOfRange"]
    assert await bench.write({"Cell1.Mode": 0}) == ["Good"]
    event = await view.next(item)
    assert event["EventType"] == ua.NodeId(Ids.AuditWriteUpdateEventType)
    assert event["SourceNode"] == bench.node("Cell1.Mode").nodeid
    assert (event["ClientUserId"], event["OldValue"], event["NewValue"]) == ("anonymous", 2, 0)
    assert event["ConditionId"] is None


async def test_the_hierarchy_leads_to_a_condition_with_all_that_its_type_demands(bench):
    async def targets(node, kind):
        return await node.get_referenced_nodes(kind, ua.BrowseDirection.Forward, ua.NodeClass(0))

    async def paths(node, mandatory):
        found = set()
        for child in await node.get_children(ua.ObjectIds.Aggregates):
            rules = await targets(child, Ids.HasModellingRule)
            if not mandatory or [r.nodeid.Identifier for r in rules] == [
                Ids.ModellingRule_Mandatory
            ]:
                name = (await child.read_browse_name()).to_string()
                found |= {name, *(f"{name}/{path}" for path in await paths(child, mandatory))}
        return found

    cell, pressure = bench.node("Cell2"), bench.node("Cell2.Air.Pressure")
    assert cell in await targets(bench.client.nodes.server, Ids.HasNotifier)
    assert pressure in await targets(cell, Ids.HasEventSource)
    low, _high = await targets(pressure, Ids.HasCondition)
    assert await low.read_type_definition() == ua.NodeId(Ids.AlarmConditionType)
    demanded = set()
    for kind in ("BaseEvent", "Condition", "AcknowledgeableCondition", "AlarmCondition"):
        demanded |= await paths(bench.client.get_node(getattr(Ids, f"{kind}Type")), True)
    assert "0:ActiveState/0:Id" in demanded
    assert demanded <= await paths(low, False)
    state = await low.get_child(["0:ActiveState", "0:Id"])
    assert await state.read_value() is True
    assert (await state.read_attribute(ua.AttributeIds.NodeId)).Value.Value == state.nodeid
    assert await (await state.get_parent()).get_parent() == low
    assert await bench.write({state.nodeid.Identifier: False}) == ["BadNotWritable"]
