"""A plant file gives the same plant however it was saved, and options change it as they say."""

import codecs
import unicodedata

import pytest
from model_plants import air, compressor, machine, plant, workshop

from twin.duration import parse_duration
from twin.errors import InputError
from twin.plantfile import load_plant, parse_plant, with_cells, with_control, with_copies
from twin.simulator import Twin

TEXT = workshop('"Mill"', '"Fräse Süd"').replace('"Cell1"', '"Cellule côté 1"')
SAVED = {
    "utf-8": TEXT.encode(),
    "utf-8 with a BOM": TEXT.encode("utf-8-sig"),
    "utf-16-le with a BOM": codecs.BOM_UTF16_LE + TEXT.encode("utf-16-le"),
    "utf-16-be with a BOM": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf-16-le": TEXT.encode("utf-16-le"),
    "utf-16-be": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "cp1252": TEXT.encode("cp1252"),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "utf-16 with CRLF": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "CR": TEXT.replace("\n", "\r").encode(),
    "separate accents": unicodedata.normalize("NFD", TEXT).encode(),
    "no-break space in a name": TEXT.replace(" Süd", "\N{NO-BREAK SPACE}Süd").encode(),
    "capitals in a choice": TEXT.replace('"cbc"', '"CBC"').encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_the_plant_does_not_depend_on_how_the_file_was_saved(tmp_path, form):
    path = tmp_path / "usine été (2).TOML"
    path.write_bytes(SAVED[form])
    loaded = load_plant(str(path))
    assert loaded == parse_plant(TEXT)
    assert Twin(loaded).read()["Cellule côté 1.Machines.Fräse Süd.Running"] is True


def test_a_file_comes_before_the_built_in_of_its_name_and_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "paper").write_text(TEXT, encoding="utf-8")
    (tmp_path / "compressor-room").mkdir()
    assert load_plant("paper").name == "Workshop"
    assert load_plant("compressor-room").name == "Compressor room"


def test_options_replace_the_choices_of_the_file_and_nothing_else():
    line = load_plant("paper", encoding="binary", solver="dp")
    assert (line.control.encoding, line.control.solver, line.control.horizon) == (
        "binary",
        "dp",
        29,
    )
    assert line.cells == load_plant("paper").cells


def test_a_new_step_must_still_suit_the_power_models():
    model = {"step_s": 0.1, "a": [[0.5]], "b": [0.5], "c": [1]}
    with pytest.raises(InputError, match="Resample the model"):
        with_control(plant(air=air(compressor(power_model=model))), step_s=0.5)


@pytest.mark.parametrize("copies", [1, 28, 500])
def test_copies_start_at_different_points_and_keep_their_machines_in_step(copies):
    cells = load_plant("workshop", copies=copies).cells
    assert [cell.name for cell in cells] == [f"Cell{n + 1}" for n in range(copies)]
    offsets = [[tool.offset_s for tool in cell.machines] for cell in cells]
    assert len({round(mill, 6) for mill, _, _ in offsets}) == copies
    for mill, lathe, grinder in offsets:
        assert ((lathe - mill) % 28, (grinder - mill) % 28) == pytest.approx((1, 26))


def test_copies_of_a_long_cycle_are_limited():
    line = plant(machine(*[(1, {})] * 1000), air=air())
    with pytest.raises(InputError, match="201000 phases in all; the limit is 200000"):
        with_copies(line, 201)


def test_cells_are_chosen_by_name_however_the_accents_are_typed():
    line = parse_plant(TEXT)
    assert with_cells(line, [unicodedata.normalize("NFD", "Cellule côté 1")]) == line
    three = load_plant("workshop", copies=3)
    assert with_cells(three, ["Cell2"]).cells == (three.cells[1],)
    with pytest.raises(InputError, match=r"no 'cell2'\. Did you mean 'Cell2'"):
        with_cells(three, ["cell2"])


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("10m", 600), ("10 min", 600), ("1.5H", 5400), (" 1h 30m ", 5400), ("1d", 86400)],
)
def test_durations_are_read_as_people_write_them(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "-5s", "nan", "1,5h", "100ms", "1h30", "367d", "9" * 400])
def test_a_bad_duration_is_refused(text):
    with pytest.raises(InputError, match=r"not a duration|366 days"):
        parse_duration(text)
