"""A changed copy of a plant file keeps its comments, is valid, and overwrites nothing."""

import pytest

from linetwin.plant_template import commented_plant
from twin.errors import InputError
from twin.plant_edit import consumer_keys, new_path, write_plant
from twin.plantfile import load_plant

COMPRESSOR = consumer_keys(load_plant("workshop"))["Cell1.Air.Compressor"]


def comments(text):
    return [line.partition("#")[2] for line in text.splitlines() if "#" in line]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_keys_are_changed_added_and_removed_and_every_comment_stays(tmp_path, encoding):
    old, new = tmp_path / "old.toml", tmp_path / "new.toml"
    text = commented_plant("workshop").replace(
        "power_lag_s = 0.4", "power_lag_s = 0.4  # geschätzt"
    )
    text = text.replace(
        "flow_l_min = [0, 1080]", "flow_l_min = [\n  0,  # idle\n  1080,  # sheet\n]"
    )
    old.write_text(text, encoding=encoding, newline="\r\n")
    model = {"step_s": 0.1, "a": [[0.8]], "b": [0.2], "c": [1.0]}
    changes = {"power_lag_s": None, "power_model": model, "flow_l_min": [0, 990.5]}
    write_plant(old, new, {(*COMPRESSOR, key): value for key, value in changes.items()})
    compressor = load_plant(new).cells[0].air.compressors[0]
    assert (compressor.power_lag_s, compressor.flow_l_min) == (0, (0, 990.5))
    assert compressor.power_model.a == ((0.8,),)
    assert comments(new.read_text("utf-8")) == comments(text)


def test_an_invalid_result_is_not_written(tmp_path):
    with pytest.raises(InputError, match="power_kw has 3 entries"):
        write_plant("workshop", tmp_path / "new.toml", {(*COMPRESSOR, "power_kw"): [1, 2, 3]})
    assert not list(tmp_path.iterdir())


def test_an_existing_file_is_refused_and_a_free_name_is_found(tmp_path):
    taken = tmp_path / "line-calibrated.toml"
    taken.write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        write_plant("workshop", taken, {})
    assert taken.read_text() == "mine"
    assert new_path(tmp_path / "line.toml", "calibrated").name == "line-calibrated-2.toml"


def test_a_note_cannot_leave_its_comment(tmp_path):
    write_plant("workshop", tmp_path / "new.toml", {}, note="a\npower_limit_kw = 1\r\x00b")
    assert load_plant(tmp_path / "new.toml") == load_plant("workshop")
