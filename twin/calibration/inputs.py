"""The signals that calibration can use, and what values each can credibly have."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from twin import units
from twin.plant import Cell, Control, Plant
from twin.rating import actuator_peak_kw, machine_peak_kw, peak_kw
from twin.signals import PLANT_POWER
from twin.supply import ATMOSPHERE_BAR, supplies_of

# The plant file's figures may be guesses, so only a wrong unit or a wild value is beyond these.
_TIMES_LIMIT, _TIMES_PEAK = 3, 30
_LEAST_PEAK_KW = 1.0
_LONGEST_CYCLE_S = 86_400

METERS = {"power_kw": "Power", "air_l_min": "AirFlow", "coolant_l_min": "CoolantFlow"}
"""The signal of a machine that shows each key of its phases."""


@dataclass(frozen=True)
class Input:
    """A measurement has `units` and is `credible` in a range; a level or a flag has `choices`."""

    units: Mapping[str, float] = field(default_factory=dict)
    credible: tuple[float, float] = (0.0, 0.0)
    choices: tuple[float, ...] = ()
    held: bool = False  # its last value stands until the next


def machine_id(cell: Cell, name: str) -> str:
    return f"{cell.name}.Machines.{name}"


def inputs_of(plant: Plant) -> dict[str, Input]:
    """By node id. The plant's meter stands in for a cell's where there is one cell."""
    inputs = {key: one for cell in plant.cells for key, one in _of_cell(cell, plant.control)}
    if len(plant.cells) == 1:
        inputs[PLANT_POWER] = inputs[f"{plant.cells[0].name}.Power"]
    return inputs


def _of_cell(cell: Cell, control: Control) -> Iterator[tuple[str, Input]]:
    supplies = supplies_of(cell, control)
    for supply in supplies:
        for store in supply.stores:
            air, top = store.unit == "bar", _TIMES_LIMIT * store.high
            span = (-ATMOSPHERE_BAR if air else -store.high, top)
            yield store.id, Input(units.PRESSURE if air else units.HEIGHT, span)
        for source in supply.sources:
            yield f"{source.id}.Actual", Input(choices=source.actuator.levels, held=True)
            yield f"{source.id}.Power", _power(actuator_peak_kw(supply, source))
    for machine in cell.machines:
        key = machine_id(cell, machine.name)
        yield f"{key}.Running", Input(choices=(0, 1), held=True)
        yield f"{key}.CyclePosition", Input(units.TIME, (0, _LONGEST_CYCLE_S), held=True)
        yield f"{key}.Power", _power(machine_peak_kw(machine))
        for supply in supplies:
            top = _TIMES_PEAK * supply.capacity_l_min
            meter = METERS[f"{supply.medium}_l_min"]
            yield f"{key}.{meter}", Input(units.FLOW, (-supply.capacity_l_min, top))
    yield f"{cell.name}.Power", _power(peak_kw(cell, control))


def _power(filed_peak_kw: float) -> Input:
    peak = max(filed_peak_kw, _LEAST_PEAK_KW)
    return Input(units.POWER, (-peak, _TIMES_PEAK * peak))
