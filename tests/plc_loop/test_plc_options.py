"""What `serve --plc` refuses before it connects, and what it shows."""

import io

import pytest
from plc_loop.plc_rig import wired
from rich.console import Console

from linetwin.live.plc_status import render
from linetwin.live.settings import Settings, plant_source, with_plc
from opcua_server.endpoint import Endpoint
from twin.errors import InputError
from twin.plantfile import load_plant

PLANT = load_plant("workshop")


def test_anonymous_control_is_refused_beyond_loopback(tmp_path):
    settings = Settings(PLANT, Endpoint("server.example", 4840), True, 1.0, None, None)
    with pytest.raises(InputError, match="anyone who reaches the port"):
        with_plc(settings, tmp_path / "map.toml", anonymous_control=True)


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
