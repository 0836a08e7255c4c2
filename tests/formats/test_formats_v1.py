"""Files as the first release wrote and read them. If a test here fails, mend the reader."""

import csv
import io
import json
import math
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from typer.testing import CliRunner

from linetwin import InputError, load_plant, simulate
from linetwin.cli import app
from opcua_server.history import database
from opcua_server.plc.tagmap import load_map
from opcua_server.security.users import Users, matches
from twin.calibration import column_map
from twin.calibration.conversion import signals_of
from twin.calibration.inputs import inputs_of
from twin.power import PowerModel
from twin.records.options import Column
from twin.records.read import read_record
from twin.scenario import load_scenario

HISTORY = "data/history/halle-s-d-a19876a4-twin.sqlite"
PASSWORD = "fixture pässword"


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("v1"), tmp_path / "v1"))


def given(table):
    """What a table's file gave it, without the defaults."""
    return table.model_dump(mode="json", exclude_unset=True)


def tag_map(name):
    return load_map(Path(name), load_plant("plant.toml"))


def columns(name):
    return column_map.load_map(inputs_of(load_plant("plant.toml")), Path(name))


def exported(*options):
    arguments = ["export", "history", "plant.toml", "--data-dir=data", *options]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    return list(csv.DictReader(io.StringIO(result.stdout)))


def test_a_plant_file_with_every_key_keeps_its_meaning():
    plant = load_plant("plant.toml")
    [cell] = plant.cells
    air, coolant, [mill] = cell.air, cell.coolant, cell.machines
    [compressor], [pump] = air.compressors, coolant.pumps
    assert (plant.name, plant.power_limit_kw, cell.power_limit_kw) == ("Halle Süd", 60, 40)
    assert given(plant.control) == {
        **{"period_s": 1, "step_s": 0.25, "horizon": 12, "demand_reserve": 0.1},
        **{"encoding": "binary", "solver": "dp", "objective": "economic"},
    }
    assert (air.volume_l, air.temperature_c, air.leak_l_min) == (600, 25, 80)
    assert (air.min_bar, air.initial_bar, air.max_bar) == (6, 6.9, 8)
    assert given(compressor) == {
        **{"name": "Compressor", "levels": [0, 1], "flow_l_min": [0, 1000], "power_kw": [2.5, 8]},
        **{"rated_bar": 7, "power_rise_per_bar": 0.06, "power_lag_s": 0.5, "start_kj": 12},
        **{"min_on_s": 4, "min_off_s": 6, "max_starts_per_hour": 120, "switch_bar": [6.5, 7.5]},
    }
    assert (coolant.return_delay_s, pump.switch_m) == (5, (0.38, 0.52))
    assert given(coolant.dirty_tank) == {
        "area_m2": 0.3,
        "min_m": 0.2,
        "max_m": 0.7,
        "initial_m": 0.4,
    }
    # 40 % of 500 W against 200 kPa and 2 m of a liquid of 990 kg/m3.
    assert pump.flows_l_min(coolant.density_kg_m3) == pytest.approx((0, 54.69), abs=0.01)
    assert (mill.offset_s, mill.position_signal, mill.cycle_s) == (2, True, 20)
    assert given(mill.cycle[1]) == {
        **{"name": "cut", "duration_s": 16, "power_kw": 9, "air_l_min": 150, "coolant_l_min": 30}
    }


def test_an_identified_model_is_still_the_lag_that_it_was_fitted_to():
    pump = load_plant("identified.toml").cells[0].coolant.pumps[0]
    response = PowerModel.of(pump, 0.25).step_response(40)
    means = [1 - 6 * (math.exp(-n / 6) - math.exp(-(n + 1) / 6)) for n in range(40)]  # of 1.5 s
    assert (pump.power_lag_s, pump.power_kw) == (0, (0, 0.5))
    assert response == pytest.approx(means, abs=1e-6)


