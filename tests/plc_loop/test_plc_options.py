"""What `serve --plc` refuses before it connects, and what it shows."""

import io

import pytest
from plc_loop.plc_rig import wired
from rich.console import Console

from linetwin.live.plc_status import render
from linetwin.live.settings import plant_source
from opcua_server.endpoint import Endpoint
from opcua_server.security.policy import policy_for
from twin.errors import InputError
from twin.plantfile import load_plant

PLANT = load_plant("workshop")


def test_anonymous_control_is_refused_beyond_loopback():
    with pytest.raises(InputError, match="anyone who reaches the port"):
        policy_for(
            Endpoint("server.example", 4840), plc=True, insecure=True, anonymous_control=True
        )


async def test_a_plc_is_never_given_the_default_plant(tmp_path):
    async with wired(PLANT, "modbus", tmp_path):
        with pytest.raises(InputError, match="names no plant"):
            plant_source(None, tmp_path / "map.toml")
        assert plant_source("paper", tmp_path / "map.toml") == "paper"


async def test_the_table_shows_what_is_not_known_as_bad(tmp_path):
    console = Console(file=io.StringIO(), width=200)
    async with wired(PLANT, "modbus", tmp_path) as wiring:
        console.print(render(wiring.backend))
    for text in ("unknown (waiting for the PLC)", "Bad bar", "Compressor Bad", "PLC link: down"):
        assert text in console.file.getvalue()
