"""The PLC's side of the handshake: what it drops by itself, and the Structured Text's syntax."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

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


def parses(*paths):
    command = [sys.executable, "-m", "blark", "parse", *map(str, paths)]
    return subprocess.run(command, capture_output=True, check=False).returncode == 0


def test_the_structured_text_parses_and_a_broken_copy_does_not(tmp_path):
    text = "\n".join(path.read_text(encoding="utf-8") for path in sorted(SOURCES.glob("*.st")))
    assert "FUNCTION_BLOCK" in text
    (tmp_path / "whole.st").write_text(text, encoding="utf-8")
    (tmp_path / "broken.st").write_text(text.replace("END_IF", "", 1), encoding="utf-8")
    assert parses(tmp_path / "whole.st")
    assert not parses(tmp_path / "broken.st")


def test_the_structured_text_has_the_handshakes_tags_and_numbers():
    text = (SOURCES / "LinetwinCell.st").read_text(encoding="utf-8")
    constants = {name: int(n) for name, n in re.findall(r"\b([A-Z_]+) : D?INT := (\d+);", text)}
    names = ("LAST_SAMPLE", "CHECK_FACTOR", "CHECK_MODULUS")
    expected = {name: getattr(handshake, name) for name in names}
    expected |= {f"STATE_{state.name}": state.value for state in State}
    assert expected.items() <= constants.items()
    assert all(f"{tag.name} : INT" in text for tag in handshake.TAGS if tag.required)
