"""Reading a tag map: conversions against hand-worked values, and what a user is told."""

from pathlib import Path

import pytest
from plc_driving import CLEAN, COMMAND, DIRTY, LOAD, LOADED, PLANT, PRESSURE, PUMP, PUMPING

from opcua_server.plc import credentials
from opcua_server.plc.datatypes import DataType
from opcua_server.plc.driver import driver_for
from opcua_server.plc.mapfile import MapFile, Modbus, OpcUa, TagEntry, map_text
from opcua_server.plc.roles import roles_of
from opcua_server.plc.tag import Tag
from opcua_server.plc.tagmap import load_map, named_plant
from twin.clock import MonotonicClock
from twin.errors import InputError
from twin.plantfile import load_plant

ROOT = Path(__file__).parents[2]
MAPS = ROOT / "deploy" / "maps"
EXAMPLES = ["siemens-s7", "codesys", "twincat", "modbus"]
SIEMENS = {"raw": [0, 27648], "scaled": [0, 10], "unit": "bar"}


def tag(key, **entry):
    return Tag(roles_of(PLANT)[key], TagEntry(**entry))


def edited(tmp_path, example, *swaps):
    text = (MAPS / f"{example}.toml").read_text(encoding="utf-8")
    for old, new in swaps:
        assert old in text
        text = text.replace(old, new, 1)
    (tmp_path / "map.toml").write_text(text, encoding="utf-8")
    return tmp_path / "map.toml"


def complaint(path):
    with pytest.raises(InputError) as caught:
        driver_for(load_map(path, PLANT), MonotonicClock())
    return str(caught.value)


@pytest.mark.parametrize("example", EXAMPLES)
def test_an_example_loads_and_survives_being_written_again(tmp_path, example):
    path = MAPS / f"{example}.toml"
    first = load_map(path, load_plant(named_plant(path)))
    entries = {key: tag.entry for key, tag in first.tags.items()}
    text = map_text(first.file.opcua or first.file.modbus, entries, comment="two\nlines")
    (tmp_path / "map.toml").write_text(text, encoding="utf-16")
    assert load_map(tmp_path / "map.toml", PLANT).tags == first.tags


def test_the_manual_names_every_key_and_signal():
    manual = (ROOT / "docs" / "tag-map.md").read_text(encoding="utf-8")
    keys = [key for table in (MapFile, OpcUa, Modbus, TagEntry) for key in table.model_fields]
    signals = [key.rpartition(".")[2] for key in roles_of(PLANT)]
    assert [key for key in keys if f"`{key}`" not in manual and f"`[{key}]`" not in manual] == []
    assert [name for name in signals if f"{name}`" not in manual] == []


@pytest.mark.parametrize(
    ("key", "entry", "raw", "value"),
    [
        (PRESSURE, {"unit": "kPa"}, 650, 6.5),
        (PRESSURE, {"unit": "kPa", "absolute": True}, 801.325, 7),
        (PRESSURE, {"unit": "psi"}, 100, 6.894757),
        (PRESSURE, {"unit": "psi", "absolute": True}, 114.69595, 6.894757),
        (PRESSURE, {"unit": "MPa"}, 0.7, 7),
        (PRESSURE, SIEMENS, 20736, 7.5),
        (PRESSURE, SIEMENS | {"valid": [-4864, 32511]}, 31104, 11.25),
        (CLEAN, {"unit": "mm"}, 450, 0.45),
        (CLEAN, {"unit": "percent", "empty_m": 0.1, "full_m": 0.9}, 25, 0.3),
        (CLEAN, {"unit": "m", "raw": [4000, 20000], "scaled": [0.8, 0]}, 8000, 0.6),
        ("Cell1.Power", {"unit": "W"}, 7500, 7.5),
        ("Cell1.Air.Compressor.Hold", {"unit": "ms"}, 2500, 2.5),
        (LOADED, {"levels": [[1, False], [0, True]]}, False, 1),
        (PUMPING, {"tolerance": 3}, 117.5, 120),
        (PUMPING, {"levels": [[0, 0], [100, 33.3], [120, 40], [140, 50]]}, 33.29999924, 100),
        (COMMAND, {}, -1, 65535),
    ],
)
def test_conversions(key, entry, raw, value):
    assert tag(key, **entry).decode(raw) == pytest.approx(value)


@pytest.mark.parametrize(
    ("key", "entry", "raw"),
    [
        (PRESSURE, SIEMENS, 32767),
        (PRESSURE, SIEMENS, -1),
        (PRESSURE, SIEMENS | {"valid": [-4864, 32511]}, -32768),
        (PRESSURE, {"unit": "bar"}, float("inf")),
        (PRESSURE, {"unit": "bar"}, 680),
        (PRESSURE, {"unit": "bar"}, -1.6e-23),
        (CLEAN, {"unit": "mm"}, 32767),
        (PUMPING, {}, 110),
        (PUMPING, {"tolerance": 3}, 116.5),
        ("Cell1.Machines.Mill.Running", {}, 256),
    ],
)
def test_values_that_cannot_be_believed(key, entry, raw):
    with pytest.raises(ValueError, match="reads"):
        tag(key, **entry).decode(raw)


def test_a_counter_keeps_its_sixteen_bits_in_a_signed_variable():
    assert tag(COMMAND).encode(40000, DataType.INT) == 40000 - 65536
    assert tag(COMMAND).encode(40000, DataType.DINT) == 40000


