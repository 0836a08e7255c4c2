"""A Kalman filter on one store's mass balance, for its true stock and what the model misses.

Over a period the stock changes by `flows @ state[1:]`. The flows are those of the plant file,
and the state holds the stock, the leak, a factor on the machines' draw and one on each actuator's
delivery. Sensor noise is learnt as well, so that nothing needs tuning.
"""

import math

import numpy as np

from controller.estimation.demand import Unknown
from twin.compiled import compiled
from twin.cycle import Floats

STOCK, LEAK, DEMAND, GAINS = 0, 1, 2, slice(3, None)

# Before anything is measured. Shares of the band between the limits, or of the capacity.
_FIRST_NOISE, _FIRST_ERROR, _FIRST_LEAK, _FIRST_FACTOR = 0.01, 0.03, 0.1, 0.12
_LEAST_NOISE = 2e-5
_DRIFT = 1e-4  # of the leak and the factors, in a period
_PERSISTENCE = 3  # periods for which an error in the demand tends to last
_SLOW, _FAST = 1 / 60, 0.3  # the weight of a period in the running means
_ALARM_SIGMAS = 3.5
_BIAS_ALARM = _ALARM_SIGMAS * math.sqrt(_FAST / (2 - _FAST))


class _Power:
    """A running mean square that rises at once and falls slowly."""

    def __init__(self, first: float) -> None:
        self._slow, self._fast = first**2, 0.0

    def add(self, value: float, explained: float, weight: float = _SLOW) -> None:
        """`explained` is the variance that `value` has for other, known reasons."""
        self._slow += weight * (value**2 - explained - self._slow)
        beyond = max(0.0, abs(value) - 2 * math.sqrt(explained))
        self._fast += _FAST * (beyond**2 - self._fast)

    @property
    def value(self) -> float:
        return max(self._slow, self._fast)


class Balance:
    def __init__(
        self, band_l: float, leak_l_s: float, typical: Floats, capacity_l_s: float
    ) -> None:
        """`typical` is the usual size of each flow in a period."""
        factors = np.ones(len(typical) - 1)
        self.state: Floats = np.concatenate(([0.0, leak_l_s], factors))
        leak_sigma = max(_FIRST_LEAK * capacity_l_s, leak_l_s / 2)
        self.covariance: Floats = np.diag([0.0, leak_sigma, *(_FIRST_FACTOR * factors)]) ** 2
        self._drift = (_DRIFT * np.concatenate(([capacity_l_s], factors))) ** 2
        self._typical = typical
        self._least_noise_l2 = (_LEAST_NOISE * band_l) ** 2
        self._noise = _Power(_FIRST_NOISE * band_l)
        self._error = _Power(_FIRST_ERROR * band_l)
        self._samples = 0
        self._bias = self._strayed_l = 0.0
        self._measured_l = 0.0
        self._last: tuple[float, Floats] | None = None  # the last period's change and flows

    @property
    def noise_l(self) -> float:
        return math.sqrt(max(self._noise.value, self._least_noise_l2))

    @property
    def error_l(self) -> float:
        """The recent error in predicting the next measurement."""
        return math.sqrt(self._error.value)

    def restart(self, measured_l: float) -> None:
        """Take a measurement as it is, because what led to it is unknown."""
        self.state[STOCK] = self._measured_l = measured_l
        self.covariance[STOCK, :] = self.covariance[:, STOCK] = 0.0
        self.covariance[STOCK, STOCK] = self.noise_l**2
        self._last, self._bias, self._strayed_l = None, 0.0, 0.0

    def predict(self, flows: Floats, variance_l2: float) -> None:
        _predict(self.state, self.covariance, flows, _PERSISTENCE * variance_l2, self._drift)

    def listen(self, measured_l: float, flows: Floats, unknown: Unknown | None) -> None:
        """Learn from the change since the last reading. None if that period tells nothing."""
        change_l, self._measured_l = measured_l - self._measured_l, measured_l
        if unknown is None:
            self._last = None
            return
        factors = self.state[1:]
        residual_l = change_l - float(flows @ factors)
        if self._last:
            # No steady error of the model reaches a second difference, so what is left is noise.
            second_l = residual_l - self._last[0] + float(self._last[1] @ factors)
            self._samples += 1
            weight = max(_SLOW, 1 / (self._samples + 3))
            self._noise.add(second_l / math.sqrt(6), unknown.jitter_l2 / 6, weight)
        self._last = (change_l, flows)
        # Machines out of sight hide a change in any one period, but their ripple never adds up.
        self._strayed_l = (1 - _SLOW) * self._strayed_l + residual_l if unknown.ripple_l else 0.0
        if abs(self._strayed_l) > unknown.ripple_l + _ALARM_SIGMAS * self.noise_l:
            self._doubt_the_model(flows, abs(self._strayed_l) * 2 * _SLOW)
            self._strayed_l = 0.0

    def correct(self, measured_l: float, flows: Floats, variance_l2: float) -> None:
        """Follows `predict`, with the same flows and variance."""
        error_l = measured_l - float(self.state[STOCK])
        noise_l2 = self.noise_l**2
        self._error.add(error_l, variance_l2)
        # Errors that keep one sign mean that the plant has changed.
        spread_l = math.sqrt(self.covariance[STOCK, STOCK] + noise_l2)
        unexplained_l = max(0.0, abs(error_l) - _ALARM_SIGMAS * math.sqrt(variance_l2))
        self._bias += _FAST * (math.copysign(unexplained_l / spread_l, error_l) - self._bias)
        if abs(self._bias) > _BIAS_ALARM:
            change_l = min((abs(self._bias) - _BIAS_ALARM) * spread_l, unexplained_l)
            self._bias = math.copysign(_BIAS_ALARM, self._bias)
            self._doubt_the_model(flows, change_l)
            self.covariance[STOCK, STOCK] += 4 * change_l**2
        _correct(self.state, self.covariance, self.covariance[STOCK].copy(), error_l, noise_l2)

    def _doubt_the_model(self, flows: Floats, change_l: float) -> None:
        """Any flow that is under way may have changed by this much a period: learn it anew."""
        sizes = np.where(flows != 0, np.maximum(np.abs(flows), self._typical), np.inf)
        self.covariance[1:, 1:] += np.diag((change_l / sizes) ** 2)


@compiled
def _predict(
    state: Floats, covariance: Floats, flows: Floats, variance: float, drift: Floats
) -> None:
    size = len(state)
    for n in range(1, size):
        state[0] += flows[n - 1] * state[n]
        for column in range(size):
            covariance[0, column] += flows[n - 1] * covariance[n, column]
    for n in range(1, size):
        for row in range(size):
            covariance[row, 0] += flows[n - 1] * covariance[row, n]
    for n in range(1, size):
        covariance[n, n] += drift[n - 1]
    covariance[0, 0] += variance


@compiled
def _correct(state: Floats, covariance: Floats, shared: Floats, error: float, noise: float) -> None:
    spread = shared[0] + noise
    for row in range(len(state)):
        state[row] += shared[row] / spread * error
        for column in range(row + 1):
            left = covariance[row, column] - shared[row] * shared[column] / spread
            covariance[row, column] = covariance[column, row] = left
        covariance[row, row] = max(covariance[row, row], 0.0)
