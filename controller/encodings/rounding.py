"""The paper's approach 1: a binary picks an evenly spaced run, an integer counts along it."""

import numpy as np

from controller.encodings.formulation import QUANTITIES, Domain, Formulation, LevelTable
from twin.cycle import Floats

_POWER = QUANTITIES.index("power")
_TOLERANCE = 1e-10


def rounding(table: LevelTable) -> Formulation:
    quantities = table.quantities()
    count = len(quantities)
    domains: list[Domain] = []
    points: list[Floats] = []
    outputs: list[Floats] = []
    rows: list[dict[int, float]] = []  # each is at most zero

    def variable(domain: Domain, run: list[int], values: Floats | float, output: Floats) -> int:
        column = np.zeros(count)
        column[run] = values
        domains.append(domain)
        points.append(column)
        outputs.append(output)
        return len(domains) - 1

    for run in _runs(quantities):
        picked = variable(Domain.BINARY, run, 1.0, quantities[run[0]] - quantities[0])
        if len(run) == 1:
            continue
        steps = np.arange(len(run), dtype=float)
        spacing = quantities[run[1]] - quantities[run[0]]
        along = variable(Domain.INTEGER, run, steps, spacing)
        rows.append({along: 1, picked: -steps[-1]})
        # What the power curve adds to its first slope is convex, so its chords bound it below.
        bend = quantities[run, _POWER] - quantities[run[0], _POWER] - steps * spacing[_POWER]
        if bend[-1] > _TOLERANCE:
            extra = variable(Domain.REAL, run, bend, np.eye(len(QUANTITIES))[_POWER])
            for step, slope in list(enumerate(np.diff(bend)))[1:]:
                rows.append({along: slope, picked: bend[step] - slope * step, extra: -1})

    matrix = [[row.get(column, 0.0) for column in range(len(domains))] for row in rows]
    upper = [0.0] * len(rows)
    if domains.count(Domain.BINARY) > 1:
        matrix.append([float(domain is Domain.BINARY) for domain in domains])
        upper.append(1.0)
    return Formulation(
        domains=tuple(domains),
        points=np.column_stack(points),
        rows=np.array(matrix).reshape(len(upper), len(domains)),
        row_lower=np.full(len(upper), -np.inf),
        row_upper=np.array(upper),
        offset=quantities[0],
        outputs=np.column_stack(outputs),
    )


def _runs(quantities: Floats) -> list[list[int]]:
    """The running levels in rising order, cut wherever a run cannot go on."""
    runs: list[list[int]] = []
    for index in sorted(range(1, len(quantities)), key=lambda i: quantities[i, 0]):
        if runs and (len(runs[-1]) < 2 or _continues(quantities[[*runs[-1][-2:], index]])):
            runs[-1].append(index)
        else:
            runs.append([index])
    return runs


def _continues(last_three: Floats) -> bool:
    """Level and flow keep their spacing, and power does not bend down."""
    level, flow, power, _ = last_three[0] - 2 * last_three[1] + last_three[2]
    spacing = last_three[1, 0] - last_three[0, 0]
    return bool(abs(level) <= _TOLERANCE * spacing and abs(flow) <= _TOLERANCE and power >= -1e-12)
