"""What a report refuses before the run, what it keeps of a run, and when it claims a saving."""

import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest

import linetwin
from controller.studies.simulation.envelope import Envelope, Trend
from controller.studies.simulation.study import Study, run
from linetwin.cli import main
from twin.plantfile import built_in_text, load_plant, parse_plant
from twin.scenario import load_scenario

WORKSHOP = built_in_text("workshop")


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("linetwin.logs.configure_logs", lambda: None)

    def start(arguments):
        monkeypatch.setattr(sys, "argv", ["linetwin", *arguments.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return start


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("simulate --trace kept --report no/r.html", "--report: no/r.html cannot be written"),
        ("simulate --trace new --report .", "--report: . cannot be written"),
        (f"simulate --report {'r' * 300}", "cannot be written"),
        ("simulate --report kept --trace no/t.csv", "--trace: "),
        ("simulate kept --report ./kept", "is the plant file"),
        ("simulate --actual kept --report kept", "is the file of --actual"),
        ("simulate --trace new --report ./new", "also the file of --trace"),
        ("simulate --report kept --duration 30d", "--report covers at most"),
        ("simulate --report kept --energy-price nan", "--energy-price is nan"),
        ("simulate --report kept --energy-price 0", "--energy-price is 0"),
        ("simulate --report kept --hours-per-year 9000", "at most 8784"),
        ("simulate --report kept --currency=", "--currency is ''"),
        ("simulate --energy-price 0.3", "Add --report"),
        ("compare --csv kept --report no/r.html", "--report: no/r.html cannot be written"),
        ("compare --csv new --report new", "also the file of --csv"),
        ("compare kept --report kept", "is the plant file"),
    ],
)
def test_bad_input_is_refused_before_the_run_and_changes_no_file(
    command, monkeypatch, arguments, words
):
    for work in ("linetwin.simulation.run", "controller.studies.compare.compare"):
        monkeypatch.setattr(work, lambda *_, **__: pytest.fail("the run began"))
    Path("kept").write_text(WORKSHOP, "utf-8")
    status, out, err = command(arguments)
    assert (status, out) == (2, "")
    assert words in err
    assert [path.name for path in Path().iterdir()] == ["kept"]
    assert Path("kept").read_text("utf-8") == WORKSHOP


def test_a_report_goes_with_json_a_scenario_and_other_physics(command):
    worn = WORKSHOP.replace('"Workshop"', '"Worn"').replace("volume_l = 500", "volume_l = 150")
    Path("worn.toml").write_text(worn, "utf-8")
    options = "--controller switch --scenario overload --actual worn.toml --json --report r.html"
    status, out, _ = command(f"simulate {options}")
    assert status == 0
    assert json.loads(out)["baselines"]["line"]["best_tuned"] is None
    html = Path("r.html").read_text("utf-8")
    for words in ("physics of Worn", "There is no best-tuned switch", "no safe band"):
        assert words in html


def test_less_energy_with_more_time_outside_limits_is_no_saving(tmp_path):
    actual = parse_plant(WORKSHOP.replace("min_bar = 6.0", "min_bar = 6.25"))
    result = linetwin.simulate(duration=200, solver="dp", actual=actual, report=tmp_path / "r")
    assert result.baselines.line.as_set.saving_kw > 0.1
    html = (tmp_path / "r").read_text("utf-8")
    assert "as set there is no saving: this run was outside its limits for longer" in html
    assert '<dd class="value">No saving' in html


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_is_reported_with_the_name_of_the_report(command):
    status, _, err = command("simulate --controller switch --duration 5 --report /dev/full")
    assert status == 1
    assert "--report: writing /dev/full failed" in err


@pytest.mark.parametrize("count", [1, 10, 11, 997])
def test_folding_keeps_each_intervals_extremes_and_mean(count):
    values = np.random.default_rng(count).normal(size=count)
    envelope = Envelope(1, count, 0.5, most=10)
    for row in values[:, None]:
        envelope.add(row)
    for trend in (envelope.trend(0), Trend.of(values, 0.5, most=10)):
        width = round(trend.step_s / 0.5)
        parts = [values[at : at + width] for at in range(0, count, width)]
        assert len(parts) <= 10
        assert trend.end_s == count / 2
        assert trend.low.tolist() == list(map(min, parts))
        assert trend.high.tolist() == list(map(max, parts))
        assert trend.mean == pytest.approx(list(map(np.mean, parts)))


def test_a_folded_recording_keeps_the_runs_peaks_and_crossings(monkeypatch, tmp_path):
    monkeypatch.setattr("controller.studies.simulation.recording.MOST_INTERVALS", 50)
    study, kept = Study.of(load_plant("workshop"), 720, scenario=load_scenario("overload")), []
    with (tmp_path / "t.csv").open("w+", newline="") as file:
        result = run(study, mpc=False, trace=file, keep=kept.append)
        file.seek(0)
        bar = [float(row["Cell1.Air.Pressure"]) for row in csv.DictReader(file)]
    [recording] = kept
    whole = recording.trend("store", "Cell1.Air.Pressure")
    assert len(whole.mean) == 48
    assert (whole.low.min(), whole.high.max()) == pytest.approx((min(bar), max(bar)))
    opening = recording.trend("store", "Cell1.Air.Pressure", opening=True)
    assert opening.mean == pytest.approx(bar[:100])
    assert recording.plant_power().high.max() == result.peak_kw
    steps = recording.trend("outside", "Cell1.Air").mean.sum() * 15
    assert steps / 10 == pytest.approx(result.supplies["Cell1.Air"].violation_s)
    assert steps > 0
