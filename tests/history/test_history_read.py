"""HistoryRead as a client sees it."""

import asyncio
from contextlib import closing
from datetime import UTC, datetime

import pytest
import pytest_asyncio
from asyncua import Client, ua
from history_rig import PLANT, PRESSURE, SAMPLE, at, path_in
from live_bench import serving

from opcua_server.history import access
from opcua_server.history.backlog import Backlog
from opcua_server.history.writer import Writer
from twin.signals import signal_table

pytestmark = pytest.mark.asyncio(loop_scope="module")

PROCESS = {key: signal for key, signal in signal_table(PLANT).items() if signal.process}
LEVEL = "Cell1.Coolant.CleanLevel"
NO_BOUND = "BadBoundNotFound"


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def bench(tmp_path_factory):
    """Yesterday's run lasted 1,000 s. Its pressure changed at 0, 2, 3, 5 and 6 s."""
    folder, present = tmp_path_factory.mktemp("history"), dict.fromkeys(PROCESS)
    backlog = Backlog(list(PROCESS), present)
    for second in range(1000):
        changed = {SAMPLE: second} | ({PRESSURE: second} if second in (0, 2, 3, 5, 6) else {})
        changed |= {0: {LEVEL: 0.5}, 1: {LEVEL: None}, 2: {LEVEL: 0.6}}.get(second, {})
        present.update(changed)
        backlog.add(changed, at(second))
    with closing(Writer(path_in(folder), list(PROCESS.values()), 1.0)) as writer:
        writer.append(backlog.batches[:600])
        writer.tidy(0, 0)
        writer.append(backlog.batches[600:])
    async with serving(PLANT, server={"data_dir": folder}) as bench:
        await bench.step()
        yield bench


def raw(start, end, count=0, bounds=False):
    times = [ua.get_win_epoch() if time is None else at(time) for time in (start, end)]
    return ua.ReadRawModifiedDetails(False, *times, count, bounds)


async def ask(bench, details, keys, point=None, *, client=None, stamps="Both", release=False):
    items = [ua.HistoryReadValueId(bench.node(k).nodeid, ContinuationPoint=point) for k in keys]
    request = ua.HistoryReadParameters(details, ua.TimestampsToReturn[stamps], release, items)
    return await (client or bench.client).uaclient.history_read(request)


def shown(result):
    values = result.HistoryData.DataValues
    return [v.Value.Value if v.StatusCode.is_good() else v.StatusCode.name for v in values]


async def pages(bench, details, key=PRESSURE):
    found, point = [], None
    while point or not found:
        (result,) = await ask(bench, details, [key], point)
        result.StatusCode.check()
        found.append(shown(result))
        point = result.ContinuationPoint
    return found


@pytest.mark.parametrize(
    ("start", "end", "inside", "bounded"),
    [
        (0, 5, [0, 2, 3], [0, 2, 3, 5]),
        (1, 4, [2, 3], [0, 2, 3, 5]),
        (5, 0, [5, 3, 2], [5, 3, 2, 0]),
        (4, 1, [3, 2], [5, 3, 2, 0]),
        (-1, 3, [0, 2], [NO_BOUND, 0, 2, 3]),
        (3, -1, [3, 2, 0], [3, 2, 0, NO_BOUND]),
        (0, 0, [0], [0, 2]),
        (1, 1, [], [0, 2]),
        (-9, -5, [], [NO_BOUND, 0]),
        (100, 200, [], [6, "BadNoCommunication"]),
    ],
)
async def test_ranges_and_bounds_do_not_depend_on_the_page_size(bench, start, end, inside, bounded):
    for bounds, expected in ((False, inside), (True, bounded)):
        for count in (0, 1, 2, 3):
            found = await pages(bench, raw(start, end, count, bounds))
            size = count or 99
            assert found == [expected[n : n + size] for n in range(0, len(expected) or 1, size)]


async def test_an_open_end_reads_a_count_of_values_in_either_direction(bench):
    assert shown(*await ask(bench, raw(1, None, 3), [PRESSURE])) == [2, 3, 5]
    assert shown(*await ask(bench, raw(1, None, 3, True), [PRESSURE])) == [0, 2, 3]
    assert await pages(bench, raw(None, 4, 2)) == [[3, 2], [0]]
    (newest,) = await ask(bench, raw(None, None, 1), [SAMPLE])
    assert shown(newest) == [await bench.read(SAMPLE)]


