"""Air, coolant and pump hydraulics, against closed forms and conservation laws."""

import math

import numpy as np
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

from twin.plantfile import load_plant

quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)


@pytest.mark.parametrize("celsius", [-10, 20, 60])
def test_pressure_follows_the_ideal_gas_law(celsius):
    line = plant(air=air(volume_l=500, temperature_c=celsius))
    pressure = run(manual(line, {COMPRESSOR: 1}), 11)[PRESSURE]
    moles = 1e5 * 0.1 / (8.314 * 293.15)  # ten seconds deliver 0.1 m³ at 1 bar and 20 °C
    assert pressure[-1] - 7 == pytest.approx(moles * 8.314 * (celsius + 273.15) / 0.5 / 1e5)


@pytest.mark.parametrize(("step_s", "tolerance"), [(0.1, 1e-3), (0.01, 1e-4)])
def test_a_leak_empties_the_receiver_exponentially(step_s, tolerance):
    line = plant(air=air(leak_l_min=480), control={"step_s": step_s})
    tau_s = 60 * 100 * 8.01325 / 480
    absolute = np.array(run(manual(line), 100)[PRESSURE]) + 1.01325
    assert absolute == pytest.approx(8.01325 * np.exp(-np.arange(101) / tau_s), rel=tolerance)


def test_pressure_settles_where_the_leak_takes_what_is_left():
    line = plant(steady(air_l_min=100), air=air(volume_l=10, leak_l_min=600))
    settled = run(manual(line, {COMPRESSOR: 1}), 200)[PRESSURE][-1]
    assert settled == pytest.approx(8.01325 * 500 / 600 - 1.01325)


def test_a_phase_shorter_than_a_step_draws_its_exact_amount():
    puff = machine((0.03, {"air_l_min": 2000}), (0.67, {}), offset_s=0.25)
    assert run(manual(plant(puff, air=air())), 7)[PRESSURE][-1] == pytest.approx(7 - 10 * 0.01)


def test_a_stopped_machine_draws_nothing_and_resumes_where_it_stopped():
    twin = manual(plant(steady(air_l_min=60, power_kw=2), air=air()))
    tool = twin.cells["C"].machines["C.Machines.M"]
    run(twin, 3)
    tool.running = False
    stopped = run(twin, 5)
    assert stopped[PRESSURE] == pytest.approx([6.97] * 6)
    assert stopped["C.Power"][1:] == [0] * 5
    tool.running = True
    assert run(twin, 8)["C.Machines.M.CyclePosition"] == [3, 4, 5, 6, 7, 8, 9, 0, 1]


def test_coolant_reaches_the_dirty_tank_after_the_delay():
    loop = coolant(return_delay_s=2.5, dirty_tank=tank(area_m2=0.2))
    seen = run(manual(plant(steady(coolant_l_min=60), coolant=loop)), 6)
    assert seen[CLEAN] == pytest.approx([0.5 - 0.01 * t for t in range(7)])
    assert seen[DIRTY] == pytest.approx([0.5 + 0.005 * max(0, t - 2.5) for t in range(7)])


def test_an_empty_store_stays_at_zero_and_returns_only_what_it_held():
    line = plant(steady(air_l_min=6000, coolant_l_min=600), air=air(), coolant=coolant())
    seen = run(manual(line), 12)
    assert min(seen[PRESSURE]) == min(seen[CLEAN]) == 0
    assert seen[DIRTY][-1] == pytest.approx(1.0)


def test_violations_are_counted_by_the_step_and_once_for_all_stores():
    # Pressure passes 6 bar at 9.55 s, and the clean tank passes 0.1 m at 10 s.
    draw = steady(air_l_min=600, coolant_l_min=240)
    twin = manual(plant(draw, air=air(initial_bar=6.955), coolant=coolant()))
    run(twin, 12)
    assert twin.violation_s == 2.5


