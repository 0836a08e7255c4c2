"""docs/plant-file.md and the comments of `init` say what the plant file's models say."""

import json
import re
import tomllib
import typing
from pathlib import Path

import pytest
from model_plants import linetwin

from linetwin.plant_template import commented_plant
from twin import equipment, plant, plantfile, tomlfile
from twin.plantfile import parse_plant

PAGE = (Path(__file__).parents[2] / "docs" / "plant-file.md").read_text(encoding="utf-8")
SECTIONS = {
    plant.Plant: ["Top level"],
    equipment.Compressor: ["Actuator", "Compressor"],
    equipment.Pump: ["Actuator", "Pump"],
    equipment.StateSpace: ["Power model"],
}


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, tomlfile.Table):
        yield annotation
        parts = [field.annotation for field in annotation.model_fields.values()]
    else:
        parts = typing.get_args(annotation)
    for part in parts:
        yield from tables_in(part)


TABLES = list(dict.fromkeys(tables_in(plant.Plant)))


def rows(heading):
    section = PAGE.split(f"# {heading}\n")[1].split("\n#")[0]
    lines = [line for line in section.splitlines() if line.startswith("|")][2:]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def plain_default(field):
    """A default as a file would spell it, if it is a single value."""
    if isinstance(field.default, float):
        return f"{field.default:g}"
    return json.dumps(field.default) if isinstance(field.default, int | str) else None


def default_of(field):
    if text := plain_default(field):
        return f"`{text}`"
    return "required" if field.is_required() else "optional"


def range_of(schema):
    schema = schema.get("anyOf", [schema])[0]
    low, high = schema.get("minimum"), schema.get("maximum", 1e9)
    if "maxItems" in schema:
        least, most = schema.get("minItems", 0), schema["maxItems"]
        return f"{least} entries" if least == most else f"{least} to {most} entries"
    if "exclusiveMinimum" in schema:
        return f"above {schema['exclusiveMinimum']:g}"
    if low in (None, -1e9):
        return ""
    return f"{low:g} or more" if high == 1e9 else f"{low:g} to {high:g}"


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.__name__)
def test_the_page_gives_every_key_with_its_default_and_range(table):
    found = [row for heading in SECTIONS.get(table, [table.__name__]) for row in rows(heading)]
    schemas = table.model_json_schema()["properties"]
    assert {key: (default, span) for key, default, span, _ in found} == {
        f"`{key}`": (default_of(field), range_of(schemas[key]))
        for key, field in table.model_fields.items()
    }


def test_the_page_gives_every_choice():
    meanings = {key.strip("`"): meaning for key, _, _, meaning in rows("Control")}
    for key in ("encoding", "solver", "objective"):
        choices = plant.Control.model_fields[key].annotation
        assert re.findall(r"`(\w+)`", meanings[key]) == list(choices)


def test_the_page_gives_the_limits_in_force():
    assert [int(limit) for _, limit in rows("Further limits")] == [
        tomlfile.MAX_FILE_BYTES / 2**20,
        plant.MAX_STEPS_PER_PERIOD,
        plant.MAX_DELAY_STEPS,
        plant.MAX_LEVEL_COMBINATIONS,
        plantfile.MAX_COPIED_PHASES,
    ]


def test_the_example_passes_check_with_the_json_keys_that_the_page_lists(tmp_path):
    path = tmp_path / "example.toml"
    path.write_text(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1], encoding="utf-8")
    status, out, _ = linetwin("check", path, "--json")
    report = json.loads(out)
    (supply,) = report["supplies"]
    assert (status, supply["warnings"]) == (0, [])
    assert re.findall(r"`(\w+)`", PAGE.split("`--json` prints")[1]) == [*report, *supply]


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.__name__)
def test_the_file_from_init_explains_every_key_with_its_default(table):
    comments = "\n".join(re.findall(r"^#.*", commented_plant("workshop"), re.MULTILINE))
    for key, field in table.model_fields.items():
        default = plain_default(field)
        entry = re.escape(f"{key} = {default}" if default else key)
        assert re.search(rf"\b{entry}(?![\w])", comments), key


def test_the_power_model_in_the_comments_of_init_is_valid():
    text = commented_plant("workshop")
    model = re.search(r"\{ step_s.*\}", text)[0]
    line = parse_plant(text.replace("power_lag_s = 0.4", f"power_model = {model}"))
    assert line.cells[0].air.compressors[0].power_model.b == tuple(
        tomllib.loads(f"model = {model}")["model"]["b"]
    )