def test_one_message_lists_every_bad_tag_with_its_remedy(tmp_path):
    slips = {
        PRESSURE: ('unit = "bar"', 'unit = "Bar"', "Did you mean 'bar'"),
        CLEAN: ('unit = "mm"', 'unit = "percent"', "needs full_m"),
        DIRTY: (", scaled = [0, 0.9]", "", "raw and scaled go together"),
        LOAD: ('address = 101, type = "BOOL"', "address = 101, bit = 3", "whole register"),
        LOADED: ("bit = 0", "bitt = 0", "Did you mean 'bit'"),
        PUMP: ("[120, 2], [140, 3]", "[120, 2]", "levels 0, 100, 120, 140"),
        PUMPING: ("[120, 2], [140, 3]", "[120, 2], [140, 2]", "cannot be told apart"),
        "Cell1.Machines.Mil.Running": ("Mill.", "Mil.", "'Cell1.Machines.Mill.Running'"),
        "Cell1.Power": ('"input", address = 1', '"input", address = 0', "address_base = 1"),
        "Cell1.Plc.Sample": ('1, type = "INT"', '1, type = "REAL"', "16-bit counter"),
        "Cell1.Plc.State": ('"Cell1.Plc.State"', "#", "required"),
        "Cell1.Plc.Accepted": ('address = 3, type = "INT"', "address = 3", "type is missing"),
        "Cell1.Plc.PeriodMs": ("address = 4,", 'address = 4, unit = "ms",', "no meaning"),
        "Cell1.Plc.Check": ('"holding", address = 103', '"input", address = 103', "read only"),
        COMMAND: ("address = 105", "address = 104", "also used by Cell1.Plc.Take"),
    }
    message = complaint(edited(tmp_path, "modbus", *(slip[:2] for slip in slips.values())))
    lines = dict(line.strip().split(": ", 1) for line in message.splitlines()[1:])
    assert lines.keys() == slips.keys()
    for key, (*_, words) in slips.items():
        assert words in lines[key]


@pytest.mark.parametrize(
    ("example", "old", "new", "words"),
    [
        ("modbus", "format = 1", "format = 2", "Upgrade linetwin"),
        ("modbus", "word_order", "#", "modbus.word_order: is missing"),
        ("modbus", '"plc.example"', '"plc.example:502"', "with the port in port"),
        ("modbus", "address = 7", "address = 6", f"also used by {PRESSURE}"),
        ("twincat", "s=Workshop.Take", "ns=4;s=Workshop.Take", "give the URI"),
        ("twincat", "s=Workshop.Take", "Workshop.Take", "Give s="),
        ("twincat", 'Compressor.Actual" }', 'Setpoint[1]" }', f"also used by {LOAD}"),
        ("twincat", ', unit = "bar"', "", "unit is missing"),
        ("twincat", "plc_certificate", "#", "plc_certificate is missing"),
        ("twincat", '"Basic256Sha256"', '"none"', "only over an encrypted channel"),
        ("twincat", "username", 'mode = "Sign"\nusername', "only over an encrypted channel"),
        ("twincat", "password_env", "#", "a login needs"),
        ("twincat", "plc.der", "absent.der", "Export the server's certificate"),
        ("twincat", "plc.der", "map.toml", "not a DER or PEM certificate"),
    ],
)
def test_a_slip_is_named(tmp_path, example, old, new, words):
    assert words in complaint(edited(tmp_path, example, (old, new)))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('password_env = "LINETWIN_PLC_PASSWORD"', 'password = "hunter2"'),
        ('password_env = "LINETWIN_PLC_PASSWORD"', "password = hunter2"),
        ('password_env = "LINETWIN_PLC_PASSWORD"', 'password_file = "hunter2"'),
        ('"LINETWIN_PLC_PASSWORD"', '"hunter2"'),
        ('"LINETWIN_PLC_PASSWORD"', "hunter2"),
        ('"LINETWIN_PLC_PASSWORD"', "20242"),
        ("//plc.example", "//me:hunter2@plc.example"),
        ('"opc.tcp://plc.example:4840"', "opc.tcp://me:hunter2@plc.example"),
    ],
)
def test_a_password_in_the_wrong_place_is_not_repeated(tmp_path, old, new):
    path = edited(tmp_path, "twincat", (old, new), ("plc.der", "linetwin-client.der"))
    message = complaint(path).replace(str(tmp_path), "")
    assert "hunter2" not in message
    assert "20242" not in message


@pytest.mark.parametrize(
    ("text", "fits"),
    [("\r\nhunter2\r\n  \r\n", True), ("hunter2 \r\n", False), ("linetwin\nhunter2\n", False)],
)
def test_a_password_file_holds_the_password_alone(tmp_path, text, fits):
    path = edited(tmp_path, "codesys", ("plc.der", "linetwin-client.der"))
    (tmp_path / "plc-password.txt").write_bytes(text.encode())
    if fits:
        assert credentials.load(load_map(path, PLANT)).password == "hunter2"
    else:
        assert "should hold only the password" in complaint(path)


def test_keys_need_no_quotes_and_the_plant_is_found_beside_the_map(tmp_path):
    swaps = [(f'"{PRESSURE}"', PRESSURE), ('"workshop"', '"line.toml"')]
    path = edited(tmp_path, "modbus", *swaps)
    assert load_map(path, PLANT).tags == load_map(MAPS / "modbus.toml", PLANT).tags
    assert named_plant(path) == str(tmp_path / "line.toml")