def test_a_scenario_with_every_kind_of_event_plays():
    scenario = load_scenario("scenario.toml")
    assert (scenario.name, scenario.duration, scenario.seed) == ("Everything", 120, 7)
    assert [(event.kind, event.at) for event in scenario.events] == [
        *(("stop", 10), ("restart", 20), ("pace", 25), ("demand", 30), ("leak", 60)),
        *(("delivery", 65), ("unavailable", 70), ("noise", 75), ("bad", 80), ("frozen", 85)),
        *(("offset", 90), ("fixed", 95), ("repair", 97)),
    ]
    demand = scenario.events[3]
    assert (demand.duration, demand.every, demand.times, demand.medium) == (5, 10, 2, "air")
    amounts = [scenario.events[n].amount for n in (2, 3, 4, 5, 7, 10, 11)]
    assert amounts == [0.9, 1.2, 50, 0.95, 0.01, -0.01, 7]
    simulate("identified.toml", scenario="scenario.toml", controller="switch", trace="played.csv")
    rows = list(csv.DictReader(io.StringIO(Path("played.csv").read_text("utf-8"))))
    assert [rows[n]["Cell1.Machines.Mill.Running"] for n in (5, 15, 25)] == ["1", "0", "1"]
    assert [rows[n]["Cell1.Coolant.Pump.Available"] for n in (65, 71, 75)] == ["1", "0", "1"]


def test_the_emulators_maps_name_every_signal():
    opcua, modbus = tag_map("emulated-opcua.toml"), tag_map("emulated-modbus.toml")
    assert len(opcua.tags) == len(modbus.tags) == 27
    assert opcua.file.opcua.namespace == "urn:linetwin:emulated-plc"
    assert opcua.tags["Cell1.Air.Pressure"].place == 's="Cell1"."Air"."Pressure"'
    assert modbus.tags["Cell1.Plc.PeriodMs"].place == "holding 4"


def test_an_opc_ua_map_keeps_its_link_and_its_scales():
    loaded = tag_map("scaled-opcua.toml")
    assert (loaded.file.poll_s, loaded.file.timeout_s, len(loaded.tags)) == (0.2, 3, 14)
    assert given(loaded.file.opcua) == {
        **{"endpoint": "opc.tcp://plc.example:4840", "namespace": "urn:example:plc"},
        **{"security": "Aes256Sha256RsaPss", "mode": "SignAndEncrypt"},
        **{"plc_certificate": "plc.der", "client_certificate": "own.der", "client_key": "own.key"},
        **{"client_names": ["line.example"], "username": "linetwin", "password_file": "secret.txt"},
    }
    for key, raw, value in [
        ("Air.Pressure", 16_000, 6.98675),
        ("Coolant.CleanLevel", 25, 0.3),
        ("Coolant.DirtyLevel", 420, 0.42),
        ("Air.Compressor.Actual", True, 1),
        ("Coolant.Pump.Actual", 1435, 50),
    ]:
        assert loaded.tags[f"Cell1.{key}"].decode(raw) == pytest.approx(value), key


def test_a_modbus_map_keeps_its_link_its_places_and_its_units():
    loaded = tag_map("scaled-modbus.toml")
    assert given(loaded.file.modbus) == {
        **{"host": "plc.example", "port": 1502, "unit_id": 3, "address_base": 1, "max_gap": 4},
        **{"byte_order": "big", "word_order": "little"},
    }
    for key, place, raw, value in [
        ("Air.Pressure", "input 1", 100.0, 6.894757),
        ("Coolant.CleanLevel", "input 3", 45, 0.45),
        ("Air.Compressor.Actual", "holding 9 bit 3", True, 1),
        ("Air.Compressor.RunningHours", "input 8", 90, 5400),
        ("Machines.Mill.Running", "discrete 1", True, True),
        ("Power", "input 10", 12_500, 12.5),
    ]:
        tag = loaded.tags[f"Cell1.{key}"]
        assert (tag.place, tag.decode(raw)) == (place, pytest.approx(value)), key


