"""`calibrate` as a user runs it: on a trace, through a column map, and on bad input."""

import csv
import json
import sys

import pytest
from calibration_records import other_workshop, record

from linetwin.cli import main
from twin.plantfile import built_in_text, load_plant

MAP = """\
format = 1
[columns]
"Cell1.Air.Pressure" = { column = "PT:101", unit = "psi", absolute = true }
"cell1.air.compressor.actual" = { column = "State", levels = [2, 5] }
"""


@pytest.fixture(scope="module")
def trace(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trace")
    return record(other_workshop(folder / "actual.toml"), folder, duration_s=900, break_s=120)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, trace):
    """Runs the command in a folder that holds a historian's export of the trace."""
    monkeypatch.chdir(tmp_path)
    with trace.open() as source, (tmp_path / "export.csv").open("w", newline="") as export:
        writer = csv.writer(export)
        writer.writerow(["time_s", "PT:101", "State", "Meter"])
        for row in csv.DictReader(source):
            psia = (float(row["Cell1.Air.Pressure"]) + 1.01325) * 14.503774
            level, kw = (float(row[f"Cell1.Air.Compressor.{n}"]) for n in ("Actual", "Power"))
            writer.writerow([row["time_s"], psia, 2 + 3 * level, 1000 * kw])
    (tmp_path / "map.toml").write_text(MAP)

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["linetwin", "calibrate", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return command


def test_a_trace_needs_no_option_and_no_file_is_overwritten(run, trace, tmp_path):
    plant = tmp_path / "line.toml"
    plant.write_text(text := built_in_text("workshop").replace("Workshop", "<b>Hall</b>"), "utf-8")
    code, out, _ = run(plant, trace, "--report", "fit.html")
    assert (code, "line-calibrated.toml" in out, "volume_l" in out) == (0, True, True)
    page = (tmp_path / "fit.html").read_text("utf-8")
    assert "Calibration of &lt;b&gt;Hall" in page
    assert "Cell1.Air.Pressure" in page
    code, out, _ = run(plant, trace, "--json")
    new = tmp_path / "line-calibrated-2.toml"
    assert (code, json.loads(out)["plant_file"]) == (0, str(new))
    assert load_plant(new).cells[0].air.leak_l_min == pytest.approx(150, rel=0.01)
    assert "# unloaded, loaded at rated_bar" in new.read_text("utf-8")
    assert plant.read_text("utf-8") == text


def test_a_map_and_options_convert_units_and_levels(run):
    meter = "Cell1.Air.Compressor.Power=Meter:W"
    code, _, err = run("workshop", "export.csv", "--map", "map.toml", "--column", meter)
    assert code == 0, err
    compressor = load_plant("workshop-calibrated.toml").cells[0].air.compressors[0]
    assert compressor.power_kw == pytest.approx((3.1, 9.4), rel=0.002)
    assert compressor.flow_l_min[1] == pytest.approx(960, rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "Say which is which"),
        (["--column", "Cell1.Air.Pressure=PT:101"], "Give its unit"),
        (["--column", "Cell1.Air.Pressure=PT:101:psia"], "nothing can be fitted"),
        (["--column", "Cell1.Air.Pressure=PT:101:kW"], "Choose from: bar"),
        (["--column", "Cell1.Air.Presure=PT:101"], "Did you mean 'Cell1.Air.Pressure'"),
        (["--column", "Cell1.Air.Compressor.Actual=State"], "as levels in a column map"),
        (["--column", "Cell1.Air.Pressure"], "SIGNAL=COLUMN"),
        (["--column", "Cell1.Air.Pressure=PT102"], "PT102"),
        (["--map", "map.toml", "--out", "map.toml"], "already exists"),
        (["--map", "map.toml", "--report", "export.csv"], "is the record"),
    ],
)
def test_bad_input_names_the_remedy_and_writes_nothing(run, tmp_path, options, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    code, out, err = run("workshop", "export.csv", *options)
    assert (code, out) == (2, "")
    assert message in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
