"""A server in front of an emulated PLC, as its clients see it, one period at a time."""

import asyncio
from contextlib import AsyncExitStack

import pytest
from asyncua import Client, ua
from live_bench import PATIENCE_S, Bench, free_url, running, until
from plc_loop.plc_rig import wired

from opcua_server.backends.plc.handshake import State
from opcua_server.emulator.modbus import serving_modbus
from opcua_server.endpoint import Endpoint
from opcua_server.security.policy import OPEN
from opcua_server.server import listening
from twin.handover import Mode
from twin.plantfile import load_plant

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")

PLANT = load_plant("workshop")
PUMP_LEVELS = {"holder": 100.0, "standby": 120.0}


class Served:
    def __init__(self, wiring, bench, plc_socket):
        self.wiring, self.bench, self.plc_socket = wiring, bench, plc_socket
        self.values = bench.publisher.values

    async def step(self):
        before = self.values["Cell1.Sample"]
        await self.wiring.tick()
        await until(lambda: self.values["Cell1.Sample"] != before)

    async def answer(self, who, **reports):
        reports = {"Heartbeat": self.values["Cell1.Sample"], "Identity": who} | reports
        values = {f"Cell1.Controller.{name}": value for name, value in reports.items()}
        values["Cell1.Air.Compressor.Setpoint"] = 0.0
        values["Cell1.Coolant.Pump.Setpoint"] = PUMP_LEVELS[who]
        return (await self.bench.write(values))[0]

    @property
    def in_the_plc(self):
        plc = self.wiring.plc
        return plc.blocks["Cell1"].state, plc.twin.read()["Cell1.Coolant.Pump.Actual"]


@pytest.fixture
async def served(tmp_path):
    url = free_url()
    async with AsyncExitStack() as plc_socket:
        wiring = await plc_socket.enter_async_context(wired(PLANT, "modbus", tmp_path))
        async with (
            listening(PLANT, wiring.backend, Endpoint.parse(url), policy=OPEN) as services,
            running(wiring.backend.run(services.site.publisher.publish)),
            Client(url, timeout=PATIENCE_S, watchdog_intervall=PATIENCE_S) as client,
        ):
            site = services.site
            bench = Bench(
                url, wiring.plc.twin, wiring.clock, site.publisher, client, site.namespace
            )
            served = Served(wiring, bench, plc_socket)
            await served.step()
            yield served


async def test_a_standby_takes_a_plc_over_before_its_watchdog_fires(served):
    assert await served.bench.write({"Cell1.Mode": int(Mode.Mpc)}) == ["Good"]
    assert [await served.answer(who) for who in PUMP_LEVELS] == ["Good", "BadLocked"]
    await served.step()
    for status, level in (("BadLocked", 100), ("Good", 120), ("Good", 120), ("Good", 120)):
        assert await served.answer("standby") == status
        await served.step()
        assert served.in_the_plc == (State.REMOTE, level)

    assert await served.answer("holder") == "BadLocked"
    assert await served.answer("standby", Leaving=True) == "Good"
    assert await served.answer("holder") == "Good"
    await served.step()
    assert served.in_the_plc == (State.REMOTE, 100)

    assert await served.answer("holder", Leaving=True) == "Good"
    for _ in range(2):
        assert await served.answer("standby") == "Good"
        await served.step()
        assert served.in_the_plc[0] is State.RELEASED


async def test_a_lost_link_reaches_a_client_as_an_alarm_that_clears_with_its_return(served):
    wiring, bench = served.wiring, served.bench
    subscription = await bench.client.create_subscription(10)
    await subscription.subscribe_events(bench.node("Cell1"), ua.ObjectIds.AlarmConditionType)

    async def next_event():
        async with asyncio.timeout(PATIENCE_S):
            return (await anext(subscription)).event

    await served.plc_socket.aclose()
    await until(lambda: wiring.clock.deadline == wiring.clock.time + 1)  # it counts on by itself
    for _ in range(2):
        sample = served.values["Cell1.Sample"]
        await wiring.clock.step()
        await until(lambda sample=sample: served.values["Cell1.Sample"] != sample)
    raised = await next_event()
    assert (raised.ConditionName, raised.Severity) == ("PlcLinkLost", 800)
    assert getattr(raised, "ActiveState/Id")
    assert "no link to the PLC" in raised.Message.Text

    async with serving_modbus(wiring.plc, wiring.endpoint) as wiring.refresh:
        for _ in range(6):
            await served.step()
        cleared = await next_event()
    assert (cleared.ConditionName, getattr(cleared, "ActiveState/Id")) == ("PlcLinkLost", False)
