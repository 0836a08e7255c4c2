"""A bad plant file exits with 2, and the message names the place and the remedy."""

import copy
import re
import tomllib

import pytest
from model_plants import air, compressor, linetwin, plant, workshop
from pydantic import ValidationError

from twin import tomlfile
from twin.adequacy import assess
from twin.errors import InputError
from twin.plant import Plant
from twin.simulator import Twin

CELL = workshop()[workshop().index("[[cells]]") :]
LAG, FLOWS = "power_lag_s = 0.4", "flow_l_min = [0, 62, 75, 88]"
HYDRAULICS = "hydraulics = { efficiency = 0.5, pressure_rise_kpa = 40 }"


def model(step_s=0.1, a=0.5, b=0.5):
    return f"power_model = {{ step_s = {step_s}, a = [[{a}]], b = [{b}], c = [1] }}"


@pytest.fixture
def refusal(tmp_path):
    def check(content):
        path = tmp_path / "bad.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        status, out, err = linetwin("check", path, "--json")
        assert (status, out) == (2, "")
        assert str(path) in err
        return err

    return check


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("volume_l", "volum_l", "cells['Cell1'].air.volum_l: unknown key. Did you mean 'volume_l'"),
        ("min_on_s", "MIN_ON", "['Compressor'].MIN_ON: unknown key. Did you mean 'min_on_s'?"),
        ("area_m2", "area", "clean_tank.area: unknown key. Did you mean 'area_m2'?"),
        ("air_l_min", "air_lmin", "cycle['clamp'].air_lmin: unknown key. Did you mean 'air_l_min'"),
        ("horizon =", "zzz =", "control.zzz: unknown key. Choose from: period_s, step_s,"),
        (LAG, "leak_l_min = 5", "leak_l_min: unknown key. It belongs in cells.air."),
        ("max_bar = 8.0", "", "air.max_bar: is missing"),
        ("volume_l = 500", "volume_l = nan", "air.volume_l: is nan, but should be a finite"),
        ("max_bar = 8.0", "max_bar = inf", "air.max_bar: is inf"),
        ("[2.6, 8.6]", "[2.6, nan]", "power_kw[2]: is nan"),
        ("volume_l = 500", "volume_l = -500", "air.volume_l: is -500, but should be greater"),
        ("volume_l = 500", "volume_l = 1e-300", "air.volume_l: is 1e-300"),
        ("volume_l = 500", "volume_l = true", "air.volume_l: is True"),
        ("volume_l = 500", 'volume_l = "500"', "air.volume_l: is '500', but should be a number"),
        ("[0, 62, 75, 88]", "[0, 62, 75]", "['Pump']: flow_l_min has 3 entries, but levels has 4"),
        ("[2.6, 8.6]", "[2.6, 8.6, 9]", "['Compressor']: power_kw has 3 entries, but levels has 2"),
        ('"Lathe"', '"Mill"', "machines: duplicate name 'Mill'"),
        ('"Lathe"', '"MILL "', "machines: duplicate name 'MILL'"),
        ("[[cells]]", f"{CELL}\n[[cells]]", "cells: duplicate name 'Cell1'"),
        ('"Compressor"', '"Pressure"', "two nodes would have the id 'Cell1.Air.Pressure'"),
        ('"Lathe"', '"La\\u200bthe"', "name: has the invisible character U+200B"),
        ('"Lathe"', '" "', "name: is ''. Use 1 to 64 characters"),
        ("format = 1", "format = 2\nnew_key = 1", "format: is 2, but this linetwin reads up to 1"),
        ("format = 1", "", "format: is missing"),
        ("[0, 100, 120, 140]", "[0, 100, 100, 140]", "levels has a duplicate"),
        ("[0, 1080]", "[1080, 0]", "flow_l_min is [1080.0, 0.0]. The first level is off"),
        (f"{FLOWS}\npower_kw = [0,", f"{HYDRAULICS}\npower_kw = [1,", "List the off level first"),
        (FLOWS, "", "needs either flow_l_min or hydraulics"),
        (FLOWS, f"{FLOWS}\n{HYDRAULICS}", "needs either flow_l_min or hydraulics"),
        ("min_bar = 6.0", "min_bar = 8.0", "min_bar is 8, but should be below max_bar (8)"),
        ("min_m = 0.20", "min_m = 0.9", "dirty_tank: min_m is 0.9"),
        ("[6.5, 7.5]", "[7.5, 6.5]", "switch_bar: is [7.5, 6.5]"),
        ("rated_bar = 7.0", "", "power_rise_per_bar needs rated_bar"),
        ("step_s = 0.1", "step_s = 0.3", "control: period_s is 1 s and step_s 0.3 s"),
        ('"cbc"', '"cplex"', "control.solver: is 'cplex', but should be 'cbc'"),
        (LAG, model(a=1.01), "power_model: a has a pole of size 1.01"),
        (LAG, model(b=-0.5), "power_model: has a steady gain of -1"),
        (LAG, model(b="0.5, 1"), "power_model: a has 1 rows"),
        (LAG, model(step_s=1), "power_model.step_s of 'Compressor' is 1 s"),
        (LAG, f"{LAG}\n{model()}", "has both power_lag_s and power_model"),
        ("[[cells.air.compressors]]", "[cells.air.compressors]", "[[double brackets]]"),
    ],
    ids=lambda text: text[:24],
)
def test_a_faulty_key_is_named(refusal, old, new, expected):
    assert expected in refusal(workshop(old, new))


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("min_bar = 6,0", "decimals with a point"),
        ("min_bar = 6.0 bar", "Give the number alone"),
        ("min_bar =\N{NO-BREAK SPACE}6.0", "no-break"),
        ("min_bar = \N{LEFT DOUBLE QUOTATION MARK}6", "straight quotes"),
        ("min_bar = True", "lower case"),
        ("```", "code fence"),
        ("volume_l = 1", "no key comes twice"),
    ],
)
def test_a_syntax_error_shows_the_line_and_its_cause(refusal, line, remedy):
    message = refusal(workshop("min_bar = 6.0", line))
    assert f"line {workshop().splitlines().index('min_bar = 6.0') + 1}," in message
    assert repr(line) in message
    assert remedy in message


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04\x14\x00\x81\xff", "not a text file"),
        ('# °C\nname = "Fr?se"'.encode().replace(b"?", b"\xe4"), "line 2 has the byte 0xE4"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
        (b"format = " + b"9" * 5000, "not valid TOML"),
        (b"format = 1\n[[cells]]\nname = 'A'", "cells['A']: has no supply"),
        (b"#" * (2 * 2**20 + 1), "limit of 2 MiB"),
    ],
    ids=["empty", "zip", "two encodings", "nested", "digits", "no supply", "too large"],
)
def test_a_file_that_is_no_plant_is_refused(refusal, content, expected):
    assert expected in refusal(content)


