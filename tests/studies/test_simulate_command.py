"""`linetwin simulate` and the Python API under the switches: outputs and refusals."""

import csv
import json
import re
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest

import linetwin
from linetwin.cli import main
from linetwin.commands.simulate_summary import progress_bar
from twin.plantfile import built_in_text, parse_plant

WORKSHOP = built_in_text("workshop")
DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs `simulate` in a temporary folder. Returns its exit status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "120")
    monkeypatch.setattr("linetwin.logs.configure_logs", lambda: None)

    def run(arguments):
        words = ["linetwin", "simulate", "--controller", "switch", *arguments.split()]
        monkeypatch.setattr(sys, "argv", words)
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


def read_trace(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    return {key: [float(row[n]) for row in rows] for n, key in enumerate(header)}


def test_the_json_document_agrees_with_the_trace(command):
    status, out, err = command("--duration 5m --copies 2 --json --trace t.csv")
    assert (status, err) == (0, "")
    result, trace = json.loads(out), read_trace("t.csv")
    assert trace["time_s"] == list(range(300))
    assert result["duration_s"] == result["decisions"] == result["local_s"] == 300
    for key, actuator in result["actuators"].items():
        starts = sum(not a and b > 0 for a, b in pairwise([0, *trace[f"{key}.Actual"]]))
        assert (actuator["starts"], actuator["starts_per_hour"]) == (starts, 12 * starts)
    assert result["starts"] == sum(a["starts"] for a in result["actuators"].values()) > 4
    kwh = result["energy_kwh"]
    assert kwh["total"] == pytest.approx(kwh["machines"] + kwh["air"] + kwh["coolant"])
    last_row_kwh = trace["Cell1.Energy"][-1] + trace["Cell2.Energy"][-1]
    assert 0 < kwh["total"] - last_row_kwh <= result["peak_kw"] / 3600


def test_a_start_at_the_instant_that_the_run_ends_is_not_counted(tmp_path):
    linetwin.simulate(duration=60, controller="switch", trace=tmp_path / "t.csv")
    start_s = read_trace(tmp_path / "t.csv")["Cell1.Air.Compressor.Actual"].index(1)
    before = linetwin.simulate(duration=start_s, controller="switch")
    assert before.actuators["Cell1.Air.Compressor"].starts == 0
    assert before.supplies["Cell1.Air"].mean_kw == pytest.approx(2.6)


def test_periods_in_which_an_interlock_overrules_are_counted():
    plant = parse_plant(WORKSHOP.replace("min_on_s = 5", "min_on_s = 100"))
    result = linetwin.simulate(plant, 150, controller="switch")
    assert result.held_periods == result.actuators["Cell1.Air.Compressor"].held_periods > 0


def test_the_summary_shows_names_as_text_and_says_what_is_missing(command):
    text = built_in_text("paper").replace('"Cell1"', '"[/b] :smile:"')
    Path("p.toml").write_text(text, encoding="utf-8")
    status, out, _ = command("p.toml --duration 6m --scenario overload --baselines")
    assert status == 0
    for words in ("[/b] :smile:.Air.Compressor", "no safe band", "no saving", "(unsafe)"):
        assert words in out
    assert "ended before 1 of the scenario's events" in command("--duration 9 --scenario leak")[1]


def test_the_progress_bar_goes_to_stderr(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar() as progress:
        linetwin.simulate(duration=10, controller="switch", progress=progress)
    out, err = capsys.readouterr()
    assert out == ""
    assert "100%" in err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--duration 0", "--duration is '0'"),
        ("--duration soon", "--duration: 'soon' is not a duration"),
        ("--scenario lek", "Did you mean 'leak'?"),
        ("--actual compressor-room", "lacks the actuator 'Cell1.Air.Compressor'"),
        ("--duration 30d --baselines", "Shorten --duration"),
        ("--trace no/folder.csv", "--trace: "),
        ("kept.toml --trace ./kept.toml", "is an input of this run"),
    ],
)
def test_bad_input_exits_2_and_overwrites_nothing(command, arguments, words):
    Path("kept.toml").write_text(WORKSHOP, encoding="utf-8")
    status, out, err = command(f"--json --trace kept.toml {arguments}")
    assert (status, out) == (2, "")
    assert words in err
    assert Path("kept.toml").read_text(encoding="utf-8") == WORKSHOP


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("period_s = 1.0", "period_s = 2.0", "control.period_s is 2 s, but 1 s"),
        ('"Cell1"', '"Other"', "lacks the cell 'Cell1'"),
        ('"Mill"', '"Saw"', "first plant lacks its machine 'Cell1.Machines.Saw'"),
        ("120, 140]", "120, 150]", "Cell1.Coolant.Pump has levels"),
    ],
)
def test_physics_that_the_controller_could_not_drive_are_refused(old, new, words):
    with pytest.raises(linetwin.InputError, match=words):
        linetwin.simulate(duration=1, actual=parse_plant(WORKSHOP.replace(old, new)))


@pytest.mark.parametrize(
    "arguments", [{"duration": float("nan")}, {"controller": "pid"}, {"solver": "cplex"}]
)
def test_the_api_refuses_what_the_command_line_would(arguments):
    with pytest.raises(linetwin.InputError, match=next(iter(arguments))):
        linetwin.simulate(**arguments)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_is_reported_with_the_name_of_the_trace(command):
    status, _, err = command("--duration 5 --trace /dev/full")
    assert status == 1
    assert "--trace: writing /dev/full failed" in err


def test_importing_the_package_and_the_command_loads_nothing_heavy():
    code = "import sys, linetwin.commands.simulate; print({'numpy', 'pydantic'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_scenario_in_the_manual_runs(tmp_path):
    (text,) = re.findall(r"```toml\n(.*?)```", (DOCS / "studies.md").read_text("utf-8"), re.S)
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    result = linetwin.simulate(duration=5, controller="switch", scenario=tmp_path / "s.toml")
    assert isinstance(result, linetwin.Result)
    assert result.events_not_reached == 3
