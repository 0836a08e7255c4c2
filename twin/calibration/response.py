"""The twin's power models, run over a record's intervals."""

import math

import numpy as np
from scipy.signal import lfilter, oaconvolve

from twin.calibration.observed import Flags, Observed, held, widened
from twin.cycle import Floats
from twin.equipment import Consumer
from twin.power import PowerModel
from twin.supply import Source, Supply

_SETTLED_LAGS = 7


def lagged(static: Floats, lag_s: float, step_s: float) -> Floats:
    """The mean of a lag's output over each interval. It starts settled."""
    if lag_s <= 0:
        return static
    gain = -math.expm1(-step_s / lag_s)
    memory = gain * lag_s / step_s
    state = static[0] + lfilter([0, gain], [1, gain - 1], static - static[0])
    return np.asarray(static + memory * (state - static), dtype=np.float64)


def responding(consumer: Consumer, static: Floats, observed: Observed) -> Floats:
    """What a meter shows for this static power, through the consumer's lag or power model."""
    if consumer.power_model is None:
        return static if observed.coarse else lagged(static, consumer.power_lag_s, observed.step_s)
    kernel = _kernel(consumer, observed)
    if observed.coarse:
        return static * float(kernel.sum())
    moved = oaconvolve(static - static[0], kernel)[: len(static)]
    return np.asarray(static[0] * kernel.sum() + moved, dtype=np.float64)


def unsettled(consumer: Consumer, unknown: Flags, observed: Observed) -> Flags:
    """Where the power still depends on an interval whose level is unknown, or on the start."""
    rows = math.ceil(_SETTLED_LAGS * consumer.power_lag_s / observed.step_s)
    if consumer.power_model:
        rows = len(_kernel(consumer, observed))
    flags = widened(unknown, 0, rows)
    flags[:rows] = True
    return flags


def pressure_of(supply: Supply, source: Source, observed: Observed) -> Floats:
    """The mean reading in each interval, or else the middle of the switch's band."""
    if (store := supply.stores[0].id) in observed and supply.medium == "air":
        return observed.middle(store)
    return np.full(observed.count, sum(source.switch) / 2)


def level_columns(supply: Supply, source: Source, observed: Observed) -> Floats:
    """The power shown for 1 kW at each level, one level a column."""
    level, pressure = held(observed.level(source)), held(pressure_of(supply, source, observed))
    factor = 1 + source.power_rise_per_bar * (pressure - source.rated_bar)
    statics = ((level == n) * (factor if n else 1.0) for n in range(len(source.flow_l_min)))
    return np.column_stack([responding(source.actuator, each, observed) for each in statics])


def unknown_power(supply: Supply, source: Source, observed: Observed) -> Flags:
    """Where `level_columns` does not hold."""
    unknown = np.isnan(observed.level(source) + pressure_of(supply, source, observed))
    return unsettled(source.actuator, unknown, observed)


def _kernel(consumer: Consumer, observed: Observed) -> Floats:
    fine_s = observed.control.step_s
    response = np.cumsum(PowerModel.of(consumer, fine_s).impulse())
    rows = math.ceil(len(response) * fine_s / observed.step_s) + 1
    steps = math.ceil(rows * observed.step_s / fine_s) + 1
    energy = np.cumsum(np.pad(response, (0, steps - len(response)), mode="edge")) * fine_s
    at_rows = np.interp(
        np.arange(rows + 1) * observed.step_s, np.arange(steps + 1) * fine_s, np.append(0, energy)
    )
    return np.asarray(np.diff(np.diff(at_rows) / observed.step_s, prepend=0), dtype=np.float64)