async def test_the_server_pages_a_long_read_by_itself(bench, monkeypatch):
    monkeypatch.setattr(access, "MAX_VALUES", 256)
    for details, expected in ((raw(0, 999), range(999)), (raw(999, 0), range(999, 0, -1))):
        found = await pages(bench, details, SAMPLE)
        assert list(map(len, found)) == [256, 256, 256, 231]
        assert [value for page in found for value in page] == list(expected)


async def test_a_bad_reading_and_a_stopped_server_are_bad_values(bench):
    assert await pages(bench, raw(0, 2000), LEVEL) == [
        [0.5, "BadNoData", 0.6, "BadNoCommunication"]
    ]
    (empty,) = await ask(bench, raw(100, 200), [PRESSURE])
    assert empty.StatusCode.name == "GoodNoData"


async def test_every_process_signal_reads_back_as_it_was_published(bench):
    start = datetime.now(UTC)
    await asyncio.sleep(0.02)  # a coarse clock must tick
    await bench.step(5)
    for key in PROCESS:
        live = await bench.node(key).read_data_value()
        values = await bench.node(key).read_raw_history(start, datetime.now(UTC))
        stored = [value for value in values if value.StatusCode.name != NO_BOUND][-1]
        assert stored.Value == live.Value, key
        assert abs(stored.SourceTimestamp - live.SourceTimestamp).total_seconds() < 0.001


async def test_exactly_the_process_signals_say_that_they_have_history(bench):
    for key, signal in signal_table(PLANT).items():
        node, ids = bench.node(key), ua.AttributeIds
        read = await node.read_attributes([ids.Historizing, ids.AccessLevel, ids.UserAccessLevel])
        historizing, *levels = (data.Value.Value for data in read)
        assert historizing is signal.process, key
        assert [bool(n & ua.AccessLevel.HistoryRead.mask) for n in levels] == [signal.process] * 2
    able = bench.client.get_node(ua.ObjectIds.HistoryServerCapabilities_AccessHistoryDataCapability)
    assert await able.read_value() is True


@pytest.mark.parametrize("stamps", ["Source", "Server", "Both"])
async def test_only_the_timestamps_asked_for_are_sent(bench, stamps):
    (result,) = await ask(bench, raw(2, 3), [PRESSURE], stamps=stamps)
    (value,) = result.HistoryData.DataValues
    assert value.SourceTimestamp == (None if stamps == "Server" else at(2))
    assert value.ServerTimestamp == (None if stamps == "Source" else at(2))


async def test_a_continuation_point_serves_its_session_once(bench):
    details, invalid = raw(0, 9, 2), "BadContinuationPointInvalid"

    async def point():
        return (await ask(bench, details, [PRESSURE]))[0].ContinuationPoint

    async def status(point, **options):
        return (await ask(bench, details, [PRESSURE], point, **options))[0].StatusCode.name

    used, released, oldest = await point(), await point(), await point()
    async with Client(bench.url, timeout=60) as stranger:
        assert await status(used, client=stranger) == invalid
    assert [await status(used), await status(used)] == ["Good", invalid]
    assert [await status(released, release=True), await status(released)] == ["Good", invalid]
    many = await ask(bench, details, [PRESSURE] * (access.MAX_CONTINUATION_POINTS + 1))
    assert [result.StatusCode.name for result in many[-2:]] == ["Good", "BadNoContinuationPoints"]
    assert await status(oldest) == invalid


async def test_what_cannot_be_served_gets_its_own_status(bench):
    unsupported = "BadHistoryOperationUnsupported"
    results = await ask(bench, raw(0, 9), ["Cell1.Nothing", "Cell1.Reason", "Cell1", PRESSURE])
    names = [result.StatusCode.name for result in results]
    assert names == ["BadNodeIdUnknown", unsupported, unsupported, "Good"]
    for details in (ua.ReadAtTimeDetails(), ua.ReadRawModifiedDetails(True, at(0), at(9))):
        assert (await ask(bench, details, [PRESSURE]))[0].StatusCode.name == unsupported
    with pytest.raises(ua.uaerrors.BadTimestampsToReturnInvalid):
        await ask(bench, raw(0, 9), [PRESSURE], stamps="Neither")
    with pytest.raises(ua.uaerrors.BadTooManyOperations):
        await ask(bench, raw(0, 9), [PRESSURE] * (access.MAX_NODES + 1))
