"""Small plants for the model's tests, and a way to run the command line in this process."""

import contextlib
import io
from typing import NamedTuple
from unittest import mock

from linetwin.cli import main
from twin.handover import Mode
from twin.plant import Plant
from twin.plantfile import built_in_text
from twin.simulator import Twin

COMPRESSOR, PUMP = "C.Air.Compressor", "C.Coolant.Pump"
PRESSURE, CLEAN, DIRTY = "C.Air.Pressure", "C.Coolant.CleanLevel", "C.Coolant.DirtyLevel"


def compressor(**keys):
    """Raises the receiver of `air` by 0.1 bar a second."""
    tables = {"levels": [0, 1], "flow_l_min": [0, 600], "power_kw": [0, 5]}
    return {"name": "Compressor", "switch_bar": [6.25, 7.55]} | tables | keys


def air(*compressors, **keys):
    receiver = {"volume_l": 100, "min_bar": 6, "max_bar": 8, "initial_bar": 7}
    return receiver | {"compressors": list(compressors or [compressor()])} | keys


def pump(**keys):
    """At level 1, raises a `tank` by 0.01 m a second."""
    tables = {"levels": [0, 1, 2], "flow_l_min": [0, 60, 120], "power_kw": [0, 1, 3]}
    return {"name": "Pump", "switch_m": [0.305, 0.695]} | tables | keys


def tank(**keys):
    return {"area_m2": 0.1, "min_m": 0.1, "max_m": 0.9, "initial_m": 0.5} | keys


def coolant(*pumps, **keys):
    return {"clean_tank": tank(), "dirty_tank": tank(), "pumps": list(pumps or [pump()])} | keys


def machine(*phases, name="M", **keys):
    """Each phase is (seconds, what it draws)."""
    return {"name": name, "cycle": [{"duration_s": s} | draw for s, draw in phases]} | keys


def steady(**draw):
    return machine((10, draw))


def plant(*machines, control=None, **supplies):
    cell = {"name": "C", "machines": list(machines)} | supplies
    return Plant.model_validate({"format": 1, "control": control or {}, "cells": [cell]})


def manual(line, levels=None):
    """A twin whose actuators take `levels` from sample 1 on."""
    twin = Twin(line, Mode.Manual)
    for actuator, level in (levels or {}).items():
        twin.cells["C"].ask(actuator, level)
    return twin


def run(twin, periods):
    """Each signal's values at the present sample and the next `periods`."""
    samples = [twin.read()]
    for _ in range(periods):
        twin.advance()
        samples.append(twin.read())
    return {key: [sample[key] for sample in samples] for key in samples[0]}


def workshop(old="", new=""):
    """The text of the workshop, with the first `old` replaced."""
    text = built_in_text("workshop")
    assert old in text
    return text.replace(old, new, 1)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def linetwin(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch("sys.argv", ["linetwin", *map(str, arguments)]),
        mock.patch("sys.excepthook"),  # typer installs its own
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            return Outcome(stop.code, out.getvalue(), err.getvalue())
    return Outcome(0, out.getvalue(), err.getvalue())
