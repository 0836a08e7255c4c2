"""The PLC's side of the handshake: what it drops by itself, and the Structured Text's syntax."""

import re
from pathlib import Path

import pytest
from blark.parse import parse_source_code

from opcua_server.backends.plc import handshake
from opcua_server.backends.plc.handshake import State, check_of
from opcua_server.emulator.plc import EmulatedPlc
from twin.plantfile import load_plant

SOURCES = Path(__file__).parents[2] / "deploy" / "plc"


@pytest.fixture
def plc():
    plc = EmulatedPlc(load_plant("workshop"))
    plc.tick()
    plc.tick()
    return plc


def writes(sample, steps=(1, 2), take=True):
    tags = {"Air.Compressor.Setpoint": steps[0], "Coolant.Pump.Setpoint": steps[1]}
    tags["Plc.Check"] = check_of(sample, steps)
    tags |= {"Plc.Take": sample} if take else {}
    return {f"Cell1.{key}": value for key, value in (tags | {"Plc.Command": sample}).items()}


def state_after(plc, tags):
    plc.memory.update(tags)
    plc.tick()
    return plc.memory["Cell1.Plc.State"]


def test_a_whole_command_with_a_take_is_applied(plc):
    assert state_after(plc, writes(3)) == State.REMOTE
    assert (plc.memory["Cell1.Plc.Accepted"], plc.memory["Cell1.Coolant.Pump.Actual"]) == (3, 2)


@pytest.mark.parametrize("missing", writes(3))
def test_a_command_with_any_write_missing_is_dropped(plc, missing):
    tags = {key: value for key, value in writes(3).items() if key != missing}
    assert state_after(plc, tags) == State.LOCAL


@pytest.mark.parametrize("tags", [writes(2), writes(3, (1, 4)), writes(3, (-1, 0))])
def test_a_late_command_or_an_unknown_level_is_dropped(plc, tags):
    assert state_after(plc, tags) == State.LOCAL


def test_a_command_left_over_is_not_applied_when_the_counter_reaches_it(plc):
    plc.memory.update(writes(5))
    assert [state_after(plc, {}) for _ in range(4)] == [State.LOCAL] * 4


def test_the_latch_holds_against_timely_commands(plc):
    state_after(plc, writes(3))
    assert [state_after(plc, {}) for _ in range(3)] == [State.REMOTE] * 2 + [State.WATCHDOG]
    assert state_after(plc, writes(7, take=False)) == State.WATCHDOG
    assert state_after(plc, writes(8)) == State.REMOTE


def test_the_structured_text_parses_and_a_broken_copy_does_not():
    sources = [path.read_text(encoding="utf-8") for path in SOURCES.glob("*.st")]
    assert sources
    for text in sources:
        assert parse_source_code(text).exception is None
    assert parse_source_code(sources[0].replace("END_IF", "", 1)).exception is not None


def test_the_structured_text_has_the_handshakes_tags_and_numbers():
    text = (SOURCES / "LinetwinCell.st").read_text(encoding="utf-8")
    constants = {name: int(n) for name, n in re.findall(r"\b([A-Z_]+) : D?INT := (\d+);", text)}
    names = ("LAST_SAMPLE", "CHECK_FACTOR", "CHECK_MODULUS")
    expected = {name: getattr(handshake, name) for name in names}
    expected |= {f"STATE_{state.name}": state.value for state in State}
    assert expected.items() <= constants.items()
    assert all(f"{tag.name} : INT" in text for tag in handshake.TAGS if tag.required)
