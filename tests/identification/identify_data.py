"""Records with a known answer, made by SciPy, and the command run in this process."""

import json

import numpy as np
from scipy.signal import lfilter
from typer.testing import CliRunner

from linetwin.cli import app

NOISE = 0.02


def switching(rows=600, values=(0.0, 1.0), seed=1):
    random = np.random.default_rng(seed)
    return np.repeat(random.choice(values, rows), random.integers(1, 12, rows))[:rows]


def measured(inputs, numerator, denominator, offset=0.0, seed=2):
    """Starts settled."""
    padded = np.concatenate((np.full(500, inputs[0]), inputs))
    noise = np.random.default_rng(seed).normal(0, NOISE, len(inputs))
    return offset + lfilter(numerator, denominator, padded)[500:] + noise


def write_csv(path, **columns):
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.6g", ",", header=",".join(columns), comments="")
    return path


def run(*arguments):
    """Stdout. An InputError is raised, as `main` would catch it."""
    done = CliRunner().invoke(app, ["identify", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def document(*arguments):
    return json.loads(run(*arguments, "--json"))
