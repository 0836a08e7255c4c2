"""The table that `run` shows on a terminal."""

import io

from rich.console import Console

from linetwin.live.status import MAX_ROWS, render
from opcua_server.backends.simulated import SimulatedBackend
from twin.clock import MonotonicClock
from twin.plantfile import built_in_text, load_plant, parse_plant
from twin.simulator import Twin


def shown(plant):
    console = Console(file=io.StringIO(), width=200)
    console.print(render(SimulatedBackend(Twin(plant), MonotonicClock())))
    return console.file.getvalue()


def test_names_are_shown_as_written_and_never_as_markup():
    text = built_in_text("workshop").replace('"Cell1"', '"[/red] :smile:"')
    table = shown(parse_plant(text.replace('"Pump"', '"[bold]P"')))
    assert "[/red] :smile:" in table
    assert "[bold]P 0" in table
    assert "Local (waiting for the controller)" in table


def test_a_long_line_is_cut_to_a_few_rows():
    table = shown(load_plant(copies=MAX_ROWS + 3))
    assert table.count("Compressor") == MAX_ROWS
    assert "3 more cells" in table
