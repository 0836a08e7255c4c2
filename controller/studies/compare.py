"""The paper's Table I: each encoding in both formulations, for one cell and more, on one core."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from itertools import product
from typing import Any

from controller.studies.timing.states import nominal_states
from controller.studies.timing.stopwatch import Stopwatch
from twin.options import Encoding, Solver
from twin.plant import Plant
from twin.plantfile import with_copies

FORMULATIONS = ("plain", "tight")


def compare(
    plant: Plant,
    *,
    max_cells: int,
    states: int,
    limit_s: float,
    solver: Solver,
    encodings: Sequence[Encoding],
    progress: Callable[[str, float], None],
) -> list[dict[str, Any]]:
    """A row for each formulation, number of cells and encoding. No solve is given a start.

    The cells are copies of the plant's first. `progress` takes a stage and the share done.
    """
    progress("Collecting states", 0.0)
    collected = nominal_states(with_copies(plant, max_cells), states)
    cases = list(product(FORMULATIONS, range(1, max_cells + 1), encodings))
    rows, solved = [], 0

    def tick() -> None:
        nonlocal solved
        solved += 1
        progress("Solving", solved / (len(cases) * states))

    with Stopwatch(solver, limit_s, tick) as stopwatch:
        for formulation, cells, encoding in cases:
            lines = [[posed for cell in state[:cells] for posed in cell] for state in collected]
            if formulation == "plain":
                size, timing = stopwatch.plain(lines, plant.control, encoding)
            else:
                problems = [[posed.problem for posed in line] for line in lines]
                size, timing = stopwatch.tight(problems, encoding)
            case = {"formulation": formulation, "cells": cells, "encoding": encoding.value}
            rows.append(case | size._asdict() | asdict(timing))
    return rows