@pytest.mark.parametrize("density", [850, 1000])
def test_hydraulic_power_is_the_efficient_share_of_electric_power(density):
    hydraulics = {"efficiency": 0.6, "pressure_rise_kpa": 300, "friction_head_m": 12}
    worked = pump(flow_l_min=None, power_kw=[0.1, 1, 2], hydraulics=hydraulics)
    line = plant(coolant=coolant(worked, density_kg_m3=density))
    clean = run(manual(line, {PUMP: 2}), 2)[CLEAN]
    assert clean[1] == 0.5  # standby power moves nothing
    flow_m3_s = (clean[2] - clean[1]) * 0.1
    assert flow_m3_s * (300e3 + density * 9.81 * 12) == pytest.approx(0.6 * 2000)


def test_the_pump_of_the_paper_plant_gives_60_72_and_84_litres_a_minute():
    flows = load_plant("paper").cells[0].coolant.pumps[0].flows_l_min(1000)
    assert flows == pytest.approx([0, 60, 72, 84], rel=1e-3)


phases = st.lists(st.tuples(st.floats(0.01, 9), st.floats(0, 900)), min_size=1, max_size=4)


def drawn_l(cycle, start_s, end_s):
    """What a cycle draws between two times, found by walking its phases."""
    litres = at_s = 0.0
    while at_s < end_s:
        for seconds, l_min in cycle:
            litres += max(0, min(at_s + seconds, end_s) - max(at_s, start_s)) * l_min / 60
            at_s += seconds
    return litres


@quick
@given(phases, st.floats(0, 20), st.floats(0, 300), st.lists(st.integers(0, 1), min_size=5))
def test_air_is_conserved(cycle, offset_s, leak_l_min, commands):
    tool = machine(*((s, {"air_l_min": rate}) for s, rate in cycle), offset_s=offset_s)
    receiver = air(compressor(min_on_s=2), volume_l=2000, leak_l_min=leak_l_min)
    twin = manual(plant(tool, air=receiver))
    delivered_l = leaked_l = 0.0
    for level in commands:
        twin.cells["C"].ask(COMPRESSOR, level)
        seen = run(twin, 1)
        delivered_l += 10 * seen[f"{COMPRESSOR}.Actual"][0]
        leaked_l += leak_l_min / 60 * (np.mean(seen[PRESSURE]) + 1.01325) / 8.01325
    used_l = drawn_l(cycle, offset_s, offset_s + len(commands))
    gained_l = 2000 * (twin.read()[PRESSURE] - 7)
    # The leak is summed here from one reading a second, which is good to a thousandth.
    tolerance_l = 1e-5 + 1e-3 * leaked_l
    assert gained_l == pytest.approx(delivered_l - used_l - leaked_l, abs=tolerance_l)


@quick
@given(
    phases,
    st.tuples(st.floats(0, 1), st.floats(0, 1)),
    st.floats(0, 8),
    st.lists(st.integers(0, 2), min_size=10, max_size=40),
)
def test_coolant_is_conserved_even_when_a_tank_runs_dry(cycle, initial_m, delay_s, commands):
    tanks = {
        "clean_tank": tank(area_m2=0.01, initial_m=initial_m[0]),
        "dirty_tank": tank(area_m2=0.02, initial_m=initial_m[1]),
    }
    tool = machine(*((s, {"coolant_l_min": rate}) for s, rate in cycle))
    twin = manual(plant(tool, coolant=coolant(return_delay_s=delay_s, **tanks)))
    cell, total_l = twin.cells["C"], 10 * initial_m[0] + 20 * initial_m[1]
    for level in commands:
        cell.ask(PUMP, level)
        twin.advance()
        now = twin.read()
        assert min(now[CLEAN], now[DIRTY]) >= 0
        assert 10 * now[CLEAN] + 20 * now[DIRTY] <= total_l + 1e-9
    cell.machines["C.Machines.M"].running = False
    drained = run(twin, math.ceil(delay_s))
    assert 10 * drained[CLEAN][-1] + 20 * drained[DIRTY][-1] == pytest.approx(total_l, abs=1e-9)
