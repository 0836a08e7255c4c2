"""The interlocks, which hold whoever commands, and the local switches."""

from itertools import groupby, pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from model_plants import (
    CLEAN,
    COMPRESSOR,
    DIRTY,
    PRESSURE,
    PUMP,
    air,
    compressor,
    coolant,
    machine,
    manual,
    plant,
    pump,
    run,
    steady,
    tank,
)

from twin.handover import Command, Mode
from twin.plantfile import BUILT_INS, load_plant
from twin.simulator import Twin

ACTUAL = f"{COMPRESSOR}.Actual"


def obeyed(twin, actuator, commands):
    """The level in force after each command."""
    levels = []
    for level in commands:
        twin.cells["C"].ask(actuator, level)
        twin.advance()
        levels.append(twin.read()[f"{actuator}.Actual"])
    return levels


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.sampled_from(Mode), st.integers(0, 1)), min_size=30, max_size=60),
    st.tuples(st.floats(0, 4), st.floats(0, 4), st.floats(0.5, 9)),
    st.sampled_from([0.5, 1, 2]),
)
def test_no_mode_and_no_command_shortens_a_dwell_time(commands, dwell_s, period_s):
    on_s, off_s, apart_s = dwell_s
    keys = {"min_on_s": on_s, "min_off_s": off_s, "max_starts_per_hour": 3600 / apart_s}
    receiver = air(compressor(switch_bar=[6.95, 7.05], **keys), max_bar=100)
    twin = Twin(plant(steady(air_l_min=300), air=receiver, control={"period_s": period_s}))
    cell, levels = twin.cells["C"], [0]
    for mode, level in commands:
        cell.select(mode)
        if mode is Mode.Manual:
            cell.ask(COMPRESSOR, level)
        cell.handover.offer(Command(cell.handover.sample, {COMPRESSOR: level}))
        twin.advance()
        levels.append(twin.read()[ACTUAL])
    spells = [(level, len(list(spell)) * period_s) for level, spell in groupby(levels)]
    for level, seconds in spells[1:-1]:
        assert seconds >= (on_s if level else off_s) - 1e-6
    starts = [n for n, pair in enumerate(pairwise(levels)) if pair == (0, 1)]
    assert all((b - a) * period_s >= apart_s - 1e-6 for a, b in pairwise(starts))
    assert twin.read()[f"{COMPRESSOR}.Starts"] == len(starts)


def test_a_dwell_time_holds_no_longer_than_it_must():
    twin = manual(plant(air=air(compressor(min_on_s=2.5, min_off_s=2))))
    assert obeyed(twin, COMPRESSOR, [1, 0, 0, 0, 1, 1]) == [1, 1, 1, 0, 0, 1]


def test_starts_per_hour_are_a_least_time_from_start_to_start():
    twin = manual(plant(air=air(compressor(max_starts_per_hour=720))))
    assert obeyed(twin, COMPRESSOR, [1, 0, 1]) == [1, 0, 0]
    assert twin.read()[f"{COMPRESSOR}.StartLock"] == twin.read()[f"{COMPRESSOR}.Hold"] == 3
    assert obeyed(twin, COMPRESSOR, [1, 1, 1]) == [0, 0, 1]


def test_a_running_pump_may_change_level_within_min_on_and_that_is_no_start():
    twin = manual(plant(coolant=coolant(pump(min_on_s=4))))
    assert obeyed(twin, PUMP, [1, 2, 0, 1, 0]) == [1, 2, 2, 1, 0]
    assert twin.read()[f"{PUMP}.Starts"] == 1


def test_a_compressor_trips_within_a_step_of_max_bar_even_inside_min_on():
    line = plant(air=air(compressor(min_on_s=60), initial_bar=7.755))
    seen = run(manual(line, {COMPRESSOR: 1}), 6)
    assert seen[ACTUAL] == [0, 1, 1, 1, 0, 0, 0]
    assert max(seen[PRESSURE]) == pytest.approx(8.005)
    assert seen[f"{COMPRESSOR}.Setpoint"][-1] == 1


def test_a_tripped_compressor_rests_for_min_off():
    receiver = air(compressor(min_off_s=4), initial_bar=7.97)
    seen = run(manual(plant(steady(air_l_min=6), air=receiver), {COMPRESSOR: 1}), 40)
    rests = [len(list(spell)) for level, spell in groupby(seen[ACTUAL]) if not level]
    assert max(seen[PRESSURE]) <= 8.01
    assert min(rests[1:-1]) >= 4


def test_a_pump_stops_at_a_full_tank():
    loop = coolant(pump(min_on_s=60), clean_tank=tank(initial_m=0.8755))
    seen = run(manual(plant(coolant=loop), {PUMP: 1}), 6)
    assert seen[f"{PUMP}.Actual"] == [0, 1, 1, 1, 0, 0, 0]
    assert max(seen[CLEAN]) == pytest.approx(0.9005)


@pytest.mark.parametrize("initial_m", [0.025, 0.0213, 0.02777, 0.0299])
def test_a_pump_stops_at_an_empty_tank(initial_m):
    loop = coolant(pump(min_on_s=60), dirty_tank=tank(area_m2=0.1, initial_m=initial_m))
    seen = run(manual(plant(coolant=loop), {PUMP: 1}), 6)
    assert seen[f"{PUMP}.Actual"] == [0, 1, 1, 1, 0, 0, 0]
    assert (seen[CLEAN][-1], seen[DIRTY][-1]) == pytest.approx((0.5 + initial_m, 0))


def test_a_pump_that_outruns_the_return_flow_does_not_run_dry():
    loop = coolant(pump(min_on_s=60, min_off_s=5), dirty_tank=tank(initial_m=0.01))
    seen = run(manual(plant(steady(coolant_l_min=6), coolant=loop), {PUMP: 1}), 6)
    assert seen[f"{PUMP}.Actual"] == [0, 1, 1, 0, 0, 0, 0]


def test_reaching_max_bar_between_two_samples_trips_the_compressor():
    late_draw = machine((1.8, {}), (0.2, {"air_l_min": 1200}))
    receiver = air(compressor(min_on_s=60), initial_bar=7.955)
    seen = run(manual(plant(late_draw, air=receiver), {COMPRESSOR: 1}), 2)
    assert max(seen[PRESSURE]) < 8
    assert seen[ACTUAL] == [0, 1, 0]


def test_a_switch_turns_on_below_its_band_and_off_above_it():
    seen = run(Twin(plant(steady(air_l_min=240), air=air()), Mode.Local), 150)
    assert seen[f"{COMPRESSOR}.Starts"][-1] == 3
    for (before, after), bar in zip(pairwise(seen[ACTUAL]), seen[PRESSURE][1:], strict=True):
        assert after == (1 if bar <= 6.25 else 0 if bar >= 7.55 else before)


def test_a_switch_runs_the_level_with_most_flow_wherever_it_is_listed():
    unordered = pump(levels=[0, 7, 9], flow_l_min=[0, 120, 60])
    line = plant(coolant=coolant(unordered, clean_tank=tank(initial_m=0.2)))
    assert Twin(line, Mode.Local).read()[f"{PUMP}.Actual"] == 7


@pytest.mark.parametrize("name", BUILT_INS)
def test_the_switches_alone_keep_each_built_in_plant_within_its_limits(name):
    twin = Twin(load_plant(name), Mode.Local)
    for _ in range(1800):
        twin.advance()
    assert twin.violation_s == 0
