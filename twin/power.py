"""Linear power models (the paper's eq. 3b and 3c), and the meters that run them."""

import math
from dataclasses import dataclass

import numpy as np

from twin.cycle import Floats
from twin.equipment import Consumer
from twin.plant import Control

_MOST_STEPS, _SETTLED = 3000, 1e-5


@dataclass(frozen=True)
class PowerModel:
    """x' = a x + b u, y = c x + d u; u is static power and y the step's mean power, in kW."""

    a: Floats
    b: Floats
    c: Floats
    d: float

    @classmethod
    def of(cls, consumer: Consumer, step_s: float) -> "PowerModel":
        if given := consumer.power_model:
            return cls(np.array(given.a), np.array(given.b), np.array(given.c), given.d)
        if not consumer.power_lag_s:
            return cls(np.zeros((0, 0)), np.zeros(0), np.zeros(0), 1.0)
        gain = -math.expm1(-step_s / consumer.power_lag_s)
        # The output is the lag's exact mean over the step, so that no energy is lost.
        memory = gain * consumer.power_lag_s / step_s
        return cls(np.array([[1 - gain]]), np.array([gain]), np.array([memory]), 1 - memory)

    def steady_state(self, static_kw: float) -> Floats:
        state = np.linalg.solve(np.eye(len(self.b)) - self.a, self.b * static_kw)
        return np.asarray(state, dtype=np.float64)

    @property
    def gain(self) -> float:
        return float(self.c @ self.steady_state(1.0)) + self.d

    def step_response(self, steps: int) -> Floats:
        state, response = np.zeros(len(self.b)), np.empty(steps)
        for step in range(steps):
            response[step] = self.c @ state + self.d
            state = self.a @ state + self.b
        return response

    def impulse(self) -> Floats:
        """The power in each step after one step of 1 kW. The last holds all that is left."""
        response = self.step_response(_MOST_STEPS if len(self.b) else 1)
        unsettled = np.flatnonzero(np.abs(response - self.gain) > _SETTLED)
        moving = response[: unsettled[-1] + 1 if len(unsettled) else 0]
        return np.diff(np.append(moving, self.gain), prepend=0.0)


class Meter:
    """One consumer's energy, and its mean power over the last period."""

    def __init__(self, consumer: Consumer, control: Control, initial_kw: float) -> None:
        model = PowerModel.of(consumer, control.step_s)
        order, steps = len(model.b), control.steps
        # One matrix takes (state, the period's inputs) to (next state, mean output).
        state, mean = np.eye(order, order + steps), np.zeros(order + steps)
        for step_input in np.eye(order + steps)[order:]:
            mean += (model.c @ state + model.d * step_input) / steps
            state = model.a @ state + np.outer(model.b, step_input)
        self._period = np.vstack((state, mean))
        self._vector = np.concatenate((model.steady_state(initial_kw), np.zeros(steps)))
        self._order = order
        self._period_s = control.period_s
        self.power_kw = model.gain * initial_kw
        self.energy_kj = 0.0

    def run(self, static_kw: Floats | list[float]) -> None:
        """Advance one period, given the static power at each of its steps."""
        self._vector[self._order :] = static_kw
        result = self._period @ self._vector
        self._vector[: self._order] = result[:-1]
        self.power_kw = float(result[-1])
        self.energy_kj += self.power_kw * self._period_s
