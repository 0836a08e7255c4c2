"""Each encoding admits its set of levels and nothing else, judged by SciPy's LP solver."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from controller.encodings import LevelTable, encode
from controller.encodings.formulation import QUANTITIES, Domain
from controller.encodings.hull import hull
from twin.options import Encoding

PUMP = LevelTable((0, 100, 120, 140), (0, 5, 6, 7), (0, 0.1, 0.12, 0.14))
COMPRESSOR = LevelTable((0, 1), (0, 1), (0, 8.6))
POWER = QUANTITIES.index("power")


@st.composite
def tables(draw):
    """Levels on a grid with a fractional step, so that sets are partly regular, in any order."""
    steps = draw(st.lists(st.integers(0, 11), min_size=2, max_size=7, unique=True))
    first, spacing = draw(st.sampled_from([(0, 20), (0.3, 0.1), (-2.5, 1 / 3), (7, 1000)]))
    count = len(steps) - 1
    irregular = st.lists(st.integers(0, 90), min_size=count, max_size=count)
    flows = draw(st.just([2 + 3 * step for step in steps[1:]]) | irregular)
    curves = [[1 + step + bend * step**2 for step in steps[1:]] for bend in (0, 0.2, -0.05)]
    power_kw = draw(st.sampled_from(curves) | irregular)
    levels = tuple(first + spacing * step for step in steps)
    return LevelTable(levels, (0, *flows), (draw(st.sampled_from([0, 2.6])), *power_kw))


def admitted(form):
    """For each feasible setting of the discrete variables: a point, least and most quantities."""
    real = np.array([domain is Domain.REAL for domain in form.domains])
    least, most = form.points.min(axis=0), form.points.max(axis=0)
    rows = np.vstack((form.rows, -form.rows))
    limits = np.concatenate((form.row_upper, -form.row_lower))
    rows, limits = rows[np.isfinite(limits)], limits[np.isfinite(limits)]
    discrete_only = ~rows[:, real].any(axis=1)
    ranges = [range(int(a), int(b) + 1) for a, b in zip(least[~real], most[~real], strict=True)]
    for setting in itertools.product(*ranges):
        lower, upper = least.copy(), most.copy()
        lower[~real] = upper[~real] = setting
        if (rows @ lower > limits + 1e-9)[discrete_only].any():
            continue
        corners = [lower]
        if real.any():
            bounds = np.column_stack((lower, upper))
            aims = np.vstack((np.eye(len(real))[real], -np.eye(len(real))[real]))
            if not linprog(aims[0], rows, limits, bounds=bounds).success:
                continue
            corners = [linprog(aim, rows, limits, bounds=bounds).x for aim in aims]
        values = form.offset + np.array(corners) @ form.outputs.T
        yield corners[0], values.min(axis=0), values.max(axis=0)


@pytest.mark.parametrize("encoding", Encoding)
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(table=tables())
@example(table=PUMP)
@example(table=COMPRESSOR)
@example(table=LevelTable((0, 3, 1, 2, 7, 9, 8), (0, 6, 2, 4, 20, 22, 21), (0, 9, 1, 4, 5, 8, 6)))
@example(table=LevelTable(tuple(np.arange(9) ** 1.5), tuple(range(9)), tuple(np.arange(9) ** 0.5)))
def test_an_encoding_admits_exactly_its_set(encoding, table):
    form, expected = encode(encoding, table), table.quantities()
    found = []
    for point, least, most in admitted(form):
        [index] = form.decode(point[None, :])
        found.append(index)
        assert least == pytest.approx(expected[index], abs=1e-6)
        # Power may be an epigraph, which is exact where it is minimised.
        assert np.delete(most, POWER) == pytest.approx(np.delete(expected[index], POWER), abs=1e-6)
    assert sorted(found) == list(range(len(table.levels)))
    assert form.offset + form.points @ form.outputs.T == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("encoding", "count"), [("rounding", 2), ("binary", 4), ("polyhedral", 3)])
def test_the_papers_cell_needs_the_papers_binaries(encoding, count):
    assert sum(encode(Encoding(encoding), table).binaries for table in (PUMP, COMPRESSOR)) == count


PRINTED = np.array(
    [
        [-0.768, -0.640, 0.006, 0],
        [0.986, 0.164, -0.008, 0],
        [0.371, 0.928, -0.009, 0],
        [-0.436, -0.218, 0.011, 0.873],
    ]
)
VERTICES = np.array([[0, 0, 0], [0, 1, 100], [1, 0, 120], [1, 1, 140]], dtype=float)


def test_the_computed_hull_rounds_to_the_papers_matrix():
    rows, upper = hull(VERTICES)
    facets = np.column_stack((rows, upper))
    facets /= np.linalg.norm(facets, axis=1, keepdims=True)
    assert sorted(facets.round(3).tolist()) == sorted(PRINTED.tolist())


def test_the_papers_rounded_matrix_admits_no_running_level():
    inside = (PRINTED[:, 3] >= VERTICES @ PRINTED[:, :3].T).all(axis=1)
    assert inside.tolist() == [True, False, False, False]
