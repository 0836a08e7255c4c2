"""The Modbus TCP driver against a server that shares no code with it."""

import asyncio
from itertools import pairwise

import pytest
from live_bench import until
from plc_driving import (
    CLEAN,
    COMMAND,
    DIRTY,
    LOAD,
    LOADED,
    PERIOD,
    PRESSURE,
    PUMP,
    SAMPLE,
    Cable,
    driving,
    reaches,
    reads,
)
from plc_modbus_mock import LAYOUTS, MockPlc

from opcua_server.plc.driver import LinkState, Outcome
from opcua_server.plc.modbus import blocks_of
from opcua_server.plc.roles import roles_of
from opcua_server.plc.tag import Tag
from opcua_server.plc.tagmap import Modbus, TagEntry
from twin.plantfile import load_plant

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")


@pytest.fixture
async def plc():
    async with MockPlc() as plc:
        yield plc


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("layout", LAYOUTS)
async def test_every_order_and_base_reads_and_writes(tmp_path, layout, first):
    async with MockPlc(layout) as plc, driving(plc.map(tmp_path, first=first)) as driver:
        values = driver.snapshot.values
        assert [values[key] for key in (PRESSURE, CLEAN, DIRTY)] == pytest.approx([6.8, 0.45, 0.4])
        command = {PUMP: 120, LOAD: 1, "Cell1.Plc.Check": 4660, COMMAND: 17}
        assert (await driver.write(command)).outcome is Outcome.DONE
    assert plc.writes == [
        ("holding", plc.addresses[key], plc.words(key, value)) for key, value in command.items()
    ]
    assert set(plc.reads) == {("holding", 10, len(plc.memory["holding"]))}


@pytest.mark.parametrize(
    ("slip", "tag"),
    [
        ({"word_order": "little"}, PRESSURE),
        ({"byte_order": "little"}, PERIOD),
        ({"address_base": 1}, PERIOD),
    ],
)
async def test_a_wrong_order_or_base_is_a_wrong_map(plc, tmp_path, slip, tag):
    plc.memory["holding"][9] = 0  # so that no address is refused
    async with driving(plc.map(tmp_path, link=slip), LinkState.WRONG_MAP) as driver:
        assert f"{tag}: reads" in driver.link.reason
        assert "address_base, byte_order or word_order" in driver.link.reason
        assert (await driver.write({LOAD: 1})).outcome is Outcome.REFUSED
    assert plc.writes == []


async def test_each_refused_address_in_a_block_is_named(plc, tmp_path):
    for key in (DIRTY, COMMAND):
        del plc.memory["holding"][plc.addresses[key]]
    async with driving(plc.map(tmp_path), LinkState.WRONG_MAP) as driver:
        named = [line.split(":")[0].strip() for line in driver.link.reason.splitlines()[1:]]
    assert named == [DIRTY, COMMAND]


async def test_coils_inputs_and_bits(plc, tmp_path):
    plc.memory |= {"coil": {3: 0}, "discrete": {0: 0, 1: 1}, "input": {0: 1, 1: 34464, 2: 0b100}}
    mill, lathe = (f"Cell1.Machines.{name}.Running" for name in ("Mill", "Lathe"))
    changes = {
        LOAD: {"table": "coil", "address": 3},
        LOADED: {"table": "discrete", "address": 1},
        "Cell1.Power": {"table": "input", "address": 0, "type": "UDINT", "unit": "W"},
        mill: {"table": "input", "address": 2, "bit": 2},
        lathe: {"table": "input", "address": 2, "bit": 1},
    }
    # The gaps that these leave in the holding registers cannot be read across.
    for key in (LOAD, LOADED):
        del plc.memory["holding"][plc.addresses[key]]
    async with driving(plc.map(tmp_path, changes, {"max_gap": 5})) as driver:
        values = driver.snapshot.values
        assert [values[key] for key in changes] == [0, 1, 100, True, False]
        await driver.write({LOAD: 1})
        await reads(driver, LOAD, 1)
    assert plc.writes == [("coil", 3, [0xFF00])]


def test_blocks_keep_to_the_protocols_size_and_start_with_the_heartbeats():
    roles = roles_of(load_plant("workshop", copies=6)).values()
    tags = [
        Tag(r, TagEntry(table="holding", address=2 * n, type="DINT")) for n, r in enumerate(roles)
    ]
    link = Modbus(host="127.0.0.1", byte_order="big", word_order="big", address_base=0)
    blocks = blocks_of(tags, link, max_gap=2)
    order = [tag.key for block in blocks for tag in block.tags]
    assert order[:6] == [f"Cell{n}.Plc.Sample" for n in range(1, 7)]
    assert sorted(order) == sorted(tag.key for tag in tags)
    assert max(len(block.span) for block in blocks) == 124


@pytest.mark.parametrize(("code", "outcome"), [(2, Outcome.REFUSED), (11, Outcome.UNKNOWN)])
async def test_nothing_follows_a_write_that_failed(plc, tmp_path, code, outcome):
    plc.write_exception = code
    async with driving(plc.map(tmp_path)) as driver:
        written = await driver.write({LOAD: 1, COMMAND: 17})
    assert (written.outcome, written.key, len(plc.writes)) == (outcome, LOAD, 1)


async def test_a_frozen_or_cut_link_turns_all_bad_and_comes_back(plc, tmp_path):
    async with Cable(plc.port) as cable:
        path = plc.map(tmp_path, link={"port": cable.port}, timeout_s=0.5)
        async with driving(path) as driver:
            cable.open.clear()
            assert (await driver.write({LOAD: 1, COMMAND: 17})).outcome is Outcome.UNKNOWN
            assert set(driver.snapshot.values.values()) == {None}
            cable.open.set()
            await reaches(driver, LinkState.UP)
            await cable.cut()
            await reaches(driver, LinkState.DOWN)
            plc.set(SAMPLE, 18)
            await reads(driver, SAMPLE, 18)
    assert plc.writes in ([], [("holding", plc.addresses[LOAD], [1])])


async def test_a_hang_up_in_a_request_is_seen_without_waiting_for_the_timeout(plc, tmp_path):
    async def hang_up(reader, writer):
        await reader.read(1)
        writer.close()

    async with await asyncio.start_server(hang_up, "127.0.0.1", 0) as server:
        path = plc.map(tmp_path, link={"port": server.sockets[0].getsockname()[1]}, timeout_s=120.0)
        async with driving(path, LinkState.DOWN) as driver:
            await reaches(driver, LinkState.DOWN, "closed the connection")


async def test_attempts_back_off(plc, tmp_path):
    attempts = []

    def hang_up(_reader, writer):
        attempts.append(asyncio.get_running_loop().time())
        writer.close()

    async with await asyncio.start_server(hang_up, "127.0.0.1", 0) as server:
        link = {"port": server.sockets[0].getsockname()[1]}
        async with driving(plc.map(tmp_path, link=link, timeout_s=0.05), LinkState.DOWN):
            await until(lambda: len(attempts) >= 4)
    waits = [later - earlier for earlier, later in pairwise(attempts)]
    assert waits[2] > 0.35