def test_a_column_map_converts_an_export():
    rows = "".join(f"{second},801.325,5,50,9\n" for second in range(10))
    Path("export.csv").write_text(f"time_s,PT101,State,LT3,Mill kW\n{rows}")
    inputs, entries = inputs_of(load_plant("plant.toml")), columns("columns.toml")
    record = read_record(Path("export.csv"), column_map.wanted_columns(inputs, entries))
    signals, _ = signals_of(record, inputs, entries)
    assert {key: values[0] for key, values in signals.items()} == pytest.approx(
        {
            "Cell1.Air.Pressure": 7,
            "Cell1.Air.Compressor.Actual": 1,
            "Cell1.Coolant.CleanLevel": 0.45,
            "Cell1.Machines.Mill.Power": 9,
        }
    )


def test_a_trace_is_read_as_a_record():
    record = read_record(Path("trace.csv"), [Column("Cell1.Air.Pressure")])
    pressures = record.columns["Cell1.Air.Pressure"]
    assert (record.period_s, len(pressures)) == (1, 20)
    assert pressures[[0, 1, 19]] == pytest.approx([6.9, 6.880819174, 6.739390662])


def test_users_keep_their_roles_and_passwords():
    accounts = Users(Path("data")).read()
    roles = {name: account.role for name, account in accounts.items()}
    assert roles == {"controller-1": "controller", "operator-1": "operator", "viewer-1": "viewer"}
    assert all(matches(account, PASSWORD) for account in accounts.values())
    assert not matches(accounts["viewer-1"], "fixture password")


def test_a_history_is_found_by_its_plant_and_holds_the_trace_of_its_run():
    database.open_to_write(Path(HISTORY)).close()  # as a server does, short of its retention
    rows = exported()
    assert len(rows) == 21 + 4  # a run in blocks, and a later one still in the journal
    traced = csv.DictReader(io.StringIO(Path("trace.csv").read_text("utf-8")))
    for row, expected in zip(rows[:20], traced, strict=True):
        assert expected.items() <= row.items()
    last, *_, newest = exported("--timestamps")[20:]
    assert (newest["time_s"], newest["Cell1.Air.Pressure"]) == ("147", "6.855185605")
    assert last["time_utc"] == "2026-12-21T17:28:53.413674+00:00"
    assert (last["Cell1.Air.Pressure"], last["Cell1.PowerLimit"]) == ("6.720255131", "35")
    [write] = exported("--writes")
    assert [write[key] for key in ("time_utc", "user", "node", "old", "new")] == [
        *("2026-12-21T17:28:49.840481+00:00", "anonymous", "Cell1.PowerLimit", "40", "35")
    ]


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("plant.toml", load_plant),
        ("identified.toml", load_plant),
        ("scenario.toml", load_scenario),
        ("emulated-opcua.toml", tag_map),
        ("emulated-modbus.toml", tag_map),
        ("columns.toml", columns),
    ],
)
def test_a_toml_file_needs_a_version_that_is_known(name, load):
    text = Path(name).read_text("utf-8")
    for line, complaint in (("format = 99\nnew_key = 1", "Upgrade linetwin"), ("", "format: is m")):
        Path(name).write_text(text.replace("format = 1", line), "utf-8")
        with pytest.raises(InputError, match=complaint):
            load(name)


def test_a_newer_users_file_is_refused_and_left_alone():
    users = Users(Path("data"))
    newer = json.dumps(json.loads(users.path.read_bytes()) | {"version": 99})
    users.path.write_text(newer)
    with pytest.raises(InputError, match="Upgrade linetwin"):
        users.remove("viewer-1")
    assert users.path.read_text() == newer


def test_a_newer_history_is_refused_and_left_alone():
    path = Path(HISTORY)
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")
    newer = path.read_bytes()
    with pytest.raises(database.UnusableError, match="Upgrade linetwin"):
        database.open_to_write(path)
    with pytest.raises(InputError, match="Upgrade linetwin"):
        exported()
    assert path.read_bytes() == newer
