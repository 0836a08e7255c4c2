"""Scenario files: what is accepted, and what a refusal says."""

import pytest

from linetwin.commands.simulate import ScenarioOption
from twin import plantfile, scenario
from twin.errors import InputError
from twin.plantfile import built_in_text, load_plant, parse_plant
from twin.scenario import load_scenario, parse_scenario
from twin.scenario_targets import effects_of

STOP = 'kind = "stop", target = "*"'


def effects(event, plant=None):
    parsed = parse_scenario(f"format = 1\nevents = [{{ {event} }}]")
    return effects_of(parsed, plant or load_plant())


@pytest.mark.parametrize("name", scenario.BUILT_INS)
def test_every_event_of_a_named_scenario_finds_a_target_on_each_built_in_plant(name):
    named = load_scenario(name)
    assert named.name == name
    assert name in ScenarioOption.__metadata__[0].help
    for plant in plantfile.BUILT_INS:
        found = effects_of(named, load_plant(plant))
        assert len({effect.number for effect in found}) == len(named.events)


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ('kind = "stpo", target = "*"', "events[1].kind: is 'stpo'. Did you mean 'stop'?"),
        (f"{STOP}, durration = 1", "Did you mean 'duration'?"),
        (f'{STOP}, at = "soon"', "events[1].at: 'soon' is not a duration"),
        (f"{STOP}, at = 00:10:00", "events[1].at: is not a time"),
        (f"{STOP}, at = -1", "events[1].at: is -1"),
        (f"{STOP}, at = nan", "events[1].at: is nan"),
        (f"{STOP}, duration = 0", "events[1].duration: is 0"),
        (f"{STOP}, factor = 2", "takes no factor"),
        (f"{STOP}, times = 2", "times needs every"),
        (f"{STOP}, duration = 9, every = 5", "Let it end before it repeats"),
        (f"{STOP}, every = 0.001", "less than the plant's period"),
        ('kind = "restart", target = "*", duration = 1', "takes no duration"),
        ('kind = "leak", target = "*"', "needs flow_l_min"),
        ('kind = "pace", target = "*", factor = 0', "use kind 'stop'"),
        ('kind = "stop", target = 3', "should be a node id"),
        ('kind = "stop", target = []', "too few entries"),
        ('kind = "stop", target = "Cell1.Machines.Mil"', "Did you mean 'Cell1.Machines.Mill'?"),
        ('kind = "stop", target = "lathe"', "Did you mean 'Cell1.Machines.Lathe'?"),
        ('kind = "bad", target = "*.Air.Presure"', "Did you mean '*.Air.Pressure'?"),
        ('kind = "stop", target = "Cell1.Air"', "has no machine 'Cell1.Air'"),
    ],
)
def test_a_faulty_event_is_refused_with_its_place_and_remedy(event, words):
    with pytest.raises(InputError) as refusal:
        effects(event)
    assert words in str(refusal.value)


def test_a_newer_format_and_a_mistyped_name_are_refused():
    with pytest.raises(InputError, match="Upgrade linetwin"):
        parse_scenario("format = 2")
    with pytest.raises(InputError, match="Did you mean 'shift'"):
        load_scenario("shfit")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_is_read(tmp_path, encoding):
    path = tmp_path / "pause.toml"
    text = f'format = 1\r\nname = "Früh"\r\nevents = [{{ {STOP}, at = "1h30m" }}]\r\n'
    path.write_bytes(text.encode(encoding))
    read = load_scenario(path)
    assert (read.name, read.events[0].at) == ("Früh", 5400)


def test_a_star_reaches_every_cell_and_the_stagger_restarts_in_each():
    event = 'kind = "stop", target = ["*.Mill", "*.Lathe"], at = 5, stagger = "1m"'
    assert {e.target: e.first_s for e in effects(event, load_plant(copies=2))} == {
        "Cell1.Machines.Mill": 5,
        "Cell1.Machines.Lathe": 65,
        "Cell2.Machines.Mill": 5,
        "Cell2.Machines.Lathe": 65,
    }


def test_brackets_in_a_name_are_plain_text():
    plant = parse_plant(built_in_text("workshop").replace('"Mill"', '"Mill [2]?"'))
    (effect,) = effects('kind = "stop", target = "*.Mill [2]?"', plant)
    assert effect.target == "Cell1.Machines.Mill [2]?"


def test_an_optional_target_may_be_missing():
    assert effects('kind = "stop", target = "*.Saw", optional = true') == ()
