"""The fit recovers systems whose answer is known, and refuses data that have none."""

import numpy as np
import pytest
from identify_data import NOISE, measured, switching

from twin.errors import InputError
from twin.identification import fit
from twin.identification.fit import identify
from twin.identification.model import Model
from twin.identification.orders import Candidate, choose
from twin.identification.series import Series
from twin.identification.subspace import subspace_sections

INPUTS = switching()
LAG = [0, 0.6], [1, -0.8]
ROWS = np.arange(len(INPUTS), dtype=float)


@pytest.mark.parametrize(
    ("numerator", "denominator", "delay_rows", "through"),
    [
        pytest.param([3], [1], 0, 3, id="static"),
        pytest.param([0] * 8 + [0.6], [1, -0.8], 7, 0, id="delayed lag"),
        pytest.param([0, 0, 3, -2.6], [1, -0.8], 2, 3, id="delayed inrush"),
        pytest.param([0, 0.2, 0.1], [1, -1.5, 0.7], 0, 0, id="swinging"),
    ],
)
def test_finds_order_poles_delay_gain_and_offset(numerator, denominator, delay_rows, through):
    outputs = measured(INPUTS, numerator, denominator, offset=500)
    found = identify(Series.of(INPUTS, outputs, 2.0))
    model = found.model
    assert model.order == len(denominator) - 1
    poles = np.sort_complex(np.exp(2.0 * model.poles))
    assert poles == pytest.approx(np.sort_complex(np.roots(denominator)), abs=0.01)
    assert model.delay_s == pytest.approx(2.0 * delay_rows, abs=0.2)
    assert model.gain == pytest.approx(sum(numerator) / sum(denominator), rel=0.01)
    assert (model.offset, model.d) == pytest.approx((500, through), abs=0.03)
    assert found.tested.rmse == pytest.approx(NOISE, rel=0.2)


@pytest.mark.parametrize(("ringing_rmse", "order"), [(0.7, 1), (0.3, 2)])
def test_a_model_that_rings_on_must_halve_the_error(ringing_rmse, order):
    calm = Candidate(Model(((1.0,),), 0, False), np.ones(8), 1000, True)
    ringing = Candidate(Model(((1.0, 0.02),), 0, False), np.full(8, ringing_rmse**2), 1000, True)
    assert choose([calm, ringing], 100).model.order == order


def test_the_subspace_step_alone_finds_the_poles():
    series = Series.of(INPUTS, measured(INPUTS, [0, 0.2, 0.1], [1, -1.5, 0.7]), 1.0)
    poles = Model(subspace_sections(series, 2, 0), 0, False).poles
    assert np.poly(np.exp(poles)) == pytest.approx([1, -1.5, 0.7], abs=0.02)


def test_the_tested_rows_have_no_say_in_the_model():
    outputs = measured(INPUTS, *LAG)
    honest = identify(Series.of(INPUTS, outputs, 1.0), order=1)
    outputs[honest.tested.first :] += 1
    shifted = identify(Series.of(INPUTS, outputs, 1.0), order=1)
    assert shifted.model == honest.model
    assert shifted.tested.rmse == pytest.approx(1, abs=0.01)


def test_nothing_is_carried_over_a_gap():
    """Pieces of unrelated runs, one unknown row apart."""
    inputs = np.concatenate([switching(140, seed=n) for n in range(15)]).reshape(15, -1)
    outputs = np.array([measured(row, [0, 0, 0, 0.3], [1, -0.9]) for row in inputs])
    outputs[:, -1] = np.nan
    found = identify(Series.of(inputs[:, 80:].ravel(), outputs[:, 80:].ravel(), 1.0), order=1)
    assert np.exp(found.model.poles) == pytest.approx([0.9], abs=0.002)
    assert found.tested.rmse < 1.5 * NOISE


def test_a_long_record_is_fitted_and_tested_where_its_input_moves(monkeypatch):
    monkeypatch.setattr(fit, "SEARCH_ROWS", 800)
    monkeypatch.setattr(fit, "FINAL_ROWS", 1600)
    inputs = np.concatenate((np.zeros(5000), INPUTS, np.zeros(5000)))
    found = identify(Series.of(inputs, measured(inputs, *LAG), 1.0), order=1)
    assert found.model.gain == pytest.approx(3, rel=0.01)
    assert 5000 < found.tested.first < 5600
    assert found.tested.fit_percent > 90


def test_a_square_wave_excites_enough_and_gives_the_shortest_delay():
    inputs = ROWS // 14 % 2
    outputs = measured(inputs, [0, 0, 0, 0.6], [1, -0.8])
    assert identify(Series.of(inputs, outputs, 1.0), order=1).model.delay_s == pytest.approx(2)


@pytest.mark.parametrize(
    ("inputs", "outputs", "why"),
    [
        (0 * ROWS + 3, INPUTS, "excitation: the input is constant at 3"),
        (INPUTS, 0 * ROWS, "excitation: the output is constant at 0"),
        (1.0 * (ROWS > 300), ROWS, "excitation: the input's moves .* number 1"),
        (ROWS, 2 * ROWS, "one ramp or one frequency"),
        (np.sin(ROWS / 9), np.cos(ROWS / 9), "one ramp or one frequency"),
        (INPUTS[:50], INPUTS[:50], "too few rows: 50"),
        (INPUTS, np.where(ROWS % 10, INPUTS, np.nan), "too few rows: 0"),
        (INPUTS, np.where(ROWS == 9, 3.4e38, INPUTS), "empty those cells"),
        (INPUTS, measured(INPUTS, [0], [1]), "does not follow the input"),
        (INPUTS, np.cumsum(INPUTS), "does not settle.*energy counter"),
        (INPUTS, measured(INPUTS - INPUTS[0], [0, 1], [1, -1.01]), "does not settle"),
    ],
)
def test_refuses_and_says_why(inputs, outputs, why):
    with pytest.raises(InputError, match=why):
        identify(Series.of(inputs, outputs, 1.0), order=1)
