"""The verdict of `check`, against sums done by hand and against the twin."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from model_plants import air, compressor, coolant, machine, plant, pump, steady, tank

from twin.adequacy import assess
from twin.handover import Mode
from twin.joint_demand import JointDemand
from twin.simulator import Twin


def verdict(*machines, **supplies):
    (only,) = assess(plant(*machines, **supplies))
    return only


def burst(seconds, **keys):
    """Draws 10 L/s more than the compressor gives, from a stock of 200 L."""
    return machine((seconds, {"air_l_min": 1200}), (100 - seconds, {}), **keys)


def test_the_leak_at_the_lowest_pressure_counts_as_demand():
    leaky = air(leak_l_min=80.1325)  # 70.1325 L/min at 6 bar
    assert verdict(steady(air_l_min=529), air=leaky).adequate
    assert "Mean demand is 600.13" in verdict(steady(air_l_min=530), air=leaky).faults[0]


def test_a_peak_must_fit_in_the_stock():
    assert verdict(burst(20), air=air()).adequate
    assert "a peak takes 210 L from stock" in verdict(burst(21), air=air()).faults[0]


def test_staggering_two_machines_cures_their_joint_peak():
    assert not verdict(burst(15), burst(15, name="N"), air=air()).adequate
    assert verdict(burst(15), burst(15, name="N", offset_s=50), air=air()).adequate


def test_machines_that_drift_are_taken_in_their_worst_alignment():
    drifting = machine((15, {"air_l_min": 1200}), (85.001, {}), name="N", offset_s=50)
    found = verdict(burst(15), drifting, air=air())
    assert found.peak_demand_l_min == 2400
    assert float(found.faults[0].split(" takes ")[1].split()[0]) == pytest.approx(450, rel=1e-3)


@pytest.mark.parametrize(
    ("key", "fits", "too_much"),
    # At half load the stock of 200 L fills in 40 s and empties in 40 s.
    [("min_on_s", 40, 41), ("min_off_s", 40, 41), ("max_starts_per_hour", 45, 43)],
)
def test_dwell_times_must_fit_in_the_stock(key, fits, too_much):
    assert verdict(steady(air_l_min=300), air=air(compressor(**{key: fits}))).adequate
    assert key in verdict(steady(air_l_min=300), air=air(compressor(**{key: too_much}))).faults[0]


def test_a_spare_that_cannot_cycle_is_only_a_warning():
    found = verdict(steady(air_l_min=300), air=air(compressor(), compressor(name="S", min_on_s=99)))
    assert found.adequate
    assert "S: its shortest run" in found.warnings[0]


def test_coolant_on_its_way_back_is_missing_from_the_tanks():
    draw = steady(coolant_l_min=60)  # of 100 L in all, 20 L lie below min_m
    assert verdict(draw, coolant=coolant(return_delay_s=70)).stock_l == pytest.approx(10)
    assert "Raise initial_m" in verdict(draw, coolant=coolant(return_delay_s=81)).faults[0]


def test_coolant_that_fits_in_neither_tank_is_a_fault():
    full = coolant(clean_tank=tank(initial_m=0.9), dirty_tank=tank(initial_m=1.0))
    assert "only 180 L fit" in verdict(coolant=full).faults[0]


@pytest.mark.parametrize(
    ("supplies", "expected"),
    [
        ({"air": air(initial_bar=0)}, "initial_bar is 0, outside the limits"),
        ({"air": air(compressor(switch_bar=[6.5, 8.5]))}, "switch_bar is [6.5, 8.5]"),
        ({"air": air(compressor(switch_bar=[5.5, 7.5]))}, "switch_bar is [5.5, 7.5]"),
        ({"air": air(compressor(levels=[1, 0]))}, "the first of its levels is 1"),
        ({"coolant": coolant(pump(), dirty_tank=tank(min_m=0.4))}, "from 0.1 to 0.6 m"),
    ],
)
def test_a_doubtful_setting_is_a_warning(supplies, expected):
    found = verdict(**supplies)
    assert found.adequate
    assert [expected in warning for warning in found.warnings] == [True]


cycles = st.lists(st.tuples(st.integers(1, 4), st.integers(0, 20)), min_size=1, max_size=3)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(cycles, st.integers(0, 9)), min_size=1, max_size=2), st.floats(0, 5))
def test_joint_demand_equals_a_count_second_by_second(tools, spare):
    machines, drawn = [], np.zeros(400)
    for n, (cycle, offset_s) in enumerate(tools):
        phases = [(seconds, {"air_l_min": 60 * rate}) for seconds, rate in cycle]
        machines.append(machine(*phases, name=f"M{n}", offset_s=offset_s))
        rates = [rate for seconds, rate in cycle for _ in range(seconds)]
        drawn += [rates[(second + offset_s) % len(rates)] for second in range(len(drawn))]
    demand = JointDemand(plant(*machines, air=air()).cells[0].machines, "air")
    assert demand.peak == pytest.approx(drawn.max())
    windows = np.convolve(drawn, np.ones(5), "valid")
    least, most = demand.extremes(np.array([5.0]))
    assert (least[0], most[0]) == pytest.approx((windows.min(), windows.max()), abs=1e-6)
    behind = worst = 0.0
    for litres in drawn:
        behind = max(0.0, behind + litres - demand.mean - spare)
        worst = max(worst, behind)
    assert demand.shortfall(demand.mean + spare) == pytest.approx(worst, abs=1e-6)


@pytest.mark.parametrize(("seconds", "adequate"), [(15, True), (21, False)])
def test_the_twin_agrees_with_the_verdict(seconds, adequate):
    eager = compressor(switch_bar=[7.8, 7.85])
    line = plant(burst(seconds), air=air(eager, initial_bar=7.8))
    twin = Twin(line, Mode.Local)
    for _ in range(250):
        twin.advance()
    assert assess(line)[0].adequate == (twin.violation_s == 0) == adequate
