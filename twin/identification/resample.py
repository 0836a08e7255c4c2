"""A model as a plant file's `power_model`: the mean output of each step, with a gain of 1."""

import math

import numpy as np
from scipy.signal import besselap

from twin.cycle import Floats
from twin.equipment import MAX_MODEL_ORDER
from twin.identification.model import Model, chain, sample, sections_of
from twin.power import PowerModel

_COMPARED_STEPS = 20_000


def at_step(model: Model, step_s: float) -> PowerModel:
    """Exact, unless the delay needs more states than a plant file takes.

    A Bessel filter then stands for the delay: it has the same mean, and hardly overshoots.
    """
    model = model.normalised()
    a, b = chain(model.sections)
    weights, delay_s = np.array([*model.c, model.d]), model.delay_s
    if not is_exact(model, step_s):
        spare = MAX_MODEL_ORDER - model.order
        poles = np.asarray(besselap(spare, "delay")[1]) / delay_s
        poles = np.where(abs(poles.imag) < 1e-9 * abs(poles), poles.real, poles)
        a, b = chain((*sections_of(poles), *model.sections))
        weights, delay_s = np.array([*[0.0] * (spare - 1), model.d, *model.c, 0.0]), 0.0
    sampled = sample(a, b, delay_s, step_s, mean=True)
    order, waiting = len(b), _steps(delay_s, step_s)
    # Columns: the states, the input, then the inputs of earlier steps, which are states too.
    whole = np.zeros((order + waiting + 1, order + waiting + 2))
    parts = np.vstack((sampled.advance, weights @ sampled.seen))
    rows, at = [*range(order), -1], order + sampled.rows
    whole[rows, :order], whole[rows, at : at + 2] = parts[:, :order], parts[:, order:]
    whole[order:-1, order : order + waiting] = np.eye(waiting)
    states = np.delete(whole[:, :-1], order, axis=1)
    return PowerModel(states[:-1], whole[:-1, order], states[-1], float(whole[-1, order]))


def is_exact(model: Model, step_s: float) -> bool:
    return model.order + _steps(model.delay_s, step_s) <= MAX_MODEL_ORDER


def step_response(model: Model, step_s: float, steps: int) -> Floats:
    """The mean output in each step after the input rose by 1, without the offset."""
    sampled = sample(*chain(model.sections), model.delay_s, step_s, mean=True)
    seen = np.array([*model.c, model.d]) @ sampled.seen
    state, response = np.zeros(model.order), np.zeros(steps)
    for step in range(sampled.rows, steps):
        now = np.append(state, (1.0, step > sampled.rows))
        state, response[step] = sampled.advance @ now, seen @ now
    return response


def settling_s(model: Model) -> float:
    return 2 * model.delay_s + 5 * sum(model.time_constants_s)


def step_error(model: Model, step_s: float) -> float:
    """The most by which `at_step` misses the model's response, as a share of the step."""
    steps = min(_COMPARED_STEPS, math.ceil(settling_s(model) / step_s) + 1)
    exact = step_response(model.normalised(), step_s, steps)
    return float(np.abs(at_step(model, step_s).step_response(steps) - exact).max())


def _steps(delay_s: float, step_s: float) -> int:
    return math.ceil(delay_s / step_s - 1e-9)
