"""The manual's Python runs, and its TOML loads."""

import tomllib

from manual_pages import PAGES

from opcua_server.plc.tagmap import read_map
from twin.plantfile import load_plant, parse_plant

TESTED_ELSEWHERE = {
    ("python", "running.md"): "test_manual_commands.py",
    ("toml", "calibrate.md"): "test_manual_commands.py",
    ("toml", "plant-file.md"): "test_plant_reference.py",
    ("toml", "studies.md"): "test_simulate_command.py",
}
TESTED_HERE = [
    ("python", "python-api.md"),
    ("python", "encodings.md"),
    ("toml", "power-limit.md"),
    ("toml", "tag-map.md"),
]


def test_no_example_is_without_a_test():
    examples = [
        (language, name)
        for name, page in PAGES.items()
        for language in ("python", "toml")
        for _ in page.blocks(language)
    ]
    assert sorted(examples) == sorted([*TESTED_HERE, *TESTED_ELSEWHERE])


def test_the_api_example_finds_the_leak_that_its_scenario_opens():
    (example,) = PAGES["python-api.md"].blocks("python")
    names = {}
    exec(example.replace('"30m"', '"8m"'), names)
    before = load_plant("workshop").cells[0].air.leak_l_min
    assert names["result"].supplies["Cell1.Air"].leak_estimate_l_min > before + 50


def test_the_encoding_example_gives_what_its_comment_says():
    (example,) = PAGES["encodings.md"].blocks("python")
    names = {}
    exec(example, names)
    assert (names["form"].binaries, len(names["form"].row_upper)) == (2, 4)


def test_the_power_limits_fit_into_the_small_plant():
    (limits,) = PAGES["power-limit.md"].blocks("toml")
    (small,) = PAGES["plant-file.md"].blocks("toml")
    plant = parse_plant(limits + small[small.index("[cells.air]") :])
    assert (plant.power_limit_kw, plant.cells[0].power_limit_kw) == (108, 27.5)


def test_the_example_tags_fit_the_workshop(tmp_path):
    (tags,) = PAGES["tag-map.md"].blocks("toml")
    head = 'format = 1\n[opcua]\nendpoint = "opc.tcp://plc1:4840"\nnamespace = "urn:plc"\n'
    path = tmp_path / "map.toml"
    path.write_text(f'{head}security = "none"\n{tags}', encoding="utf-8")
    tagmap, _missing = read_map(path, load_plant("workshop"))
    assert set(tagmap.tags) == set(tomllib.loads(tags)["tags"])
