"""What the controller leaves out of a request, and the requests of a very large line."""

from asyncua import ua
from closed_loop import closed_loop, edited
from live_bench import running, serving

from controller.controller import Controller
from controller.live import link, loop
from controller.live.request import Requests
from opcua_server.security.limits import SERVICES
from twin.clock import MonotonicClock
from twin.plant import MAX_ACTUATORS
from twin.plantfile import load_plant
from twin.signals import signal_table

SOLVER = "Cell1.Controller.Solver"


def test_a_report_is_left_out_only_if_the_server_took_it_at_the_sample_before():
    requests = Requests("me", signal_table(edited()))
    with closed_loop(edited()) as run:
        run.run(6)

    def is_sent(sample, status="Good"):
        decisions = {"Cell1": run.decisions[sample]}
        request = requests.request_for(decisions)
        assert {"Cell1.Air.Compressor.Setpoint", "Cell1.Controller.Ready"} <= set(request)
        code = ua.StatusCode(getattr(ua.StatusCodes, status))
        requests.note(decisions, dict.fromkeys(request, code))
        return SOLVER in request

    sent = [is_sent(0), is_sent(1), is_sent(2, "BadLocked"), is_sent(3), is_sent(5)]
    assert sent == [True, False, False, True, True]


def test_the_controllers_requests_are_within_the_servers_limits():
    assert all(SERVICES[s].limit >= link.ITEMS_A_REQUEST for s in ("Read", "CreateMonitoredItems"))
    written = [s for s in signal_table(edited()).values() if "controller" in s.writer.value]
    largest_cell = len(written) + 3 * 2 * (MAX_ACTUATORS - 1)  # Setpoint, Proposed and Plan
    assert loop.CELLS_A_REQUEST * largest_cell <= SERVICES["Write"].limit


async def test_a_line_that_takes_several_requests_is_controlled_whole(monkeypatch, no_leaked_tasks):
    monkeypatch.setattr(link, "ITEMS_A_REQUEST", 40)
    monkeypatch.setattr(loop, "CELLS_A_REQUEST", 2)
    plant = load_plant("workshop", copies=3, solver="dp")
    with Controller(plant) as core:
        async with (
            serving(plant, speed=0.05) as bench,
            running(loop.ControlLoop(core, plant, bench.url, MonotonicClock()).run()),
        ):
            await bench.step_answered(6)
            for cell in ("Cell1", "Cell3"):
                assert await bench.read(f"{cell}.Controller.Solver") == "dp"
