"""What every backend promises the server. A new backend joins by an entry in BACKENDS."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import pytest
from live_bench import SteppedClock, running, until
from plc_loop.plc_rig import PROTOCOLS, wired

from opcua_server.backends.interface import Backend
from opcua_server.backends.simulated import SimulatedBackend
from twin.handover import WATCHDOG_PERIODS, Command, Mode
from twin.plantfile import load_plant
from twin.signals import Sample, Writer, signal_table
from twin.simulator import Twin

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")

PLANT = load_plant("workshop", copies=2)
SIGNALS = signal_table(PLANT)
PUMP = "Cell1.Coolant.Pump"
LEVELS = {"Cell1.Air.Compressor": 1.0, PUMP: 120.0}


@dataclass
class Rig:
    """A backend, and the means to end one of its periods."""

    backend: Backend
    end_period: Callable[[], Awaitable[None]]
    start: Callable[[], Awaitable[None]] | None = None  # what it takes to get a first sample
    samples: list[Sample] = field(default_factory=list)

    async def publish(self, sample: Sample) -> None:
        self.samples.append(sample)

    async def next_sample(self) -> Sample:
        count = len(self.samples)
        await self.end_period()
        await until(lambda: len(self.samples) > count)
        return self.samples[-1]

    async def answer(self, hand_back: str | None = None, offset: int = 0) -> bool:
        sample = self.samples[-1]["Cell1.Sample"] + offset
        return await self.backend.command("Cell1", Command(sample, LEVELS, hand_back))


@asynccontextmanager
async def simulated(_folder: Path) -> AsyncIterator[Rig]:
    clock = SteppedClock()
    yield Rig(SimulatedBackend(Twin(PLANT), clock), clock.step)


@asynccontextmanager
async def plc(protocol: str, folder: Path) -> AsyncIterator[Rig]:
    async with wired(PLANT, protocol, folder) as wiring:
        yield Rig(wiring.backend, wiring.tick, wiring.tick)


BACKENDS = {"simulated": simulated} | {name: partial(plc, name) for name in PROTOCOLS}


@pytest.fixture(params=BACKENDS)
async def rig(request: pytest.FixtureRequest, tmp_path: Path) -> AsyncIterator[Rig]:
    async with BACKENDS[request.param](tmp_path) as rig, running(rig.backend.run(rig.publish)):
        if rig.start:
            await rig.start()
        await until(lambda: rig.samples)
        await rig.backend.write(SIGNALS["Cell1.Mode"], Mode.Mpc)
        yield rig


async def test_each_sample_has_every_plant_signal_and_counts_on(rig):
    first, second = rig.samples[0], await rig.next_sample()
    expected = {key for key, signal in SIGNALS.items() if signal.writer is not Writer.CONTROLLER}
    expected -= {key for key, signal in SIGNALS.items() if signal.default is not None}
    assert set(first) == set(second) == expected
    assert second["Cell1.Sample"] == first["Cell1.Sample"] + 1


async def test_a_command_takes_effect_at_the_next_sample_in_its_cell_only(rig):
    assert await rig.answer()
    sample = await rig.next_sample()
    assert sample[f"{PUMP}.Actual"] == 120
    assert (sample["Cell1.ActiveMode"], sample["Cell2.ActiveMode"]) == (Mode.Mpc, Mode.Local)


@pytest.mark.parametrize("offset", [-1, 1])
async def test_a_command_for_another_sample_is_dropped(rig, offset):
    await rig.next_sample()
    assert not await rig.answer(offset=offset)
    assert (await rig.next_sample())["Cell1.ActiveMode"] == Mode.Local


async def test_silence_sheds_control(rig):
    await rig.answer()
    await rig.next_sample()
    active = [(await rig.next_sample())["Cell1.ActiveMode"] for _ in range(WATCHDOG_PERIODS)]
    assert active == [Mode.Mpc, Mode.Mpc, Mode.Local]


async def test_a_hand_back_sheds_at_the_next_sample(rig):
    await rig.answer()
    await rig.next_sample()
    await rig.answer(hand_back="sensor lost")
    sample = await rig.next_sample()
    assert sample["Cell1.ActiveMode"] == Mode.Local
    assert "sensor lost" in sample["Cell1.Reason"]


async def test_an_operator_write_reads_back_at_once_and_beats_a_pending_command(rig):
    await rig.answer()
    assert (await rig.backend.write(SIGNALS["Cell1.Mode"], Mode.Manual))["Cell1.Mode"] == 1
    assert (await rig.backend.write(SIGNALS[f"{PUMP}.Setpoint"], 100.0))[f"{PUMP}.Setpoint"] == 100
    assert (await rig.next_sample())[f"{PUMP}.Actual"] == 100


async def test_limits_and_availability_are_kept_and_the_plant_sums_its_cells(rig):
    written = {"Plant.PowerLimit": 60.0, "Cell1.PowerLimit": 27.5, f"{PUMP}.Available": False}
    for key, value in written.items():
        assert (await rig.backend.write(SIGNALS[key], float(value)))[key] == value
    sample = await rig.next_sample()
    assert {key: sample[key] for key in written} == written
    assert (sample["Cell2.PowerLimit"], sample["Cell2.Coolant.Pump.Available"]) == (0, True)
    assert sample["Plant.Power"] == pytest.approx(sample["Cell1.Power"] + sample["Cell2.Power"])


@pytest.mark.parametrize("protocol", PROTOCOLS)
async def test_a_plc_says_which_actuator_is_out_of_service_and_how_long_it_ran(protocol, tmp_path):
    async with wired(PLANT, protocol, tmp_path) as wiring:
        rig, drive = Rig(wiring.backend, wiring.tick), wiring.plc.twin.cells["Cell1"].drives[PUMP]
        drive.available, drive.running_periods = False, 3600 * 1234
        async with running(rig.backend.run(rig.publish)):
            sample = await rig.next_sample()
            assert sample[f"{PUMP}.Available"] is False
            assert sample[f"{PUMP}.RunningHours"] == pytest.approx(1234)
            overruled = await rig.backend.write(SIGNALS[f"{PUMP}.Available"], 1.0)
            assert overruled[f"{PUMP}.Available"] is False
