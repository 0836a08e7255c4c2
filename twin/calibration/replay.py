"""What a plant file predicts for a record, given the record's levels and the machines' clocks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from twin.calibration.draw import Drawer
from twin.calibration.flows import leak_share
from twin.calibration.inputs import METERS, machine_id
from twin.calibration.observed import Observed, held
from twin.calibration.response import level_columns, responding, unknown_power
from twin.cycle import Floats
from twin.plant import Cell
from twin.supply import Supply, supplies_of

RESTART_S = 120  # a store sums every error, so its simulation starts afresh from a reading
_EXCERPT_ROWS = 900


@dataclass(frozen=True)
class Comparison:
    """Errors are root mean squares over the whole record. The series are an excerpt."""

    signal: str
    cell: str
    unit: str
    error_before: float
    error_after: float
    from_s: float
    measured: Floats
    before: Floats
    after: Floats


def compare(
    old: Cell, new: Cell, drawers: Sequence[Drawer], observed: Observed
) -> Iterator[Comparison]:
    """Both files get the fitted clocks, so the old one is spared its wrong periods and offsets."""
    start = None
    for (key, unit, before), (_, _, after) in zip(
        _predicted(old, drawers, observed), _predicted(new, drawers, observed), strict=True
    ):
        measured = observed.end(key)
        known = np.isfinite(measured + before + after)
        if not known.any():
            continue
        if start is None:
            counts = np.add.reduceat(known * 1, np.arange(0, len(known), _EXCERPT_ROWS))
            start = _EXCERPT_ROWS * int(np.argmax(counts >= 0.9 * counts.max()))
        errors = [float(np.sqrt(np.mean((measured - x)[known] ** 2))) for x in (before, after)]
        series = [x[start : start + _EXCERPT_ROWS].copy() for x in (measured, before, after)]
        from_s = (start + 1) * observed.step_s
        yield Comparison(key, new.name, unit, errors[0], errors[1], from_s, *series)


def _predicted(
    cell: Cell, drawers: Sequence[Drawer], observed: Observed
) -> Iterator[tuple[str, str, Floats]]:
    drawers = [replace(drawer, machine=cell.machines[drawer.index]) for drawer in drawers]
    supplies, total = supplies_of(cell, observed.control), np.zeros(observed.count)
    for supply in supplies:
        if all(f"{source.id}.Actual" in observed for source in supply.sources):
            yield from _stores(supply, drawers, observed)
    for supply, source in [(each, source) for each in supplies for source in each.sources]:
        power = np.full(observed.count, np.nan)
        if f"{source.id}.Actual" in observed:
            power = level_columns(supply, source, observed) @ source.actuator.power_kw
            power[unknown_power(supply, source, observed)] = np.nan
        total += power
        if f"{source.id}.Power" in observed:
            yield f"{source.id}.Power", "kW", power
    for drawer in drawers:
        for name, meter in METERS.items():
            key = f"{machine_id(cell, drawer.machine.name)}.{meter}"
            if name == "power_kw":
                static = drawer.filed(name, observed.count)
                power = responding(drawer.machine, held(static), observed) + 0 * static
                total += power
                if key in observed:
                    yield key, "kW", power
            elif key in observed:
                yield key, "L/min", drawer.filed(name, observed.count)
    if f"{cell.name}.Power" in observed:
        yield f"{cell.name}.Power", "kW", total


def _stores(
    supply: Supply, drawers: Sequence[Drawer], observed: Observed
) -> Iterator[tuple[str, str, Floats]]:
    delivery = np.where(observed.at_a_limit(supply), np.nan, 0.0)
    for source in supply.sources:
        delivery += np.interp(
            observed.level(source), range(len(source.flow_l_min)), source.flow_l_min
        )
    rows, demand = np.arange(observed.count), np.zeros(observed.count)
    for drawer in drawers:
        demand += drawer.filed(f"{supply.medium}_l_min", observed.count)
    for store in (store for store in supply.stores if store.id in observed):
        delay = store.delay_steps * observed.control.step_s / observed.step_s
        net = delivery - (np.interp(rows - delay, rows, demand, left=np.nan) if delay else demand)
        net -= store.leak_l_min * leak_share(observed.middle(store.id))
        rise = store.sign * net * observed.step_s / 60 / store.litres_per_unit
        fresh = (rows % max(1, round(RESTART_S / observed.step_s)) == 0) | np.roll(
            np.isnan(rise), 1
        )
        origin = np.maximum.accumulate(rows * fresh)
        risen = np.append(0, np.nancumsum(rise))
        yield (
            store.id,
            store.unit,
            observed.start(store.id)[origin] + risen[:-1] - risen[origin] + rise,
        )
