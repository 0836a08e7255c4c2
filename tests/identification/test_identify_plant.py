"""From a twin's trace to a plant file that the twin and the MPC then follow."""

from pathlib import Path

import numpy as np
import pytest
from closed_loop import closed_loop, edited
from identify_data import document, measured, run, switching, write_csv

from controller.estimation.power import PowerForecast
from twin.errors import InputError
from twin.handover import Mode
from twin.plantfile import built_in_text, load_plant, with_control
from twin.simulator import Twin
from twin.supply import supplies_of
from twin.trace import TraceWriter

COMPRESSOR, PUMP, MILL = "Cell1.Air.Compressor", "Cell1.Coolant.Pump", "Cell1.Machines.Mill"
# Three steps of delay, then half as much again at first, which decays.
INRUSH = """power_model = { step_s = 0.1, b = [1, 0, 0, 0], c = [0, 0, 1.5, -0.5], a = [
  [0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0.05, 0.95]] }"""
TRUE = edited(
    "workshop",
    ("[2.6, 8.6]", "[3.1, 9.4]"),
    ("power_lag_s = 0.4", INRUSH),
    ("[0, 0.55, 0.72, 0.95]", "[0.05, 0.9, 0.95, 0.7]"),
    ("power_lag_s = 0.3", "power_lag_s = 2.5"),
    ('name = "Mill"', 'name = "Mill"\npower_lag_s = 0.8'),
)


def driven(plant, periods, seed):
    """Samples under levels that are switched at random."""
    twin = Twin(plant, Mode.Manual)
    drives = twin.cells["Cell1"].drives
    compressor = switching(periods, (0, 1), seed)
    for levels in zip(compressor, switching(periods, range(4), seed), strict=True):
        for key, level in zip((COMPRESSOR, PUMP), levels, strict=True):
            drives[key].asked = level
        yield twin.read()
        twin.advance()


@pytest.fixture(scope="module")
def identified(tmp_path_factory):
    """A compressor, a pump and a machine, one after another; the last file and each one's JSON."""
    folder = tmp_path_factory.mktemp("identified")
    with (folder / "trace.csv").open("w", newline="") as file:
        writer = TraceWriter(file, TRUE)
        for time_s, sample in enumerate(driven(TRUE, 700, seed=1)):
            writer.write(time_s, sample)
    plant, documents = folder / "hall.toml", {}
    plant.write_text(built_in_text("workshop"), encoding="utf-8")
    for key, signal in ((COMPRESSOR, "Actual"), (PUMP, "Actual"), (MILL, "CyclePosition")):
        columns = ("--input", f"{key}.{signal}", "--output", f"{key}.Power")
        documents[key] = document(folder / "trace.csv", *columns, "--plant", plant)
        plant = Path(documents[key]["plant"]["file"])
    return plant, documents


def test_a_trace_gives_the_true_powers_lags_and_delay(identified):
    compressor, pump, mill = identified[1].values()
    assert compressor["plant"]["power_kw"] == pytest.approx([3.1, 9.4], rel=1e-3)
    assert compressor["delay_s"] == pytest.approx(0.3, abs=0.02)
    assert any("start_kj" in note for note in compressor["notes"])
    assert pump["plant"]["power_kw"] == pytest.approx([0.05, 0.9, 0.95, 0.7], abs=1e-3)
    assert mill["plant"]["power_kw"] == pytest.approx([1.8, 9.5, 2.4, 5.2, 1.5], rel=1e-3)
    for found, lag_s in ((pump, 2.5), (mill, 0.8)):
        assert found["time_constants_s"] == pytest.approx([lag_s], rel=1e-3)
        assert found["delay_s"] == 0


def test_the_old_file_and_its_comments_are_kept(identified):
    plant = identified[0]
    assert plant.with_name("hall.toml").read_text("utf-8") == built_in_text("workshop")
    assert "[3.1, 9.4]  # unloaded, loaded at rated_bar" in plant.read_text("utf-8")


