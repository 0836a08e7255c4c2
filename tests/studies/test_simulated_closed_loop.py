"""The controller on the twin: the named scenarios, wrong models, and late decisions."""

import csv
import io
from itertools import accumulate, cycle

import pytest
import structlog

import linetwin
from controller.studies.simulation.study import Study, run
from twin.plantfile import built_in_text, load_plant, parse_plant
from twin.scenario import load_scenario

AIR, PRESSURE, COMPRESSOR = "Cell1.Air", "Cell1.Air.Pressure", "Cell1.Air.Compressor"
LOCAL, MPC = 0, 2


def simulate(scenario=None, seconds=None, plant="workshop", **options):
    """The result, and the trace by column."""
    named = scenario and load_scenario(scenario)
    study = Study.of(load_plant(plant, solver="dp"), seconds or named.duration, scenario=named)
    file = io.StringIO()
    # A timer that stands still, so that a busy machine drops no decision.
    result = run(study, trace=file, **{"timer": lambda: 0.0} | options)
    header, *rows = csv.reader(io.StringIO(file.getvalue()))
    return result, {key: [float(row[n]) for row in rows] for n, key in enumerate(header)}


def assert_safe_and_in_control(result):
    assert result.violation_s == 0
    assert result.held_periods == 0
    # No command can have arrived for the first period.
    assert result.cells["Cell1"].local_reasons_s == {"waiting for the controller": 1}


@pytest.fixture(scope="module")
def undisturbed():
    return simulate(seconds=600)[0]


def test_ten_minutes_of_the_workshop_keep_every_limit(undisturbed):
    assert_safe_and_in_control(undisturbed)
    assert undisturbed.decisions == undisturbed.proven_optimal == 600
    assert undisturbed.fallbacks == undisturbed.deadline_misses == 0


def test_ten_minutes_of_the_paper_keep_every_limit():
    assert_safe_and_in_control(simulate(seconds=600, plant="paper")[0])


def test_a_milp_solver_drives_two_cells():
    result = linetwin.simulate("paper", 10, solver="cbc", encoding="binary", copies=2)
    assert (result.solver, result.encoding, result.violation_s) == ("cbc", "binary", 0)
    assert 0 < result.proven_optimal <= result.decisions - result.fallbacks
    assert 0 < result.solve_ms["median"] <= result.solve_ms["p99"] <= result.solve_ms["max"]


def test_late_decisions_are_dropped_and_the_watchdog_sheds_control():
    solves_s = [0.9] * 10 + [1.1] * 5 + [0.9] * 5
    clock = accumulate(step for solve_s in cycle(solves_s) for step in (0, solve_s))
    result, trace = simulate(seconds=20, timer=lambda: next(clock))
    assert result.deadline_misses == 5
    assert result.solve_ms == pytest.approx({"median": 900, "p99": 1100, "max": 1100})
    assert [t for t, mode in enumerate(trace["Cell1.ActiveMode"]) if mode == LOCAL] == [
        0,
        13,
        14,
        15,
    ]
    assert result.cells["Cell1"].local_reasons_s["watchdog: no command for 3 periods"] == 3


def test_a_plant_worse_than_its_file_keeps_every_limit():
    text = built_in_text("workshop")
    for old, new in (("_min = 100 ", "_min = 200 "), ("1080]", "972]"), ("_l = 500", "_l = 440")):
        assert old in text
        text = text.replace(old, new)
    result = linetwin.simulate(duration="10m", actual=parse_plant(text), solver="dp")
    assert_safe_and_in_control(result)
    assert result.supplies[AIR].leak_estimate_l_min > 150


def test_on_a_shift_with_breaks_the_controller_beats_the_best_switch():
    result = linetwin.simulate(duration="65m", scenario="shift", solver="dp", baselines=True)
    assert_safe_and_in_control(result)
    for supply in result.baselines.supplies.values():
        assert supply.as_set.saves
        assert supply.best_tuned.saves


def test_a_new_leak_is_measured_within_ten_minutes():
    result, _ = simulate("leak")
    assert_safe_and_in_control(result)
    assert result.supplies[AIR].leak_estimate_l_min == pytest.approx(200, rel=0.1)


def test_the_api_logs_troubles_to_stderr(capsys):
    structlog.reset_defaults()
    linetwin.simulate(duration=125, scenario="sensor-fault", solver="dp")
    out, err = capsys.readouterr()
    assert out == ""
    assert PRESSURE in err
    assert not structlog.is_configured()


def test_noise_causes_no_violation_and_no_chatter(undisturbed):
    result, _ = simulate("noise", 600)
    assert_safe_and_in_control(result)
    for key, actuator in result.actuators.items():
        assert actuator.starts <= 1.25 * undisturbed.actuators[key].starts + 2


def test_each_sensor_fault_hands_the_cell_back_until_it_is_over():
    result, trace = simulate("sensor-fault")
    modes = trace["Cell1.ActiveMode"]
    for begins in (120, 300, 480, 660):
        assert modes[begins - 1] == MPC
        assert set(modes[begins + 15 : begins + 60]) == {LOCAL}
    assert modes[-1] == MPC
    reasons = " ".join(result.cells["Cell1"].local_reasons_s)
    assert "Pressure" in reasons
    assert "CleanLevel" in reasons
    assert result.violation_s == 0


def test_an_overload_is_met_flat_out_and_reported_and_recovered_from():
    result, trace = simulate("overload")
    low = [time for time, bar in enumerate(trace[PRESSURE]) if bar < 6.0]
    assert len(low) > 60
    # Flat out, 3 min at 275 L/min short take under 2 min to make up at 435 L/min to spare.
    assert 180 < low[0] < low[-1] < 360 + 120
    # A compressor that had just stopped has its rest to serve first.
    assert {trace[f"{COMPRESSOR}.Actual"][time] for time in low if time > 186} == {1}
    assert any("Air" in status for status in result.cells["Cell1"].troubles_s)
    assert result.supplies["Cell1.Coolant"].violation_s == 0
    assert trace["Cell1.ActiveMode"][-1] == MPC


def test_machines_may_stop_and_restart_without_warning():
    result, trace = simulate("stops")
    assert set(trace["Cell1.Machines.Grinder.Running"]) == {0, 1}
    assert_safe_and_in_control(result)


def test_machines_may_drift_against_their_cycles():
    result, trace = simulate("drift")
    assert trace["Cell1.Machines.Mill.CyclePosition"][300] == pytest.approx((60 + 240 * 1.08) % 28)
    assert_safe_and_in_control(result)


def test_worn_actuators_cost_energy_and_keep_every_limit(undisturbed):
    result, _ = simulate("wear", 600)
    assert_safe_and_in_control(result)
    assert result.supplies[AIR].corrected_kw > 1.03 * undisturbed.supplies[AIR].corrected_kw
