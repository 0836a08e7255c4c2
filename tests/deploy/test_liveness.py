"""The watchdog is fed while the loop turns, whatever else is missing, and only then."""

import os
import sys
import threading
from uuid import uuid4

import psutil
import pytest
from deployed import Listener
from live_bench import SteppedClock, free_url, running, serving, until
from live_processes import alive

from linetwin.live import controlling, supervisor
from linetwin.live.notify import Notifier
from linetwin.live.server_pulse import ServerPulse
from opcua_server.backends.plc.backend import PlcBackend
from opcua_server.backends.simulated import MAX_HOLD_S
from opcua_server.emulator.modbus import modbus_map
from opcua_server.emulator.plc import EmulatedPlc
from opcua_server.endpoint import Endpoint
from opcua_server.plc.driver import driver_for
from opcua_server.plc.mapfile import map_text
from opcua_server.plc.tagmap import load_map
from opcua_server.security.certificates import own_identity
from opcua_server.server import listening
from twin.plantfile import load_plant

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="systemd runs on Linux")

PLANT = load_plant("paper")


def notifier_for(monkeypatch, address):
    monkeypatch.setenv("NOTIFY_SOCKET", address)
    monkeypatch.setenv("WATCHDOG_USEC", "40000")
    return Notifier.to_systemd()


async def test_a_socket_with_a_path_is_told_and_one_that_goes_away_does_no_harm(
    monkeypatch, tmp_path_factory, no_leaked_tasks
):
    address, asked = str(tmp_path_factory.mktemp("n") / "s"), []
    notifier = notifier_for(monkeypatch, address)
    assert notifier.beat_s <= 0.02, "sd_watchdog_enabled(3) asks for half of the timeout"
    assert "NOTIFY_SOCKET" not in os.environ
    with Listener(address) as systemd:
        async with notifier.alive(lambda: asked.append(1)):
            await until(lambda: len(asked) > 20)  # more than an unread socket holds
            assert systemd.lines[:2] == ["READY=1", "WATCHDOG=1"]
            systemd.__exit__()
            asked.clear()
            await until(lambda: len(asked) > 2)


async def test_a_server_is_stalled_once_three_of_its_real_periods_bring_no_sample():
    async with serving(PLANT, speed=0.1) as bench:
        clock = SteppedClock()
        pulse = ServerPulse(PLANT, bench.publisher, clock)
        held = ServerPulse(PLANT, bench.publisher, clock, controlled=["Cell1"])
        await bench.step()
        clock.time = 29
        assert pulse.trouble() is None
        clock.time = 31
        await bench.write({"Cell1.Mode": 1})  # clients are served, but no period passes
        assert (pulse.trouble(), held.trouble()) == ("no sample for 31 s", None)
        clock.time = MAX_HOLD_S + 31
        assert held.trouble()
        await bench.step()
        assert (pulse.trouble(), held.trouble()) == (None, None)


async def test_a_server_with_no_plc_in_sight_is_alive(tmp_path):
    absent, path, clock = Endpoint.parse(free_url()), tmp_path / "map.toml", SteppedClock()
    path.write_text(map_text(*modbus_map(EmulatedPlc(PLANT), absent), poll_s=0.05))
    backend = PlcBackend(PLANT, driver_for(load_map(path, PLANT), SteppedClock()), clock)
    async with listening(PLANT, backend, Endpoint.parse(free_url())) as services:
        publisher = services.site.publisher
        pulse = ServerPulse(PLANT, publisher, clock)
        async with running(backend.run(publisher.publish)):
            for sample in range(1, 11):
                await clock.step()
                await until(lambda: publisher.values["Cell1.Sample"] == sample)  # noqa: B023
                assert pulse.trouble() is None
            assert publisher.values["Cell1.ActiveMode"] is None
            assert clock.time > 10


class HangingCore:
    def __init__(self):
        self.inputs = {"Cell1": ("Cell1.Sample", "Cell1.Period")}
        self.released = threading.Event()

    def decide(self, samples, budget_s):
        self.released.wait()
        return {}


async def test_a_hung_decision_starves_the_watchdog_until_it_ends(monkeypatch):
    monkeypatch.setattr(controlling, "OVERRUN_S", 0.05)
    core = HangingCore()
    with Listener(f"@{uuid4()}") as systemd:
        notifier = notifier_for(monkeypatch, systemd.address)

        def stalls():
            return sum(line.startswith("STATUS=stalled: a decision") for line in systemd.lines)

        async with (
            serving(PLANT, speed=4) as bench,
            running(controlling.control_plant(core, PLANT, bench.url, None, notifier)),
        ):
            try:
                await until(stalls)
                beats, before = systemd.beats, stalls()
                await until(lambda: stalls() > before + 3)
                assert systemd.beats == beats
            finally:
                core.released.set()
            await until(lambda: systemd.beats > beats)


async def test_run_replaces_a_frozen_controller_which_ignores_anothers_variables(
    monkeypatch, tmp_path
):
    monkeypatch.setenv("LINETWIN_SERVER_CERTIFICATE", "of-another-server.der")
    own_identity(tmp_path, "server")
    before = set(psutil.Process().children())
    arguments = [f"--endpoint={free_url()}", "--solver=dp"]
    with supervisor.ControllerProcess(arguments, ["Cell1"], tmp_path) as controller:
        [first] = set(psutil.Process().children()) - before
        async with running(controller.supervise()) as watching:
            await until(lambda: controller.beats > 1 or watching.done())
            first.suspend()
            monkeypatch.setattr(supervisor, "SILENCE_S", 0.3)
            await until(lambda: set(psutil.Process().children()) - before - {first})
            assert not alive(first)