def test_the_twin_then_draws_what_the_true_plant_does(identified):
    def powers(plant):
        keys = [f"{key}.Power" for key in (COMPRESSOR, PUMP, MILL)]
        return np.array([[sample[key] for key in keys] for sample in driven(plant, 200, seed=5)])

    true = powers(TRUE)
    assert np.abs(powers(load_plant(identified[0])) - true).max() < 0.02
    assert (np.abs(powers(load_plant("workshop")) - true).max(axis=0) > 0.3).all()


def test_the_mpc_then_forecasts_with_the_true_dynamics(identified):
    def responses(plant):
        supplies = supplies_of(plant.cells[0], plant.control)
        return np.vstack(PowerForecast("Cell1", supplies, [], plant.control).responses)

    true = responses(TRUE)
    assert responses(load_plant(identified[0])) == pytest.approx(true, abs=0.005)
    assert (np.abs(responses(load_plant("workshop")) - true).max(axis=1) > 0.2).all()


def test_the_mpc_then_runs_the_level_that_is_truly_cheapest(identified):
    def usual_level(plant):
        with closed_loop(with_control(plant, solver="dp"), TRUE) as loop:
            loop.run(150)
        levels = [level for level in loop.column("Coolant.Pump.Actual") if level]
        return max(levels, key=levels.count)

    assert usual_level(load_plant("workshop")) == 100
    assert usual_level(load_plant(identified[0])) == 140


def log(tmp_path, values, gain, offset=0.0, name="p"):
    inputs = switching(300, values)
    outputs = measured(inputs, [0, 0.5], [1, -0.5]) * gain + offset
    path = write_csv(tmp_path / "log.csv", u=inputs, **{name: outputs})
    return path, "--input", "u", "--output", "p", "--period", 1, "--order", 1


def test_gain_offset_and_watts_of_a_static_power_go_into_the_phases(tmp_path):
    arguments = log(tmp_path, (1.5, 5.2, 9.5), 1200, offset=400, name="p [W]")
    out = tmp_path / "new.toml"
    assert f"Wrote {out}" in run(*arguments, "--plant", "workshop", "--for", "mill", "--out", out)
    mill = load_plant(out).cells[0].machines[0]
    expected = [0.4 + 1.2 * kw for kw in (1.8, 9.5, 2.4, 5.2, 1.5)]
    assert [phase.power_kw for phase in mill.cycle] == pytest.approx(expected, abs=0.02)


def test_unseen_levels_and_flows_from_hydraulics_stay_as_they_were(tmp_path):
    old, out = load_plant("paper").cells[0].coolant, tmp_path / "new.toml"
    pump = old.pumps[0]
    gain = 1.5 * pump.power_kw[1] / pump.levels[1]
    arguments = log(tmp_path, pump.levels[:2], gain)
    found = document(*arguments, "--plant", "paper", "--for", pump.name, "--out", out)
    new = load_plant(out).cells[0].coolant.pumps[0]
    assert new.power_kw[1:] == pytest.approx((1.5 * pump.power_kw[1], *pump.power_kw[2:]), rel=2e-3)
    assert pump.hydraulics
    assert new.flow_l_min == pytest.approx(pump.flows_l_min(old.density_kg_m3), rel=1e-5)
    assert any("hardly has" in note for note in found["notes"])


@pytest.mark.parametrize(
    ("values", "gain", "options", "why"),
    [
        ((0, 1), 5, [], "needs --for"),
        ((0, 1), 5, ["--for", "Compresor"], "Did you mean 'Cell1.Air.Compressor'"),
        ((0, 1), 5, ["--for", "Mill"], "not that static power"),
        ((0, 1), 5, ["--for", "Mill", "--input-is", "level"], "has no level"),
        ((0, 7), 1, ["--for", "Compressor"], "levels of .* are 0, 1.*--input-is power"),
        ((0, 1), 5, ["--for", "Compressor", "--pressure", "bar"], "bar"),
        ((0, 1), 5000, ["--for", "Compressor"], "Give --unit"),
        ((0, 1), -5, ["--for", "Compressor"], "falls as the input rises"),
    ],
)
def test_writes_no_plant_from_the_wrong_columns(tmp_path, values, gain, options, why):
    out = tmp_path / "new.toml"
    with pytest.raises(InputError, match=why):
        run(*log(tmp_path, values, gain), "--plant", "workshop", "--out", out, *options)
    assert not out.exists()
