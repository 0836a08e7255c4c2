"""The real controller against the real server, with periods that wait for its answers."""

import io
import re
from datetime import UTC, datetime
from itertools import pairwise

import pytest
from live_bench import free_url, running, serving, until
from structlog.testing import capture_logs

from controller.controller import BUDGET_SHARE, Controller
from controller.live.loop import ControlLoop
from controller.studies.simulation import study as simulation
from twin.clock import MonotonicClock
from twin.errors import InputError
from twin.handover import Mode
from twin.plantfile import built_in_text, load_plant, parse_plant, with_copies
from twin.signals import Writer, signal_table
from twin.trace import TraceWriter

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")

PLANT = load_plant("workshop", copies=2, solver="dp")
SLOW = 0.05  # a period of 20 s, so that no load on the machine cuts a solve short
PUMP = "Cell1.Coolant.Pump"


@pytest.fixture(scope="module")
def core():
    with Controller(PLANT) as core:
        yield core


class Watched:
    """A core that notes the Sample and the budget of each call."""

    def __init__(self, core):
        self.inputs, self._core, self.calls = core.inputs, core, []

    def decide(self, samples, budget_s):
        self.calls.append((samples["Cell1"]["Cell1.Sample"], budget_s))
        return self._core.decide(samples, budget_s)


def controlling(core, url):
    return running(ControlLoop(core, PLANT, url, MonotonicClock()).run())


async def test_the_closed_loop_gives_the_offline_trace_and_keeps_the_limits():
    live, offline = io.StringIO(), io.StringIO()
    simulation.run(simulation.Study.of(PLANT, 60), trace=offline, timer=lambda: 0.0)
    options = {"speed": SLOW, "periods": 60, "record": TraceWriter(live, PLANT).write}
    with Controller(PLANT) as core:
        async with serving(PLANT, **options) as bench, controlling(core, bench.url):
            await bench.step_answered(60)
            assert await bench.read("Cell2.ActiveMode") == Mode.Mpc
            assert await bench.read("Cell2.Controller.Status") == "ok"
            assert len(await bench.read("Cell2.Controller.Plan.Coolant.Pump")) > 1
            reports = [k for k, s in signal_table(PLANT).items() if s.writer is Writer.CONTROLLER]
            assert {await bench.status(key) for key in reports} == {"Good"}
    assert live.getvalue() == offline.getvalue()
    assert bench.twin.violation_s == 0


async def test_in_manual_the_operator_drives_and_the_controller_only_proposes(core):
    async with serving(PLANT, speed=SLOW) as bench, controlling(core, bench.url):
        await bench.step_answered(2)
        assert await bench.write({f"{PUMP}.Setpoint": 120}) == ["BadInvalidState"]
        assert await bench.write({"Cell1.Mode": Mode.Manual}) == ["Good"]
        assert await bench.write({f"{PUMP}.Setpoint": 120}) == ["Good"]
        await bench.step_answered(6)
        assert await bench.read(f"{PUMP}.Actual") == 120
        assert await bench.read(f"{PUMP}.Proposed") in (0, 100, 120, 140)
        assert await bench.read("Cell1.ActiveMode") == Mode.Manual
        assert await bench.read("Cell2.ActiveMode") == Mode.Mpc
        await bench.write({"Cell1.Mode": Mode.Mpc})
        await bench.step_answered(2)
        assert await bench.read("Cell1.ActiveMode") == Mode.Mpc


async def test_it_may_start_before_the_server_and_outlives_a_restart(core):
    url = free_url()
    with capture_logs() as log:
        async with controlling(core, url):
            await until(lambda: any(entry["event"] == "waiting for the server" for entry in log))
            for _ in range(2):
                async with serving(PLANT, url, speed=SLOW) as bench:
                    await bench.step_answered(3)
                    assert await bench.read("Cell1.ActiveMode") == Mode.Mpc
    events = [(entry["event"], entry.get("reason")) for entry in log if "endpoint" in entry]
    assert events.count(("connected", None)) >= 2
    assert all(event != following for event, following in pairwise(events))


async def test_a_sample_found_late_in_its_period_is_left_unanswered(core, monkeypatch):
    monkeypatch.setattr("controller.live.loop.GRACE_S", 1.0)
    watched = Watched(core)
    async with serving(PLANT, speed=10) as bench:
        await bench.step()
        began = (await bench.node("Cell1.Sample").read_data_value()).SourceTimestamp
        await until(lambda: (datetime.now(UTC) - began).total_seconds() > 0.05)
        with capture_logs() as log:
            async with controlling(watched, bench.url):
                # With no new sample to come, it gives the session up as dead.
                await until(lambda: any("no new sample" in e.get("reason", "") for e in log))
                assert not watched.calls
                await until(lambda: log[-1]["event"] == "connected")
                while not watched.calls:
                    await bench.step()
                    await bench.read("Cell1.Sample")
    assert all(0 < budget_s < BUDGET_SHARE / 10 for _, budget_s in watched.calls)


async def test_another_plant_is_one_error_that_lists_the_differences(core):
    text = built_in_text("workshop").replace("[0, 100, 120, 140]", "[0, 50, 120, 140]")
    text = re.sub(r"max_bar = \S+", "max_bar = 7.75", text.replace('"Lathe"', '"Drill"'))
    other = with_copies(parse_plant(text), 1)
    async with serving(other) as bench:
        with pytest.raises(InputError) as refusal:
            await ControlLoop(core, PLANT, bench.url, MonotonicClock()).run()
        assert await bench.status("Cell1.Controller.Heartbeat") == "BadWaitingForInitialData"
    assert (
        "it has no Cell1.Machines.Lathe; it has no Cell2; "
        f"{PUMP}.Setpoint takes [0.0, 50.0, 120.0, 140.0], not [0.0, 100.0, 120.0, 140.0]"
    ) in str(refusal.value)
    assert re.search(r"Cell1.Air.Pressure is limited to \S+ to 7.75 bar, not", str(refusal.value))
