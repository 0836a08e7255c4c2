"""`init` and `check`, through the command line."""

import json

import pytest
from model_plants import linetwin, workshop

from twin.plantfile import BUILT_INS, load_plant


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("arguments", "written", "source"),
    [
        ([], "plant.toml", "workshop"),
        (["hall 2"], "hall 2.toml", "workshop"),
        (["Süd.toml"], "Süd.toml", "workshop"),
        *(([name], f"{name}.toml", name) for name in BUILT_INS),
    ],
)
def test_init_writes_a_file_that_passes_check(tmp_path, arguments, written, source):
    status, out, _ = linetwin("init", *arguments)
    assert status == 0
    assert written in out
    assert [path.name for path in tmp_path.iterdir()] == [written]
    assert load_plant(written) == load_plant(source)
    status, out, _ = linetwin("check", written)
    assert status == 0
    assert f"({written}) is valid" in out
    assert "warning" not in out


@pytest.mark.parametrize("name", ["paper", "paper.toml"])
def test_init_never_overwrites(tmp_path, name):
    (tmp_path / "paper.toml").write_text("a week of work")
    status, _, err = linetwin("init", name)
    assert status == 2
    assert "paper.toml: already exists" in err
    assert (tmp_path / "paper.toml").read_text() == "a week of work"


@pytest.mark.parametrize("name", ["no/such/folder.toml", "", "..", "x" * 300])
def test_init_refuses_a_place_that_it_cannot_write(tmp_path, name):
    assert linetwin("init", name).status == 2
    assert not list(tmp_path.iterdir())


def test_check_says_when_it_read_the_built_in_and_not_the_file_beside_it():
    linetwin("init", "paper")
    assert "(built in) is valid" in linetwin("check", "paper").out


def test_check_gives_its_figures_as_json():
    status, out, _ = linetwin("check", "paper", "--copies", "2", "--json")
    report = json.loads(out)
    assert (status, report["adequate"], report["cells"]) == (0, True, 2)
    phases = [p for tool in load_plant("paper").cells[0].machines for p in tool.cycle]
    supply = report["supplies"][2]
    assert supply["supply"] == "Cell2.Air"
    mean = sum(phase.air_l_min * phase.duration_s for phase in phases) / 28
    assert supply["mean_demand_l_min"] == pytest.approx(mean)
    assert (supply["capacity_l_min"], supply["stock_l"]) == pytest.approx((1080, 270))


def test_check_exits_with_1_and_says_why_when_a_supply_is_too_small(tmp_path):
    text = workshop("[0, 1080]", "[0, 500]").replace('"Cell1"', '"[bold]A"')
    (tmp_path / "small.toml").write_text(text, encoding="utf-8")
    status, out, _ = linetwin("check", "small.toml")
    assert status == 1
    assert "fault: [bold]A.Air: Mean demand is 632.52 L/min, but capacity is 500 L/min" in out
    assert "Demand cannot be met by 1 of 2 supplies." in out
    status, out, _ = linetwin("check", "small.toml", "--json")
    assert status == 1
    assert [supply["adequate"] for supply in json.loads(out)["supplies"]] == [False, True]
