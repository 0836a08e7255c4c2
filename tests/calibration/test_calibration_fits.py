"""Fits to noisy records of a twin, held against that twin's own file."""

import numpy as np
import pytest
from calibration_records import CELL, noisy, other_workshop, record, signals_in, truth_of
from scipy.signal import lfilter

from twin.calibration.fit import calibrate
from twin.calibration.regression import regress_rows
from twin.handover import Mode
from twin.plant_edit import edited_text, write_plant
from twin.plantfile import load_plant, parse_plant, with_copies
from twin.simulator import Twin
from twin.trace import TraceWriter

WORKSHOP = load_plant("workshop")
CLOCKS = ("Running", "CyclePosition")
MACHINE_METERS = ("Mill.Power", "Lathe.Power", "Grinder.Power")
LEAK, FLOW = ("Cell1.Air", "leak_l_min"), ("Cell1.Air.Compressor", "flow_l_min at level 1")
POWER = ("Cell1.Air.Compressor", "power_kw at level 1")
PUMP_FLOW = ("Cell1.Coolant.Pump", "flow_l_min at level 140")


@pytest.fixture(scope="module")
def hour(tmp_path_factory):
    """An hour with a break, of a plant whose cycles all differ from the file's."""
    folder = tmp_path_factory.mktemp("hour")
    actual = other_workshop(folder / "actual.toml", (31, 33.6, 24.5))
    return load_plant(actual), signals_in(record(actual, folder, duration_s=3600), WORKSHOP)


def fitted(signals, plant=WORKSHOP, step_s=1.0):
    result = calibrate(plant, signals, step_s)
    return result, {(e.subject, e.quantity): e for e in result.estimates}


def assert_near(found, actual, *keys, rel):
    truth = truth_of(actual)
    for key in keys:
        assert found[key].new == pytest.approx(truth[key], rel=rel), key


@pytest.mark.parametrize("without", [(), CLOCKS], ids=["positions", "power only"])
def test_the_new_file_has_the_plants_powers_flows_leak_and_cycles(hour, without):
    actual, signals = hour
    result, found = fitted(noisy(signals, 1, without))
    assert_near(found, actual, POWER, FLOW, PUMP_FLOW, rel=0.01)
    assert_near(found, actual, LEAK, rel=0.05)
    new = parse_plant(edited_text("workshop", result.changes)).cells[0]
    for ours, true in zip(new.machines, actual.cells[0].machines, strict=True):
        assert ours.cycle_s == pytest.approx(true.cycle_s, abs=0.005)
        assert (ours.offset_s - true.offset_s + 1) % true.cycle_s == pytest.approx(1, abs=0.2)
        for phase, expected in zip(ours.cycle, true.cycle, strict=True):
            assert phase.name == expected.name
            assert phase.duration_s == pytest.approx(expected.duration_s, abs=0.1)
            assert phase.power_kw == pytest.approx(expected.power_kw, rel=0.04)
    assert all(c.error_after < c.error_before for c in result.comparisons)


def test_what_the_record_cannot_tell_is_named_and_left(hour):
    actual, signals = hour
    result, found = fitted(noisy({key: values[:1400] for key, values in signals.items()}, 2))
    assert_near(found, actual, FLOW, rel=0.02)
    new = parse_plant(edited_text("workshop", result.changes)).cells[0]
    assert (new.air.leak_l_min, new.air.volume_l) == (100, 500)
    assert new.coolant.pumps[0].flow_l_min[:3] == (0, 62, 75)
    assert "break" in found[LEAK].left_because
    assert "flows" in found["Cell1.Air", "volume_l"].left_because
    assert "never used" in found["Cell1.Coolant.Pump", "power_kw at level 100"].left_because


def test_one_meter_for_the_cell_gives_the_compressors_power_and_shows_the_break(hour):
    actual, signals = hour
    without = (*CLOCKS, *MACHINE_METERS, "Compressor.Power", "Pump.Power")
    _, found = fitted(noisy(signals, 3, without))
    assert_near(found, actual, POWER, FLOW, rel=0.02)
    assert_near(found, actual, LEAK, rel=0.15)


def test_a_break_that_no_signal_shows_biases_no_flow_and_is_not_taken_for_less_demand(hour):
    actual, signals = hour
    without = (*CLOCKS, *MACHINE_METERS, "Cell1.Power", "Plant.Power")
    result, found = fitted(noisy(signals, 4, without))
    assert_near(found, actual, FLOW, PUMP_FLOW, rel=0.05)
    assert not any("machines" in key or "leak_l_min" in key for key in result.changes)


def test_nothing_is_fitted_across_a_gap(hour):
    actual, signals = hour
    rows = np.arange(3600)
    # Each gap joins two stretches that do not follow one another.
    kept = rows.reshape(-1, 90)[np.random.default_rng(0).permutation(40)].ravel()
    cut = {key: np.where(rows % 90 == 0, np.nan, values[kept]) for key, values in signals.items()}
    _, found = fitted(noisy(cut, 5))
    assert_near(found, actual, POWER, FLOW, PUMP_FLOW, rel=0.01)


