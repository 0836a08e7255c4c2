"""Power and energy, against closed forms and SciPy's simulation of the same model."""

import math

import numpy as np
import pytest
from model_plants import COMPRESSOR, air, compressor, machine, manual, plant, run
from scipy.signal import dlsim

from twin.handover import Mode
from twin.plantfile import load_plant
from twin.power import PowerModel
from twin.simulator import Twin

POWER, ENERGY = f"{COMPRESSOR}.Power", f"{COMPRESSOR}.Energy"
MODEL = {"step_s": 0.1, "a": [[0.9, 0.2], [-0.2, 0.8]], "b": [0.1, 0.2], "c": [1, 0.5], "d": 0.3}


def loaded(**keys):
    """A compressor that loads at 1 s, into a receiver too large to fill."""
    return manual(plant(air=air(compressor(**keys), volume_l=1e5)), {COMPRESSOR: 1})


@pytest.mark.parametrize("lag_s", [0.02, 1.5, 30])
def test_a_lag_draws_the_energy_of_its_continuous_step_response(lag_s):
    energy_kj = 3600 * np.array(run(loaded(power_kw=[2, 5], power_lag_s=lag_s), 9)[ENERGY])
    exact = [2 * (t + 1) + 3 * (t - lag_s * (1 - math.exp(-t / lag_s))) for t in range(9)]
    assert energy_kj[1:] == pytest.approx(exact)


def test_a_lag_delays_energy_and_loses_none():
    twin = loaded(power_lag_s=1.5)
    run(twin, 4)
    twin.cells["C"].ask(COMPRESSOR, 0)
    assert 3600 * run(twin, 40)[ENERGY][-1] == pytest.approx(4 * 5)


def test_a_state_space_model_matches_scipy():
    system = (MODEL["a"], np.c_[MODEL["b"]], [MODEL["c"]], [[MODEL["d"]]], 0.1)
    response = dlsim(system, np.ones(600))[1].ravel()
    twin = loaded(power_model=MODEL)
    assert run(twin, 7)[POWER][2:] == pytest.approx(5 * response[:60].reshape(6, 10).mean(axis=1))
    model = PowerModel.of(twin.plant.cells[0].air.compressors[0], 0.1)
    assert model.step_response(600) == pytest.approx(response)
    assert model.gain == pytest.approx(response[-1])


def test_power_rises_with_pressure_only_while_on():
    rising = compressor(power_kw=[2, 5], rated_bar=6, power_rise_per_bar=0.07)
    power = run(manual(plant(air=air(rising)), {COMPRESSOR: 1}), 3)[POWER]
    assert power == pytest.approx([2, 2, 5 * (1 + 0.07 * 1.05), 5 * (1 + 0.07 * 1.15)])


def test_a_start_adds_energy_and_no_power():
    seen = run(loaded(start_kj=18), 3)
    assert seen[POWER] == pytest.approx([0, 0, 5, 5])
    assert 3600 * np.array(seen[ENERGY]) == pytest.approx([0, 18, 23, 28])


def test_a_machine_reports_its_mean_power_over_each_period():
    tool = machine((1.25, {"power_kw": 8}), (1.75, {"power_kw": 4}))
    twin = manual(plant(tool, air=air()))
    assert run(twin, 4)["C.Machines.M.Power"][1:] == pytest.approx([8, 5, 4, 8])
    assert twin.peak_kw == pytest.approx(8)


def test_the_energy_of_a_cell_is_its_power_over_time_plus_its_starts():
    seen = run(Twin(load_plant("workshop"), Mode.Local), 200)
    loads, pumps = seen["Cell1.Air.Compressor.Starts"][-1], seen["Cell1.Coolant.Pump.Starts"][-1]
    assert min(loads, pumps) > 0
    expected_kj = sum(seen["Cell1.Power"][1:]) + 15 * loads + 0.8 * pumps
    assert 3600 * seen["Cell1.Energy"][-1] == pytest.approx(expected_kj)
