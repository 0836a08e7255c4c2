"""What the history keeps, and what it does when its file or its disk fails."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from history_rig import DAY_S, PRESSURE, SAMPLE, at, path_in, recording

from opcua_server.history import backlog, recorder
from opcua_server.history.points import EARLIEST, LATEST
from opcua_server.site import OperatorWrite
from twin.errors import InputError, RunError
from twin.plantfile import load_plant


def sql(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        return db.execute(statement).fetchall()


async def limit_pages(rig, pages):
    """SQLite then fails as it does on a full disk."""
    pragma = f"PRAGMA max_page_count = {pages}"
    await rig.history._in_thread(lambda: rig.history._writer.open().execute(pragma).fetchall())


async def test_values_come_back_exactly_from_blocks_and_journal(tmp_path):
    values = [*np.random.default_rng(0).normal(7, 1, 700).tolist(), None, 1e308, -5e-324, 0.0]
    async with recording(tmp_path) as rig:
        for second, value in enumerate(values):
            rig.publish(second, {PRESSURE: value})
            if second % 100 == 0:
                await rig.history.flush()
        assert await rig.read() == values
        assert await rig.read(start=299.5, end=650) == values[299:651]
        assert sql(rig.path, "SELECT 1 FROM blocks")
        assert sql(rig.path, "SELECT 1 FROM journal")


async def test_a_restart_leaves_a_gap_and_a_changed_plant_keeps_both_sets_of_signals(tmp_path):
    async with recording(tmp_path, load_plant(copies=2)) as rig:
        rig.publish(0, {"Cell2.Air.Pressure": 6.5})
        await rig.record([1, 2])
    async with recording(tmp_path) as rig:
        await rig.record([10, 11])
        assert await rig.read(start=1) == [1, 2, None, 10, 11]
        with pytest.raises(InputError, match="has no history"):
            await rig.read("Cell2.Air.Pressure")
    async with recording(tmp_path, load_plant(copies=3)) as rig:
        rig.publish(20, {"Cell2.Air.Pressure": 7.5, "Cell3.Air.Pressure": 8.0})
        assert await rig.read("Cell2.Air.Pressure") == [6.5, None, 7.5]
        assert await rig.read("Cell3.Air.Pressure") == [8.0]


async def test_a_clock_that_stands_or_is_set_back_loses_no_value(tmp_path):
    async with recording(tmp_path) as rig:
        for second, value in [(100, 1), (100, 2), (101, 3), (50, 4), (51, 5)]:
            rig.publish(second, {PRESSURE: value})
        assert await rig.read() == [4, 5, 1, 2, 3]


async def test_a_thinned_read_keeps_the_ends_the_extremes_and_the_gaps(tmp_path):
    odd = {333: 99.0, 777: -99.0, 1500: None}
    async with recording(tmp_path) as rig:
        for second in range(2000):
            rig.publish(second, {PRESSURE: odd.get(second, second % 7), SAMPLE: second})
        found = await rig.history.read([PRESSURE, SAMPLE], at(0), at(2000), max_points=50)
    assert all(len(series.values) <= 50 for series in found.values())
    assert set(found[PRESSURE].time_s - at(0).timestamp()) >= {0, 333, 777, 1500, 1999}


async def test_retention_keeps_a_steady_value_and_operators_writes(tmp_path):
    old = -30 * DAY_S
    async with recording(tmp_path, retention_s=2 * DAY_S) as rig:
        await rig.record([old - 9, old - 8])
    async with recording(tmp_path, retention_s=2 * DAY_S) as rig:
        for second, user in [(-400 * DAY_S, "long ago"), (old, "ada")]:
            await rig.history.audit(OperatorWrite(at(second), user, "Cell1.Mode", 2, 1))
        rig.publish(old, {"Cell1.Mode": 1})
        for first in (old, old + 300, old + 600, 0):
            await rig.record(range(first, first + 300))
        for _ in range(4):
            await rig.history.flush()
        assert await rig.read() == [*range(old + 600, old + 900), *range(300)]
        assert await rig.read("Cell1.Mode", start=0) == [1]
        writes = await rig.history.query(lambda reader: list(reader.writes(EARLIEST, LATEST)))
        assert [write[1] for write in writes] == ["ada"]
        assert len(sql(rig.path, "SELECT id FROM runs")) == 1


async def test_a_full_disk_is_a_fault_and_what_waited_is_written_afterwards(tmp_path):
    async with recording(tmp_path) as rig:
        await rig.record(range(10))
        await limit_pages(rig, 1)
        await rig.history.audit(OperatorWrite(at(11), "ada", "Cell1.Mode", 2, 1))
        await rig.record(range(10, 2000))
        assert "disk is full" in rig.faults["History"]
        assert await rig.read() == list(range(10))
        await limit_pages(rig, 10**6)
        await rig.history.flush()
        assert not rig.faults
        assert await rig.read() == list(range(2000))
        assert sql(rig.path, "SELECT user FROM writes") == [("ada",)]


async def test_a_long_outage_takes_bounded_memory_and_shows_as_a_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_BYTES", 200_000)
    async with recording(tmp_path) as rig:
        rig.publish(0, {"Cell1.Mode": 2})
        await rig.record([1, 2])
        await limit_pages(rig, 1)
        await rig.record(range(3, 1800))
        assert rig.history.backlog.size < 201_000
        await limit_pages(rig, 10**6)
        await rig.history.flush()
        values = await rig.read(start=1)
        assert values == [1, 2, None, *range(int(values[3]), 1800)]
        assert await rig.read("Cell1.Mode") == [2, None, 2]


def overwritten(path):
    path.write_bytes(b"not a database " * 999)


def cut_short(path):
    path.write_bytes(path.read_bytes()[:6000])


def replaced_by_another_database(path):
    path.unlink()
    sql(path, "CREATE TABLE recipes (name)")


@pytest.mark.parametrize("damage", [overwritten, cut_short, replaced_by_another_database])
async def test_a_damaged_file_is_kept_and_a_new_one_begun(tmp_path, monkeypatch, damage):
    async with recording(tmp_path) as rig:
        await rig.record(range(400))
    damage(rig.path)
    damaged = rig.path.read_bytes()
    async with recording(tmp_path) as rig:
        await rig.record([500])
        (kept,) = rig.path.parent.glob("*.damaged-*.sqlite")
        assert kept.read_bytes() == damaged
        assert str(kept) in rig.faults["History"]
        assert await rig.read() == [500]
        rig.history._notice_until -= recorder.DAMAGE_NOTICE_S
        await rig.history.flush()
        assert not rig.faults


async def test_a_flipped_bit_is_found_by_the_read_that_meets_it(tmp_path):
    async with recording(tmp_path) as rig:
        await rig.record(range(400))
    signal = f"(SELECT id FROM signals WHERE name = '{PRESSURE}')"
    ((blob,),) = sql(rig.path, f"SELECT points FROM blocks WHERE signal = {signal}")
    flipped = blob[:40] + bytes([blob[40] ^ 1]) + blob[41:]
    sql(rig.path, f"UPDATE blocks SET points = x'{flipped.hex()}' WHERE signal = {signal}")
    async with recording(tmp_path) as rig:
        with pytest.raises(RunError, match="cannot be read"):
            await rig.read()
        await rig.record([500])
        assert "damaged" in rig.faults["History"]
        assert await rig.read() == [500]


async def test_a_newer_schema_is_refused_and_left_as_it_is(tmp_path):
    async with recording(tmp_path) as rig:
        await rig.record([1])
    sql(rig.path, "PRAGMA user_version = 2")
    before = rig.path.read_bytes()
    async with recording(tmp_path) as rig:
        await rig.record([2])
        assert "Upgrade linetwin" in rig.faults["History"]
        with pytest.raises(RunError, match="schema version 2"):
            await rig.read()
    assert rig.path.read_bytes() == before
    assert list(rig.path.parent.glob("*.sqlite")) == [rig.path]


async def test_a_second_server_of_the_plant_waits_for_the_first_to_end(tmp_path):
    leaving = recording(tmp_path)
    first = await leaving.__aenter__()
    async with recording(tmp_path) as second, recording(tmp_path, load_plant("paper")) as other:
        await first.record([1, 2])
        await second.record([3])
        assert "another server" in second.faults["History"]
        assert first.faults == other.faults == {}
        await leaving.__aexit__(None, None, None)
        await second.record([4, 5])
        assert not second.faults
        assert await second.read() == [1, 2, None, 4, 5]


async def test_a_folder_that_cannot_be_made_is_a_fault_until_it_can(tmp_path):
    path_in(tmp_path).parent.write_text("in the way")
    async with recording(tmp_path) as rig:
        await rig.record([1])
        assert "cannot be written" in rig.faults["History"]
        rig.path.parent.unlink()
        await rig.record([2])
        assert not rig.faults
        assert await rig.read() == [1, 2]


async def test_a_file_deleted_while_serving_is_begun_again(tmp_path):
    async with recording(tmp_path) as rig:
        await rig.record([1])
        rig.path.unlink()
        await rig.record([2, 3])
        assert await rig.read() == [2, 3]
        assert not rig.faults
