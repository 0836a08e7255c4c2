"""The PLC backend's own promises, one period at a time."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import dataclass

import pytest
from asyncua import Client, ua
from live_bench import free_url, running, until
from plc_loop.plc_rig import Wiring, wired

from opcua_server.backends.plc.handshake import LAST_SAMPLE, State
from opcua_server.emulator.opcua import MAX_SESSIONS, opcua_map, serving_opcua
from opcua_server.emulator.plc import EmulatedPlc
from opcua_server.endpoint import Endpoint
from opcua_server.written import RefusedError
from twin.errors import InputError
from twin.handover import Command, Mode
from twin.plantfile import built_in_text, load_plant, parse_plant
from twin.signals import signal_table
from twin.simulator import Twin

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")

PLANT = load_plant("workshop")
SIGNALS = signal_table(PLANT)
COMPRESSOR, PUMP = "Cell1.Air.Compressor", "Cell1.Coolant.Pump"
LEVELS = {COMPRESSOR: 1.0, PUMP: 120.0}


@dataclass
class Loop:
    wiring: Wiring
    values: dict
    task: asyncio.Task

    @property
    def block(self):
        return self.wiring.plc.blocks["Cell1"]

    @property
    def written(self):
        plc = self.wiring.plc
        return {key: plc.memory[key] for key, v in plc.variables.items() if v.written}

    async def select(self, mode):
        self.values.update(await self.wiring.backend.write(SIGNALS["Cell1.Mode"], mode))

    async def step(self, levels=None, meddle=lambda: None):
        if levels:
            command = Command(self.values["Cell1.Sample"], levels)
            assert await self.wiring.backend.command("Cell1", command)
        before = self.values.get("Cell1.Sample")
        await self.wiring.tick(meddle)
        await until(lambda: self.values.get("Cell1.Sample") != before)

    async def take_over(self):
        await self.select(Mode.Mpc)
        await self.step(LEVELS)
        assert self.values["Cell1.ActiveMode"] == Mode.Mpc


@asynccontextmanager
async def looping(folder, plant=PLANT, edit=lambda tags: None):
    values = {}

    async def publish(sample):
        values.update(sample)

    async with (
        wired(plant, "modbus", folder, edit) as wiring,
        running(wiring.backend.run(publish)) as task,
    ):
        loop = Loop(wiring, values, task)
        await loop.step()
        yield loop


@pytest.fixture
async def loop(tmp_path):
    async with looping(tmp_path) as loop:
        yield loop


def without_locks(tags):
    for key in [key for key in tags if key.endswith(("Hold", "StartLock"))]:
        del tags[key]


async def test_it_starts_in_local_and_writes_nothing_whatever_the_controller_says(loop):
    for _ in range(3):
        await loop.step(LEVELS)
    assert loop.values["Cell1.Mode"] == loop.values["Cell1.ActiveMode"] == Mode.Local
    assert not any(loop.written.values())
    assert abs(loop.values["Cell1.Model.Residual.Air.Pressure"]) < 1e-4
    assert loop.values["Cell1.Machines.Mill.PowerEstimated"] is True
    assert loop.values[f"{COMPRESSOR}.PowerEstimated"] is False


async def test_commands_and_silences_move_the_plant_exactly_as_they_move_the_twin(loop):
    twin = Twin(PLANT)
    twin.advance()
    await loop.select(Mode.Mpc)
    off, overruled = {COMPRESSOR: 0.0, PUMP: 0.0}, False
    for period in range(40):
        levels = None if period % 3 else off if period < 25 else LEVELS
        if levels:
            twin.cells["Cell1"].handover.offer(Command(twin.periods, levels))
        twin.advance()
        await loop.step(levels)
        expected = twin.read()
        for key in ("Cell1.Air.Pressure", "Cell1.ActiveMode", f"{COMPRESSOR}.Actual"):
            assert loop.values[key] == pytest.approx(expected[key])
        overruled |= period < 25 and loop.values[f"{COMPRESSOR}.Actual"] == 1
    assert overruled, "the switch should have acted in a silent period"


async def test_after_a_shed_only_an_operator_brings_control_back(loop):
    await loop.take_over()
    for _ in range(3):
        await loop.step()
    for _ in range(3):
        await loop.step(LEVELS)
        assert loop.block.state is State.WATCHDOG
    assert loop.values["Cell1.Mode"] == Mode.Local
    assert "watchdog" in loop.values["Cell1.Reason"]
    await loop.take_over()


async def test_values_turn_bad_within_three_periods_of_the_last_heartbeat(loop):
    await loop.take_over()
    loop.wiring.clock.time += 2.9
    await until(lambda: loop.values["Cell1.Air.Pressure"] is None)
    good = {key for key, value in loop.values.items() if value is not None}
    ours = {f"Cell1.{name}" for name in ("Mode", "Reason", "Period", "Sample", "PowerLimit")}
    assert good == ours | {"Plant.PowerLimit"}
    with pytest.raises(RefusedError):
        await loop.select(Mode.Mpc)
    await loop.step()
    assert loop.values["Cell1.Air.Pressure"] is not None
    assert (loop.values["Cell1.Mode"], loop.block.state) == (Mode.Local, State.RELEASED)


@pytest.mark.parametrize("tag", ["Actual", "Setpoint"])
async def test_a_plc_that_does_not_follow_is_given_control_back(loop, tag):
    await loop.take_over()
    for _ in range(3):
        assert loop.values["Cell1.Mode"] == Mode.Mpc
        await loop.step(LEVELS, lambda: loop.wiring.plc.memory.update({f"{PUMP}.{tag}": 1}))
    assert f"does not follow: {PUMP}" in loop.values["Cell1.Reason"]
    await loop.step(LEVELS)
    assert loop.block.state is State.RELEASED


async def test_an_interlock_is_no_disobedience(loop):
    await loop.take_over()
    for _ in range(4):
        await loop.step({**LEVELS, COMPRESSOR: 0.0})
        assert loop.values[f"{COMPRESSOR}.Actual"] == 1
    assert loop.values["Cell1.Mode"] == Mode.Mpc


async def test_a_map_with_swapped_levels_moves_nothing(tmp_path):
    def swap(tags):
        levels = ((0, 0), (100, 2), (120, 1), (140, 3))
        tags[f"{PUMP}.Setpoint"] = tags[f"{PUMP}.Setpoint"].model_copy(update={"levels": levels})

    async with looping(tmp_path, edit=swap) as loop:
        await loop.select(Mode.Mpc)
        for _ in range(3):
            await loop.step(LEVELS)
        assert (loop.block.accepted, loop.values["Cell1.Mode"]) == (0, Mode.Local)
        assert "accepts no command" in loop.values["Cell1.Reason"]


async def test_a_withheld_permit_sheds_and_its_return_does_not_resume(loop):
    await loop.take_over()
    loop.block.permit = False
    await loop.step(LEVELS)
    with pytest.raises(RefusedError):
        await loop.select(Mode.Mpc)
    loop.block.permit = True
    await loop.step(LEVELS)
    await loop.step(LEVELS)
    assert loop.block.state is State.LOCAL


async def test_a_plc_with_another_period_cannot_be_driven(loop):
    await loop.step(meddle=lambda: loop.wiring.plc.memory.update({"Cell1.Plc.PeriodMs": 500}))
    assert "PeriodMs is 500" in loop.values["Cell1.Reason"]
    with pytest.raises(RefusedError):
        await loop.select(Mode.Manual)


async def test_control_goes_on_when_the_counter_wraps(loop):
    loop.block.sample = LAST_SAMPLE - 3
    await loop.step()
    await loop.take_over()
    for _ in range(4):
        sample = loop.values["Cell1.Sample"]
        await loop.step(LEVELS)
        assert (loop.values["Cell1.Sample"], loop.values["Cell1.Mode"]) == (sample + 1, Mode.Mpc)
    assert loop.block.accepted == 2


async def test_derived_locks_are_never_too_short_and_exact_before_control_is_taken(tmp_path):
    text = built_in_text("workshop")
    plant = parse_plant(text.replace("start_kj = 0.8", "start_kj = 0.8\nmax_starts_per_hour = 400"))
    async with looping(tmp_path, plant, without_locks) as loop:
        await loop.select(Mode.Mpc)
        driven = []
        for period in range(28):
            await loop.step({COMPRESSOR: float(period % 14 < 7), PUMP: 100.0 * (period % 5 < 2)})
            truth = loop.wiring.plc.twin.read()
            driven.append(loop.values["Cell1.ActiveMode"] == Mode.Mpc)
            for key in (f"{a}.{name}" for a in LEVELS for name in ("Hold", "StartLock", "Starts")):
                assert (
                    loop.values[key] == truth[key] if driven[-1] else loop.values[key] >= truth[key]
                )
        assert driven.index(True) == 9
        assert all(driven[9:])


async def test_manual_begins_without_a_bump_and_outlasts_the_watchdog(loop):
    await loop.take_over()
    await loop.select(Mode.Manual)
    for _ in range(5):
        await loop.step()
        assert (loop.values["Cell1.ActiveMode"], loop.values[f"{PUMP}.Actual"]) == (
            Mode.Manual,
            120,
        )


async def test_manual_that_has_to_wait_starts_from_the_levels_of_that_moment(tmp_path):
    text = built_in_text("workshop")
    plant = parse_plant(text.replace("start_kj = 0.8", "start_kj = 0.8\nmax_starts_per_hour = 10"))
    async with looping(tmp_path, plant, without_locks) as loop:
        await loop.select(Mode.Manual)
        assert loop.values[f"{COMPRESSOR}.Actual"] == 0
        with pytest.raises(RefusedError):  # or it would take effect minutes later
            await loop.wiring.backend.write(SIGNALS[f"{PUMP}.Setpoint"], 100.0)
        while loop.values["Cell1.ActiveMode"] == Mode.Local:
            in_force = {key: loop.values[f"{key}.Actual"] for key in LEVELS}
            await loop.step()
        assert in_force[COMPRESSOR] == 1, "the switch should have started it meanwhile"
        for _ in range(6):
            await loop.step()
        assert {key: loop.values[f"{key}.Actual"] for key in LEVELS} == in_force


async def test_a_setpoint_written_with_the_mode_outlasts_a_dropped_command(loop):
    await loop.select(Mode.Manual)
    await loop.wiring.backend.write(SIGNALS[f"{PUMP}.Setpoint"], 100.0)
    await loop.wiring.backend.flush()
    loop.wiring.plc.memory["Cell1.Plc.Check"] += 1
    await loop.step()
    assert loop.values["Cell1.ActiveMode"] == Mode.Local
    await loop.step()
    assert loop.values[f"{PUMP}.Actual"] == 100


async def test_a_clean_exit_hands_back_before_the_watchdog_would(loop):
    await loop.take_over()
    loop.task.cancel()
    await asyncio.wait([loop.task])
    loop.wiring.plc.tick()
    assert loop.block.state is State.RELEASED
    assert loop.values["Cell1.Air.Pressure"] is None


async def test_a_wrong_map_lists_every_bad_tag_and_makes_no_write(tmp_path):
    keys = (f"{PUMP}.Power", "Cell1.Air.Pressure")

    def misplace(tags):
        for number, key in enumerate(keys):
            tags[key] = tags[key].model_copy(update={"address": 900 + 10 * number})

    async with wired(PLANT, "modbus", tmp_path, misplace) as wiring:
        memory = dict(wiring.plc.memory)
        with pytest.raises(InputError) as error:
            await wiring.backend.run(lambda _: asyncio.sleep(0))
        assert all(key in str(error.value) for key in keys)
        assert wiring.plc.memory == memory


async def test_the_emulator_has_the_habits_of_a_real_plc():
    plc, endpoint = EmulatedPlc(PLANT), Endpoint.parse(free_url())
    assert opcua_map(plc, endpoint)[1]["Cell1.Plc.Take"].node == 's="Cell1"."Plc"."Take"'
    clients = [Client(endpoint.url, 90, 90) for _ in range(MAX_SESSIONS + 1)]
    async with serving_opcua(plc, endpoint, namespace_index=7):
        for client in clients[:-1]:
            await client.connect()
        with pytest.raises(ua.uaerrors.BadTooManySessions):
            await clients[-1].connect()
        node, one = clients[0].get_node('ns=7;s="Cell1"."Plc"."Take"'), ua.VariantType.Int16
        with pytest.raises(ua.uaerrors.BadWriteNotSupported):
            await node.write_value(1, one)  # asyncua adds a timestamp
        with pytest.raises(ua.uaerrors.BadTypeMismatch):
            await node.write_value(ua.DataValue(1.0))
        await node.write_value(ua.DataValue(ua.Variant(1, one)))
        assert plc.memory["Cell1.Plc.Take"] == 1
        for client in clients[:-1]:
            await client.disconnect()
