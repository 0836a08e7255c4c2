"""`linetwin plc check` as a process, against a PLC that records every write."""

import asyncio
import json
import socket

import pytest
from live_bench import running
from plc_driving import CLEAN, DIRTY, LOAD, PRESSURE, SAMPLE, VARIABLES
from plc_modbus_mock import MockPlc


@pytest.fixture
async def plc():
    async with MockPlc() as plc:
        yield plc
    assert plc.writes == []


async def beat(plc):
    for sample in range(1, 30000):
        plc.set(SAMPLE, sample)
        await asyncio.sleep(0.02)


async def test_a_good_map_lists_value_type_and_access(plc, tmp_path, processes):
    hours = "Cell1.Air.Compressor.RunningHours"
    plc.memory["input"][0] = 90
    counter = {hours: {"table": "input", "address": 0, "type": "UINT", "unit": "min"}}
    async with running(beat(plc)):
        check = processes.start("plc", "check", str(plc.map(tmp_path, counter)))
        assert await check.exit_status() == 0, check.stderr
    rows = {
        line.split()[0]: " ".join(line.split()[1:]) for line in check.stdout.split("\n") if line
    }
    assert rows.keys() >= VARIABLES.keys()
    assert rows[CLEAN] == "0.45 m 13824 INT read holding 12"
    assert rows[hours] == "1.5 h 90 UINT read input 0"
    assert "BOOL read, write untried" in rows[LOAD]


async def test_faults_in_the_file_and_in_the_plc_come_in_one_message(plc, tmp_path, processes):
    changes = {PRESSURE: {"unit": "atm"}, DIRTY: {"address": 900}, LOAD: None}
    path = plc.map(tmp_path, changes, plant=None)
    check = processes.start("plc", "check", str(path), "--plant", "workshop", "--json")
    assert await check.exit_status() == 2
    assert check.stderr.count("error:") == 1
    assert all(f"  {key}: " in check.stderr for key in changes)
    assert json.loads(check.stdout)["faults"].keys() == changes.keys()


async def test_a_stopped_plc_is_not_a_wrong_map(plc, tmp_path, processes):
    check = processes.start("plc", "check", str(plc.map(tmp_path, timeout_s=1.0)))
    assert await check.exit_status() == 1
    assert f"{SAMPLE}: has not moved" in check.stderr


async def test_a_plc_out_of_reach_is_one_line(plc, tmp_path, processes):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        path = plc.map(tmp_path, link={"port": deaf.getsockname()[1]})
        check = processes.start("plc", "check", str(path))
        assert await check.exit_status() == 1
    [line] = check.stderr.splitlines()
    assert line.startswith("error: cannot connect")
