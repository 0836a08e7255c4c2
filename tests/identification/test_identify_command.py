"""The command: its output, its report, the forms of its file, and what it refuses."""

import base64
import json
import re
import sys
import zlib
from datetime import datetime, timedelta

import numpy as np
import pytest
from identify_data import NOISE, document, measured, run, switching, write_csv
from scipy.signal import lsim

from twin.errors import InputError

INPUTS = switching(300)
LAG = [0, 0, 0.6], [1, -0.8]
OUTPUTS = measured(INPUTS, *LAG, offset=2).round(4)
COLUMNS = "--input", "u", "--output", "y", "--order", 1
TIMES = [datetime(2026, 3, 20, 6) + timedelta(seconds=4 * row) for row in range(len(INPUTS))]
ROWS = list(zip(TIMES, INPUTS, OUTPUTS, strict=True))
FORMS = {
    "european": (
        "utf-16",
        ["Halle 3", "", "Zeit;U;Y;", ";;kW;"]
        + [f"{t:%d.%m.%Y %H:%M:%S};" + f"{u};{y};".replace(".", ",") for t, u, y in ROWS],
    ),
    "long, with the input on change": (
        "utf-8-sig",
        ["Time\tTag\tValue"]
        + [
            f"{t:%m/%d/%Y %I:%M:%S %p}\t{tag}\t{value}"
            for row, (t, u, y) in enumerate(ROWS)
            for tag, value in (("u", u), ("y", y))
            if tag == "y" or row in (0, len(ROWS) - 1) or u != INPUTS[row - 1]
        ],
    ),
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    path = write_csv(tmp_path_factory.mktemp("clean") / "clean.csv", u=INPUTS, y=OUTPUTS)
    return path, document(path, *COLUMNS, "--period", 4)


def test_the_score_is_a_free_run_of_the_printed_model_on_the_validation_file(clean, tmp_path):
    inputs = switching(200, seed=7)
    outputs = measured(inputs, *LAG, offset=2, seed=8)
    outputs[100:] += 0.3  # which a one-step prediction would follow
    second = write_csv(tmp_path / "second.csv", u=inputs, y=outputs)
    found = document(clean[0], *COLUMNS, "--period", 4, "--validate", second)
    a, b, c, d = (np.array(found["continuous"][key]) for key in "abcd")
    assert found["delay_s"] == 4
    delayed, start = np.append(inputs[0], inputs[:-1]), (outputs[0] - found["offset"]) / c
    run_ = lsim((a, b[:, None], c, d), delayed, 4.0 * np.arange(200), start, interp=False)
    rmse = np.sqrt(np.mean((outputs - found["offset"] - run_[1]) ** 2))
    assert found["rmse"] == pytest.approx(rmse, rel=1e-3)
    assert found["fit_percent"] == pytest.approx(100 * (1 - rmse / outputs.std()), rel=1e-3)
    assert (found["order"], found["rows"], found["fitted"]["rows"]) == (1, 200, 300)


@pytest.mark.parametrize("form", FORMS)
def test_another_form_of_export_gives_the_same_model(clean, tmp_path, form):
    encoding, lines = FORMS[form]
    path = tmp_path / "export.txt"
    path.write_text("\n".join(lines), encoding=encoding)
    found = document(path, *COLUMNS)
    for key in ("period_s", "gain", "offset", "delay_s", "time_constants_s", "rmse"):
        assert found[key] == pytest.approx(clean[1][key], rel=1e-4), key


def test_the_report_plots_measured_against_simulated_and_keeps_names_as_text(tmp_path):
    name, report = "<b>y", tmp_path / "fit.html"
    path = write_csv(tmp_path / "log.csv", u=INPUTS, **{name: OUTPUTS})
    printed = run(path, *COLUMNS, "--output", name, "--period", 4, "--report", report)
    assert f"{name} from u" in printed
    html = report.read_text("utf-8")
    assert name not in html
    packed = re.search(r'data-figure="([^"]+)"', html)[1]
    panel = json.loads(zlib.decompress(base64.b64decode(packed)))["panels"][0]
    shown = {series["name"]: np.array(series["trend"]["mean"]) for series in panel["series"]}
    assert shown["Measured"] == pytest.approx(OUTPUTS[-len(shown["Measured"]) :], abs=1e-3)
    assert np.std(shown["Measured"] - shown["Simulated"]) == pytest.approx(NOISE, rel=0.3)


@pytest.mark.parametrize(
    ("options", "why"),
    [
        (["--output", "U"], "Name two columns"),
        (["--for", "Pump"], "need --plant"),
        (["--validate", "FILE"], "is the file to fit"),
        (["--report", "FILE"], "is the export"),
        (["--plant", "workshop", "--for", "Pump", "--out", "FILE"], "already exists"),
    ],
)
def test_refuses_options_that_make_no_sense(clean, options, why):
    path, before = clean[0], clean[0].read_bytes()
    with pytest.raises(InputError, match=why):
        run(path, *COLUMNS, "--period", 4, *(path if o == "FILE" else o for o in options))
    assert path.read_bytes() == before


def test_a_refusal_names_the_file_at_fault(clean, tmp_path):
    idle = write_csv(tmp_path / "idle.csv", u=0 * INPUTS, y=OUTPUTS)
    with pytest.raises(InputError, match=r"idle\.csv: too little excitation"):
        run(clean[0], *COLUMNS, "--period", 4, "--validate", idle)


def test_says_how_to_install_the_missing_extra(clean, monkeypatch):
    monkeypatch.setitem(sys.modules, "sippy_unipi", None)
    with pytest.raises(InputError, match=r"\[identify\]"):
        run(clean[0], *COLUMNS, "--period", 4)
