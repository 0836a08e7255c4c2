"""Who drives a cell: modes, the controller's commands and the watchdog."""

import pytest
from model_plants import COMPRESSOR, PUMP, air, compressor, coolant, plant, run, steady

from twin.handover import Command, Mode
from twin.plantfile import load_plant
from twin.simulator import Twin

ACTUAL = f"{COMPRESSOR}.Actual"


def command(twin, setpoints, hand_back=None):
    """Answer the present sample, and return the next."""
    handover = twin.cells["C"].handover
    assert handover.offer(Command(handover.sample, setpoints, hand_back))
    twin.advance()
    return twin.read()


@pytest.fixture
def twin():
    return Twin(plant(air=air(volume_l=1e4)))


def test_the_switches_drive_until_the_first_command_which_acts_at_the_next_sample(twin):
    assert run(twin, 5)["C.ActiveMode"] == [Mode.Local] * 6
    assert twin.cells["C"].handover.offer(Command(5, {COMPRESSOR: 1}))
    seen = run(twin, 1)
    assert seen[ACTUAL] == [0, 1]
    assert seen["C.ActiveMode"] == [Mode.Local, Mode.Mpc]


def test_three_silent_periods_shed_to_local_and_a_command_resumes(twin):
    command(twin, {COMPRESSOR: 1})
    seen = run(twin, 3)
    assert seen["C.ActiveMode"] == [Mode.Mpc, Mode.Mpc, Mode.Mpc, Mode.Local]
    assert seen["C.Mode"] == [Mode.Mpc] * 4
    assert "watchdog" in seen["C.Reason"][-1]
    assert command(twin, {COMPRESSOR: 0})["C.ActiveMode"] == Mode.Mpc


def test_each_command_starts_the_count_again(twin):
    for _ in range(3):
        command(twin, {COMPRESSOR: 0})
        assert run(twin, 2)["C.ActiveMode"] == [Mode.Mpc] * 3


def test_a_heartbeat_without_setpoints_does_not_feed_the_watchdog(twin):
    command(twin, {COMPRESSOR: 1})
    assert [command(twin, {})["C.ActiveMode"] for _ in range(3)][-1] == Mode.Local


@pytest.mark.parametrize("sample", [0, 2])
def test_a_command_for_another_sample_is_dropped(twin, sample):
    twin.advance()
    assert not twin.cells["C"].handover.offer(Command(sample, {COMPRESSOR: 1}))
    assert run(twin, 3)[ACTUAL] == [0] * 4


def test_handing_back_acts_at_once_and_ignores_the_setpoints(twin):
    command(twin, {COMPRESSOR: 0})
    now = command(twin, {COMPRESSOR: 1}, hand_back="sensor fault")
    assert (now["C.ActiveMode"], now[ACTUAL]) == (Mode.Local, 0)
    assert "sensor fault" in now["C.Reason"]


@pytest.mark.parametrize(("bar", "last_command"), [(7.7, 1), (6.2, 0)])
def test_outside_its_band_a_switch_acts_in_the_first_silent_period(bar, last_command):
    twin = Twin(plant(air=air(initial_bar=bar, volume_l=1e4)))
    assert command(twin, {COMPRESSOR: last_command})[ACTUAL] == last_command
    seen = run(twin, 1)
    assert (seen["C.ActiveMode"][-1], seen[ACTUAL][-1]) == (Mode.Mpc, 1 - last_command)


def test_inside_its_band_a_pump_keeps_its_level_until_the_watchdog_sheds():
    twin = Twin(plant(coolant=coolant()))
    command(twin, {PUMP: 1})
    assert run(twin, 3)[f"{PUMP}.Actual"] == [1, 1, 1, 2]


@pytest.mark.parametrize("mode", [Mode.Local, Mode.Manual])
def test_an_operator_overrules_a_command_that_is_already_waiting(twin, mode):
    command(twin, {COMPRESSOR: 0})
    cell = twin.cells["C"]
    cell.handover.offer(Command(1, {COMPRESSOR: 1}))
    cell.select(mode)
    seen = run(twin, 5)
    assert seen[ACTUAL] == [0] * 6
    assert seen["C.ActiveMode"][1:] == [mode] * 5


def test_manual_starts_from_the_level_in_force_and_not_from_a_held_command():
    twin = Twin(plant(air=air(compressor(min_on_s=3), volume_l=1e4)))
    command(twin, {COMPRESSOR: 1})
    command(twin, {COMPRESSOR: 0})
    twin.cells["C"].select(Mode.Manual)
    assert run(twin, 6)[ACTUAL] == [1] * 7


def test_the_switches_rest_in_manual_and_drive_when_mpc_has_no_controller():
    twin = Twin(plant(steady(air_l_min=300), air=air(initial_bar=6.1)), Mode.Manual)
    assert run(twin, 4)[ACTUAL] == [0] * 5
    twin.cells["C"].select(Mode.Mpc)
    seen = run(twin, 1)
    assert (seen["C.ActiveMode"][-1], seen[ACTUAL][-1]) == (Mode.Local, 1)


def test_control_carries_on_when_the_sample_count_wraps(twin):
    twin.cells["C"].handover.sample = 2**32 - 1
    assert command(twin, {COMPRESSOR: 1})["C.Sample"] == 0
    assert command(twin, {COMPRESSOR: 0})[ACTUAL] == 0


def test_each_cell_has_its_own_watchdog():
    twin = Twin(load_plant("paper", copies=2))
    for sample in range(5):
        for name in ("Cell1", "Cell2") if sample == 0 else ("Cell2",):
            setpoints = dict.fromkeys(twin.cells[name].drives, 0)
            twin.cells[name].handover.offer(Command(sample, setpoints))
        twin.advance()
    now = twin.read()
    assert (now["Cell1.ActiveMode"], now["Cell2.ActiveMode"]) == (Mode.Local, Mode.Mpc)