def test_rows_five_periods_apart_still_give_the_flows(hour):
    actual, signals = hour
    _, found = fitted(noisy({key: v[::5] for key, v in signals.items()}, 6), step_s=5.0)
    assert_near(found, actual, POWER, FLOW, PUMP_FLOW, rel=0.05)
    assert found["Cell1.Air.Compressor", "power_lag_s"].left_because


def test_a_cycle_of_another_shape_is_found_from_a_flow_meter(tmp_path):
    durations, flows = [6, 11, 4, 9, 5, 3, 9], [400, 50, 620, 150, 30, 500, 240]
    air = np.repeat(np.roll(flows, -2), np.roll(durations, -2))[np.arange(-1, 1499) % 47]
    air = air * np.random.default_rng(7).normal(1, 0.02, len(air))
    result, _ = fitted({"Cell1.Machines.Mill.AirFlow": air})
    mill = parse_plant(edited_text("workshop", result.changes)).cells[0].machines[0]
    first = int(np.argmin([abs(phase.air_l_min - 400) for phase in mill.cycle]))
    cycle = mill.cycle[first:] + mill.cycle[:first]
    assert [phase.duration_s for phase in cycle] == pytest.approx(durations, abs=0.1)
    assert [phase.air_l_min for phase in cycle] == pytest.approx(flows, rel=0.03)
    ahead = sum(phase.duration_s for phase in mill.cycle[:first])
    assert (mill.offset_s - ahead) % 47 == pytest.approx(17, abs=0.2)


def test_stops_that_repeat_are_not_taken_for_the_cycle(hour):
    running = np.arange(1400) % 200 < 153
    power = np.zeros(1400)
    power[running] = hour[1]["Cell1.Machines.Mill.Power"][1 : 1 + running.sum()]
    result, _ = fitted(noisy({"Cell1.Machines.Mill.Power": power}, 12))
    mill = parse_plant(edited_text("workshop", result.changes)).cells[0].machines[0]
    assert (mill.cycle_s, len(mill.cycle)) == (pytest.approx(31, abs=0.02), 5)


def test_the_one_machine_without_a_meter_is_found_on_the_cells(hour):
    actual, signals = hour
    _, found = fitted(noisy({k: v for k, v in signals.items() if "Mill" not in k}, 13))
    mill = "Cell1.Machines.Mill"
    rough, air = "power_kw in phase 2 (rough)", "mean air_l_min of Mill, Lathe, Grinder"
    assert_near(found, actual, (mill, "cycle length"), (mill, rough), ("Cell1.Air", air), rel=0.02)


def test_a_frozen_sensor_changes_no_flow(hour):
    frozen = hour[1] | {"Cell1.Coolant.CleanLevel": np.full(3600, 0.45)}
    result, _ = fitted({key: values for key, values in frozen.items() if "Coolant" in key})
    assert not any("flow_l_min" in key or "machines" in key for key in result.changes)
    assert any("never changes" in note for note in result.notes)


def test_noise_alone_shows_no_cycle():
    result, _ = fitted({"Cell1.Machines.Mill.Power": np.random.default_rng(8).normal(5, 1, 3000)})
    assert not result.changes
    assert any("no steady cycle" in note for note in result.notes)


@pytest.mark.parametrize(("name", "cells"), [("compressor-room", 2), ("paper", 1)])
def test_every_level_of_every_cell_is_found_though_the_stores_run_full(tmp_path, name, cells):
    changes = {(*CELL, "air", "compressors", 0, "flow_l_min", 1): 560 if cells == 2 else 950}
    write_plant(name, tmp_path / "actual.toml", changes)
    actual, plant = (with_copies(load_plant(p), cells) for p in (tmp_path / "actual.toml", name))
    twin, random = Twin(actual, Mode.Manual), np.random.default_rng(9)
    with (tmp_path / "trace.csv").open("w", newline="") as file:
        writer = TraceWriter(file, actual)
        for period in range(2400):
            writer.write(period, twin.read())
            for cell in twin.cells.values() if period % 8 == 0 else ():
                for key, drive in cell.drives.items():
                    levels = drive.source.actuator.levels
                    cell.ask(key, random.choice(levels[1:]) if random.random() < 0.75 else 0)
            twin.advance()
    result, found = fitted(noisy(signals_in(tmp_path / "trace.csv", plant), 10), plant)
    assert any("near full or empty" in note for note in result.notes)
    levels = [key for key in truth_of(actual) if "at level" in key[1] and key[1][-2:] != " 0"]
    assert not any(found[key].left_because for key in levels)
    assert_near(found, actual, *levels, rel=0.06)


def test_intervals_cover_the_truth_when_errors_are_correlated():
    random, covered = np.random.default_rng(11), 0
    x = np.column_stack((np.ones(4000), np.arange(4000) // 50 % 2))
    for _ in range(300):
        found = regress_rows(x, x @ [1, 2] + lfilter([1], [1, -0.9], random.normal(size=4000))).at(
            1
        )
        covered += abs(found.value - 2) <= found.half_width
    assert 0.91 <= covered / 300 <= 0.99
