"""An operator sets power limits and takes a compressor away under a running controller."""

import pytest
from live_bench import running, serving

from controller.controller import Controller
from controller.live.loop import ControlLoop
from twin.clock import MonotonicClock
from twin.plantfile import load_plant

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")

PLANT = load_plant("compressor-room", copies=2, solver="dp")


async def peak_kw(bench, periods):
    powers = []
    for _ in range(periods):
        await bench.step_answered()
        powers.append(await bench.read("Plant.Power"))
    return max(powers)


def active(bench):
    return {alarm.id for alarm in bench.services.alarms.current() if alarm.active}


async def test_a_limit_written_while_running_is_held_and_one_too_low_raises_the_alarm():
    with Controller(PLANT) as core:
        async with (
            serving(PLANT, speed=0.05) as bench,
            running(ControlLoop(core, PLANT, bench.url, MonotonicClock()).run()),
        ):
            limit_kw = await peak_kw(bench, 70) - 1.5
            refused = await bench.write({"Plant.PowerLimit": -1.0, "Cell1.PowerLimit": 27500.0})
            assert refused == ["BadOutOfRange"] * 2
            assert await bench.write({"Plant.PowerLimit": limit_kw}) == ["Good"]
            await peak_kw(bench, 30)
            assert await peak_kw(bench, 65) <= limit_kw
            assert not active(bench)

            assert await bench.write({"Cell2.PowerLimit": 5.0}) == ["Good"]
            await peak_kw(bench, 3)
            assert active(bench) == {"Cell2.Alarms.PowerLimitExceeded"}
            assert "Cell2's power limit" in await bench.read("Cell2.Controller.Status")
            assert bench.twin.violation_s == 0

            assert await bench.write({"Cell1.Air.Base.Available": False}) == ["Good"]
            await peak_kw(bench, 3)
            assert await bench.read("Cell1.Air.Base.Actual") == 0
            assert not any(await bench.read("Cell1.Controller.Plan.Air.Base"))
