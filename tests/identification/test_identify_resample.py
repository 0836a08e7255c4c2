"""A model keeps its stability, gain and delay at the plant's step."""

import numpy as np
import pytest

from twin.equipment import Consumer, StateSpace
from twin.identification.model import Model
from twin.identification.resample import at_step, step_error
from twin.power import PowerModel


def inrush(delay_s):
    """A step gives 3 + 1.5 exp(-t / 2), after the delay."""
    return Model(((0.5,),), delay_s, True, c=(-1.5,), d=4.5, offset=7)


def test_a_lag_becomes_the_twins_own_lag():
    own = PowerModel.of(Consumer(name="any", power_lag_s=0.4), 0.1)
    stepped = at_step(Model(((2.5,),), 0, False, c=(6.0,)), 0.1)
    assert stepped.step_response(40) == pytest.approx(own.step_response(40))


@pytest.mark.parametrize("delay_s", [0, 0.04, 0.3, 1.27, 1.9])
def test_each_step_has_the_mean_of_the_closed_form(delay_s):
    since_s = np.maximum(0, 0.1 * np.arange(101) - delay_s)
    energy = since_s + 1 - np.exp(-since_s / 2)
    assert at_step(inrush(delay_s), 0.1).step_response(100) == pytest.approx(np.diff(energy) / 0.1)


@pytest.mark.parametrize("step_s", [0.01, 0.1, 5])
@pytest.mark.parametrize(
    ("model", "late_s"),
    [
        (inrush(1.95), 1.95 - 1),
        (inrush(30), 30 - 1),
        (Model((), 4, True, d=2), 4),
        (Model(((1.0, 0.6),), 7.3, False, c=(0, 2)), 7.3 + 0.6),
    ],
)
def test_any_delay_fits_a_plant_file_and_keeps_gain_and_mean_delay(model, late_s, step_s):
    stepped = at_step(model, step_s)
    StateSpace(
        step_s=step_s, a=stepped.a.tolist(), b=stepped.b.tolist(), c=stepped.c.tolist(), d=stepped.d
    )
    assert stepped.gain == pytest.approx(1)
    owed = 1 - stepped.step_response(round(90 / step_s))
    assert owed.sum() * step_s == pytest.approx(late_s, abs=1e-4)


def test_the_rounding_of_a_long_delay_is_measured():
    lag = Model(((0.2,),), 3.0, False, c=(1.0,))
    exact = -np.expm1(-np.maximum(0, 0.1 * np.arange(300) + 0.05 - 3) / 5)
    missed = np.abs(at_step(lag, 0.1).step_response(300) - exact).max()
    assert step_error(lag, 0.1) == pytest.approx(missed, abs=1e-3)
    assert missed < 0.05
