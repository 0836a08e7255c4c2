"""An operator changes the encoding and the solver under a running controller."""

import asyncio

import psutil
import pytest
from live_bench import PATIENCE_S, running, serving, until

from controller.controller import Controller
from controller.live.loop import ControlLoop
from twin.clock import MonotonicClock
from twin.handover import Mode
from twin.options import Encoding, Solver
from twin.plantfile import load_plant
from twin.signals import ENCODING_CHOICES, SOLVER_CHOICES

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")

PLANT = load_plant("workshop", copies=2, solver="dp", encoding="rounding")
SLOW = 0.05  # a period of 20 s, so that no load on the machine cuts a solve short


def test_every_encoding_and_solver_can_be_requested():
    assert set(ENCODING_CHOICES) == {None, *Encoding}
    assert set(SOLVER_CHOICES) == {None, *Solver}


async def request(bench, encoding, solver):
    values = {
        "Cell1.Controller.RequestedEncoding": ENCODING_CHOICES.index(encoding),
        "Cell1.Controller.RequestedSolver": SOLVER_CHOICES.index(solver),
    }
    assert await bench.write(values) == ["Good", "Good"]


async def next_answer(bench, cell="Cell1"):
    """The encoding and the solver that answered the next sample, which must be on time."""
    await bench.step_answered()
    await bench.answered()
    assert await bench.read(f"{cell}.ActiveMode") == Mode.Mpc
    assert await bench.read(f"{cell}.Controller.Heartbeat") == await bench.read(f"{cell}.Sample")
    assert await bench.read(f"{cell}.Controller.Source") == "solver"
    return [await bench.read(f"{cell}.Controller.{name}") for name in ("Encoding", "Solver")]


async def test_the_old_solver_answers_until_the_new_one_is_ready_and_no_period_is_lost():
    with Controller(PLANT) as core:
        async with (
            serving(PLANT, speed=SLOW) as bench,
            running(ControlLoop(core, PLANT, bench.url, MonotonicClock()).run()),
        ):
            assert await next_answer(bench) == ["rounding", "dp"]
            await request(bench, Encoding.BINARY, Solver.HIGHS)
            assert await next_answer(bench) == ["rounding", "dp"]
            (pool,) = core.portfolio.pools.values()
            assert await asyncio.to_thread(pool.wait_ready, PATIENCE_S)
            workers = pool.pids
            assert await next_answer(bench) == ["binary", "highs"]
            assert await next_answer(bench, "Cell2") == ["rounding", "dp"]

            await request(bench, None, None)
            assert await next_answer(bench) == ["rounding", "dp"]
            assert workers
            await until(lambda: not any(map(psutil.pid_exists, workers)))
            assert await bench.read("Cell1.Controller.Fallbacks") == 0
            assert await bench.write({"Cell1.Controller.RequestedSolver": 9}) == ["BadOutOfRange"]
