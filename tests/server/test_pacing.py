"""The simulated backend's schedule, on a clock that the test moves."""

import pytest
from live_bench import SteppedClock, running, until

from opcua_server.backends.simulated import MAX_HOLD_S, SimulatedBackend
from twin.handover import Command
from twin.plantfile import load_plant
from twin.simulator import Twin

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")


def paced(**options):
    clock, samples = SteppedClock(), []
    backend = SimulatedBackend(Twin(load_plant(copies=2)), clock, **options)

    async def publish(sample):
        samples.append(sample)

    return backend, clock, samples, running(backend.run(publish))


async def test_small_delays_do_not_add_up():
    _, clock, samples, run = paced(speed=4)
    async with run:
        for _ in range(8):
            await clock.step(late_s=0.01)
        assert clock.deadline == pytest.approx(9 * 0.25)
        assert samples[-1]["Cell2.Period"] == 0.25


async def test_a_stall_is_followed_by_a_whole_period_and_no_burst():
    backend, clock, _, run = paced()
    async with run:
        await clock.step(late_s=20)
        assert (backend.twin.periods, clock.deadline) == (1, clock.now() + 1)


async def test_the_first_period_starts_when_every_held_cell_is_answered():
    backend, clock, _, run = paced(hold_for=["Cell1", "Cell2"])
    async with run:
        await until(lambda: clock.deadline == MAX_HOLD_S)
        await backend.command("Cell1", Command(0, {}))
        clock.time = 7.0
        await backend.command("Cell2", Command(0, {}))
        await until(lambda: clock.deadline != MAX_HOLD_S)
        assert (backend.twin.periods, clock.deadline) == (0, 8.0)


async def test_the_hold_ends_without_a_controller():
    backend, clock, _, run = paced(hold_for=["Cell1"])
    async with run:
        await clock.step()
        await clock.step()
        assert (backend.twin.periods, backend.unanswered, clock.now()) == (1, 1, MAX_HOLD_S + 1)


async def test_a_run_of_n_periods_records_samples_0_to_n_minus_1():
    rows = []
    _, clock, _, run = paced(periods=3, record=lambda t, s: rows.append((t, s["Cell1.Sample"])))
    async with run as task:
        for _ in range(3):
            await clock.step()
        await task
    assert rows == [(0, 0), (1, 1), (2, 2)]