def test_every_fault_is_listed_in_one_pass(refusal):
    message = refusal(workshop("volume_l = 500", "volume_l = 0").replace("= 15", "= -15"))
    assert re.findall(r"(\w+): is ", message) == ["volume_l", "start_kj"]


def test_a_machine_cannot_draw_on_a_supply_that_the_cell_lacks(refusal):
    text = workshop()
    coolant = text[text.index("[cells.coolant]") : text.index("[[cells.machines]]")]
    assert "'Mill' draws coolant_l_min" in refusal(workshop(coolant, ""))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("horizon = 28", "horizon = 121", "control.horizon: is 121, but should be less than or eq"),
        ("step_s = 0.1", "step_s = 0.001", "a whole number of steps, 1 to 100"),
        ("levels = [0, 1]", f"levels = {list(range(33))}", "levels: has too many entries; the lim"),
        ("[[cells]]", f"{CELL * 500}[[cells]]", "cells: has too many entries; the limit is 500"),
        ("cycle = [", "cycle = [" + "{ duration_s = 1 }," * 1000, "the limit is 1000"),
    ],
    ids=["horizon", "steps", "levels", "cells", "phases"],
)
def test_a_size_beyond_its_limit_is_refused(refusal, old, new, expected):
    assert expected in refusal(workshop(old, new))


def test_level_combinations_are_limited_to_4096():
    def room(*sizes):
        tables = [dict.fromkeys(("levels", "flow_l_min", "power_kw"), range(n)) for n in sizes]
        return air(*(compressor(name=f"K{n}", **table) for n, table in enumerate(tables)))

    assert len(plant(air=room(32, 32, 4)).cells[0].air.compressors) == 3
    with pytest.raises(ValidationError, match="5120 combinations; the limit is 4096"):
        plant(air=room(32, 32, 5))


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["workshp"], "no such file or built-in plant. Did you mean 'workshop'?"),
        (["mine"], "Did you mean mine.toml?"),
        (["x" * 5000], "no such file"),
        (["."], "cannot be read"),
        (["paper", "--copies", "0"], "--copies is 0, but should be 1 to 500"),
        (["paper", "--copies", "501"], "--copies is 501"),
    ],
)
def test_a_bad_argument_is_refused(tmp_path, monkeypatch, arguments, expected):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").touch()
    status, _, err = linetwin("check", *arguments)
    assert status == 2
    assert expected in err


def _places(node, path=()):
    """The path to each value, taking one entry from each list of tables."""
    if isinstance(node, dict):
        for key, child in node.items():
            yield (*path, key)
            yield from _places(child, (*path, key))
    elif isinstance(node, list):
        yield (*path, len(node) - 1)
        yield from _places(node[-1], (*path, len(node) - 1))


@pytest.mark.parametrize(
    "odd", [float("nan"), -1, 0, 1e-300, 1e-6, 1e9, 10**30, "x", [], {}], ids=repr
)
def test_an_odd_value_anywhere_is_refused_by_name_or_runs_to_finite_numbers(odd):
    original = tomllib.loads(workshop())
    for *parents, last in _places(original):
        data = node = copy.deepcopy(original)
        for part in parents:
            node = node[part]
        node[last] = odd
        try:
            line, message = tomlfile.validate(data, Plant, origin="file"), None
        except InputError as error:
            line, message = None, str(error)
        if line is None:
            assert [part for part in (*parents, last) if isinstance(part, str)][-1] in message
            continue
        assert odd == odd, f"NaN is accepted at {(*parents, last)}"
        twin = Twin(line)
        twin.advance()
        numbers = [value for value in twin.read().values() if isinstance(value, float)]
        assert all(abs(n) < 1e30 for n in (*numbers, *(v.stock_l for v in assess(line))))
