"""The reader behind the commands, and on what linetwin itself writes."""

import json

import numpy as np
from export_forms import FORMS, dated
from typer.testing import CliRunner

import linetwin
from linetwin.cli import app
from twin.records.options import Column
from twin.records.read import list_columns, read_record


def test_messy_forms_give_the_clean_files_model(tmp_path):
    def identified(content, *flags):
        path = tmp_path / "export.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        command = ["identify", str(path), "--input", "Level", "--output", "Power", "--json"]
        done = CliRunner().invoke(app, [*command, *flags], catch_exceptions=False)
        return json.loads(done.stdout) | {"notes": None}, done.stderr

    clean, _ = identified(FORMS["clean"])
    assert abs(clean["gain"] / 750 - 1) < 0.01
    for form in ("German in utf-16", "long with levels on change"):
        assert identified(FORMS[form])[0] == clean
    model, said = identified(dated("%d/%m/%Y %H:%M"), "--day-first", "--period", "1s")
    assert model == clean
    assert "export.csv: Spread the rows" in said


def test_a_simulated_trace_needs_no_option(tmp_path):
    path = tmp_path / "trace.csv"
    linetwin.simulate("workshop", 60, controller="switch", trace=path)
    names = list_columns(path)
    record = read_record(path, [Column(name) for name in names])
    read = np.column_stack([record.columns[name] for name in names])
    np.testing.assert_array_equal(read, np.genfromtxt(path, delimiter=",", skip_header=1)[:, 1:])
    assert (record.period_s, record.is_trace, record.report) == (1, True, ())
