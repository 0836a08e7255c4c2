"""Makes runs comparable that end with different amounts in their tanks."""

import copy

from twin.drive import Drive
from twin.physics import SupplyPhysics
from twin.plant import Control
from twin.power import PowerModel
from twin.supply import Source, Supply

_MAX_SETTLING_PERIODS = 20_000
_SETTLED_KW = 1e-9


def steady_kw(source: Source, level: int, control: Control) -> float:
    """What the meter settles at, at rated pressure. `level` is an index."""
    return source.actuator.power_kw[level] * PowerModel.of(source.actuator, control.step_s).gain


def stock_price_kj_l(supply: Supply, control: Control) -> float:
    """What one more litre costs: the power added by running flat out, over the flow that gives."""
    added_kw = sum(
        steady_kw(source, source.highest, control) - steady_kw(source, 0, control)
        for source in supply.sources
    )
    return max(0.0, added_kw) / (supply.capacity_l_min / 60)


def stock_gain_l(physics: SupplyPhysics) -> float:
    """How much more the receiver or the clean tank holds than at time zero."""
    store = physics.supply.stores[0]
    return (physics.readings[0] - store.initial) * store.litres_per_unit


def unmetered_kj(drive: Drive, control: Control) -> float:
    """Energy for what was delivered that the lag of the power model has yet to show."""
    meter = copy.deepcopy(drive.meter)
    off = [drive.source.actuator.power_kw[0]] * control.steps
    off_kw = steady_kw(drive.source, 0, control)
    owed_kj, quiet = 0.0, 0
    # A model with a delay can be quiet for as many steps as it has states.
    patience = len(PowerModel.of(drive.source.actuator, control.step_s).b)
    for _ in range(_MAX_SETTLING_PERIODS):
        meter.run(off)
        owed_kj += (meter.power_kw - off_kw) * control.period_s
        quiet = quiet + 1 if abs(meter.power_kw - off_kw) < _SETTLED_KW else 0
        if quiet > patience:
            break
    return owed_kj
