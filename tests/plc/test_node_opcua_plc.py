"""The full loop against a PLC on another OPC UA stack, encrypted and with a login."""

import asyncio
import json
import os
import shutil
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from asyncua import Client, ua
from live_bench import PATIENCE_S, free_url
from plc_driving import CLEAN, DIRTY, LOAD, LOADED, PRESSURE, PUMP, PUMPING, STEPS

from opcua_server.plc.credentials import create_certificate
from opcua_server.plc.tagmap import OpcUa, TagEntry, map_text
from twin.signals import NAMESPACE

FOLDER = Path(__file__).parents[1] / "node"
HANDSHAKE = ("Sample", "State", "Accepted", "PeriodMs", "WallPeriodMs", "Check", "Take", "Command")
REMOTE, RELEASED = 1, 3


def write_map(folder, url):
    def tag(name, **conversion):
        return TagEntry(node=f's="DB"."{name}"', **conversion)

    tags = {
        PRESSURE: tag("Pressure", unit="kPa", absolute=True),
        CLEAN: tag("CleanLevel", raw=[0, 27648], scaled=[0, 100], unit="percent", full_m=0.8),
        DIRTY: tag("DirtyLevel", unit="mm"),
        LOAD: tag("Compressor"),
        LOADED: tag("Compressor.Actual"),
        PUMP: tag("Pump", levels=STEPS),
        PUMPING: tag("Pump.Actual", levels=STEPS),
        "Cell1.Air.Compressor.Hold": tag("Compressor.Hold", unit="ms"),
        "Cell1.Coolant.Pump.Hold": tag("Pump.Hold", unit="ms"),
    }
    tags |= {f"Cell1.Plc.{name}": tag(name) for name in HANDSHAKE}
    for name in ("Mill", "Lathe", "Grinder"):
        tags[f"Cell1.Machines.{name}.CyclePosition"] = tag(name, unit="s")
    link = OpcUa(
        endpoint=url,
        namespace="urn:mock:plc",
        security="Basic256Sha256",
        plc_certificate="plc.pem",
        client_certificate="client.der",
        client_key="client.key",
        username="linetwin",
        password_env="PLC_PASSWORD",
    )
    text = map_text(link, tags, plant="workshop", poll_s=0.01, timeout_s=30.0)
    (folder / "map.toml").write_text(text, encoding="utf-8")


@pytest.fixture
async def tick(tmp_path, monkeypatch):
    """Ends the PLC's period, and returns its state."""
    if not (shutil.which("node") and (FOLDER / "node_modules" / "node-opcua").is_dir()):
        stop = pytest.fail if os.environ.get("LINETWIN_REQUIRE_NODE") else pytest.skip
        stop("needs Node and node-opcua: install Node, then run `make node-plc`")
    monkeypatch.setenv("PLC_PASSWORD", "correct horse")
    url = free_url()
    create_certificate(tmp_path / "plc.pem", tmp_path / "plc.key", "urn:mock:server")
    create_certificate(tmp_path / "client.der", tmp_path / "client.key", "urn:site:linetwin")
    write_map(tmp_path, url)
    pipe, arguments = asyncio.subprocess.PIPE, (str(urlsplit(url).port), tmp_path)
    plc = await asyncio.create_subprocess_exec(
        "node", FOLDER / "plc.js", *arguments, stdin=pipe, stdout=pipe
    )

    async def state():
        async with asyncio.timeout(PATIENCE_S):
            while not (line := await plc.stdout.readline()).startswith(b'{"time"'):
                assert line, "the mock PLC has ended"
        return json.loads(line)

    async def tick(when="tick"):
        plc.stdin.write(f"{when}\n".encode())
        return await state()

    try:
        await state()
        yield tick
    finally:
        if plc.returncode is None:
            plc.kill()
        plc.stdin.close()
        await plc.communicate()


async def test_shadow_then_control_then_hand_back(tick, processes):
    url = free_url()
    options = ("--plc", "map.toml", "--allow-anonymous-control", "--solver", "dp")
    run = processes.start("run", "--endpoint", url, *options)
    await run.logs("PLC link is up")
    async with Client(url, timeout=PATIENCE_S, watchdog_intervall=PATIENCE_S) as client:
        namespace = await client.get_namespace_index(NAMESPACE)

        def node(key):
            return client.get_node(ua.NodeId(key, namespace))

        async def answered(plc):
            """Wait until the server shows this state, and the controller has answered it."""
            keys = ("Cell1.Sample", "Cell1.Controller.Heartbeat", PRESSURE, CLEAN)
            async with asyncio.timeout(PATIENCE_S):
                while True:
                    sample, heartbeat, *readings = await client.read_values(map(node, keys))
                    seen = readings == pytest.approx([plc["bar"], plc["clean"]], abs=3e-5)
                    if seen and sample == heartbeat:
                        return
                    await asyncio.sleep(0.01)

        for _ in range(10):
            await answered(plc := await tick())
        assert plc["writes"] == 0
        await node("Cell1.Mode").write_value(2)
        await tick()
        states = [await tick("answered") for _ in range(45)]
        assert {plc["State"] for plc in states} == {REMOTE}
        assert states[-1]["Sample"] < states[0]["Sample"]
        assert all(6 <= plc["bar"] <= 8 and 0.3 <= plc["clean"] <= 0.6 for plc in states)
        assert all(0.2 <= plc["dirty"] <= 0.7 for plc in states)
        assert min(plc["bar"] for plc in states) < 6.4  # lower than the switch lets it fall
        await answered(states[-1])
        assert await node("Cell1.ActiveMode").read_value() == 2
    run.popen.terminate()
    await run.exit_status()
    if os.name == "posix":  # elsewhere `terminate` leaves no time for a clean exit
        assert (await tick())["State"] == RELEASED
    assert "horse" not in run.stderr + run.stdout
