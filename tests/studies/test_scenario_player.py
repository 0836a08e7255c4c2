"""What each kind of event does to the twin, and to what is measured."""

import statistics

import pytest

from twin.handover import Mode
from twin.plantfile import load_plant
from twin.scenario import parse_scenario
from twin.scenario_player import Player
from twin.scenario_targets import effects_of
from twin.simulator import Twin

MILL, PRESSURE = "Cell1.Machines.Mill", "Cell1.Air.Pressure"
CYCLE_AIR_L = (5280 + 4960 + 5020) / 60  # the three machines' 28 s, from the plant file


def play(periods, *events, seed=0):
    """The true samples, the measured ones, and the physics of air and of coolant at the end."""
    plant = load_plant("paper")
    listed = ", ".join(f"{{ {event} }}" for event in events)
    scenario = parse_scenario(f"format = 1\nseed = {seed}\nevents = [{listed}]")
    twin = Twin(plant, Mode.Local)
    player, true, measured = Player(effects_of(scenario, plant), twin), [], []
    for period in range(periods):
        player.play(period)
        true.append(twin.read())
        measured.append(player.measure(true[-1]))
        twin.advance()
    return true, measured, *twin.cells["Cell1"].supplies


def stopped(samples):
    return [time for time, sample in enumerate(samples) if not sample[f"{MILL}.Running"]]


def column(samples, key=PRESSURE):
    return [sample[key] for sample in samples]


def test_an_event_acts_in_the_period_that_begins_at_its_time():
    true, *_ = play(7, 'kind = "stop", target = "*.Mill", at = 2, duration = 3')
    assert stopped(true) == [2, 3, 4]
    assert column(true, f"{MILL}.CyclePosition") == [0, 1, 2, 2, 2, 2, 3]


def test_an_event_between_samples_waits_for_the_next_and_lasts_a_period():
    true, *_ = play(5, 'kind = "stop", target = "*.Mill", at = 1.2, duration = 0.1')
    assert stopped(true) == [2]


def test_an_event_repeats_as_often_as_asked():
    event = 'kind = "stop", target = "*.Mill", at = 1, duration = 2, every = 5'
    assert stopped(play(18, event)[0]) == [1, 2, 6, 7, 11, 12, 16, 17]
    assert stopped(play(18, f"{event}, times = 2")[0]) == [1, 2, 6, 7]


def test_a_machine_stays_stopped_until_its_last_stop_ends_or_it_is_restarted():
    long = 'kind = "stop", target = "*", at = 1, duration = 5'
    short = 'kind = "stop", target = "*", at = 2, duration = 1'
    assert stopped(play(8, long, short)[0]) == [1, 2, 3, 4, 5]
    assert stopped(play(8, long, 'kind = "restart", target = "*", at = 4')[0]) == [1, 2, 3]


def test_the_latest_pace_holds_and_the_one_before_returns():
    slow = 'kind = "pace", target = "*", factor = 0.5'
    fast = 'kind = "pace", target = "*", factor = 2, at = 1, duration = 2'
    assert column(play(5, slow, fast)[0], f"{MILL}.CyclePosition") == [0, 0.5, 2.5, 4.5, 5]


def test_demand_changes_for_one_medium_only():
    *_, air, coolant = play(28, 'kind = "demand", target = "*", factor = 0, medium = "coolant"')
    assert (air.drawn_l, coolant.drawn_l) == (pytest.approx(CYCLE_AIR_L), 0)
    *_, air, _ = play(28, 'kind = "demand", target = "*", factor = 1.5')
    assert air.drawn_l == pytest.approx(1.5 * CYCLE_AIR_L)


def test_leaks_add_up_and_end():
    leak = 'kind = "leak", target = "*.Coolant", flow_l_min = 6'
    *_, air, coolant = play(20, leak, f"{leak}, at = 5, duration = 10")
    assert (air.leaked_l, coolant.leaked_l) == (0, pytest.approx(3))


def test_a_worn_compressor_delivers_its_share():
    true, _, air, _ = play(40, 'kind = "delivery", target = "*.Compressor", factor = 0.75')
    on_s = sum(column(true, "Cell1.Air.Compressor.Actual"))
    assert on_s > 0
    assert air.delivered_l == pytest.approx(0.75 * 18 * on_s)


def test_noise_has_its_spread_and_follows_the_seed():
    event = 'kind = "noise", target = "*.Pressure", sigma = 0.02'
    true, measured, *_ = play(400, event)
    errors = [m - t for m, t in zip(column(measured), column(true), strict=True)]
    assert statistics.pstdev(errors, 0) == pytest.approx(0.02, rel=0.15)
    other_sensor = 'kind = "noise", target = "*Level", sigma = 1'
    assert column(play(9, other_sensor, event)[1]) == column(measured[:9])
    assert column(play(9, event, seed=1)[1]) != column(measured[:9])


def test_sensor_faults_change_the_reading_and_not_the_plant():
    on = 'target = "*.Pressure"'
    true, measured, *_ = play(
        9,
        f'kind = "bad", {on}, at = 1, duration = 1',
        f'kind = "frozen", {on}, at = 2, duration = 3',
        f'kind = "offset", {on}, at = 5, value = -0.5',
        f'kind = "fixed", {on}, at = 6, value = 25',
        f'kind = "repair", {on}, at = 8',
    )
    p = column(true)
    assert column(measured) == [p[0], None, p[2], p[2], p[2], p[5] - 0.5, 25, 25, p[8]]
    assert true == play(9, f'kind = "repair", {on}')[0]
