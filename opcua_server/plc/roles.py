"""The signals that a tag map may hold for a plant, and those that it must."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum

from opcua_server.backends.plc import handshake
from twin.plant import Cell, Plant
from twin.supply import supplies_of


class Quantity(Enum):
    FLAG = "a flag"
    COUNTER = "a counter"
    LEVEL = "an actuator's level"
    PRESSURE = "a pressure"
    HEIGHT = "a tank's level"
    POWER = "a power"
    TIME = "a time"


@dataclass(frozen=True)
class Role:
    key: str
    quantity: Quantity
    required: bool = False
    written: bool = False  # and read back, as every tag is read
    levels: tuple[float, ...] = ()
    upper_limit: float | None = None
    expected: tuple[int, ...] = ()  # the only values that the right variable holds, if known
    heartbeat: bool = False
    shared: bool = False  # may be one variable with its namesakes


def roles_of(plant: Plant) -> dict[str, Role]:
    return {role.key: role for cell in plant.cells for role in _cell_roles(cell, plant)}


def _cell_roles(cell: Cell, plant: Plant) -> Iterator[Role]:
    for supply in supplies_of(cell, plant.control):
        for store in supply.stores:
            quantity = Quantity.PRESSURE if store.unit == "bar" else Quantity.HEIGHT
            yield Role(store.id, quantity, required=True, upper_limit=store.high)
        for source in supply.sources:
            levels = source.actuator.levels
            for name, written in (("Setpoint", True), ("Actual", False)):
                yield Role(f"{source.id}.{name}", Quantity.LEVEL, True, written, levels)
            yield Role(f"{source.id}.Hold", Quantity.TIME)
            yield Role(f"{source.id}.StartLock", Quantity.TIME)
            yield Role(f"{source.id}.Available", Quantity.FLAG, shared=True)
            yield Role(f"{source.id}.RunningHours", Quantity.TIME)
            yield Role(f"{source.id}.Power", Quantity.POWER)
    for machine in cell.machines:
        prefix = f"{cell.name}.Machines.{machine.name}"
        yield Role(f"{prefix}.Running", Quantity.FLAG, shared=True)
        yield Role(f"{prefix}.CyclePosition", Quantity.TIME)
        yield Role(f"{prefix}.Power", Quantity.POWER)
    yield Role(f"{cell.name}.Power", Quantity.POWER)
    expected = {
        "State": tuple(map(int, handshake.State)),
        "PeriodMs": (round(1000 * plant.control.period_s),),
    }
    for tag in handshake.TAGS:
        yield Role(
            tag.key(cell.name),
            Quantity.FLAG if tag.kind == "BOOL" else Quantity.COUNTER,
            tag.required,
            tag.written,
            expected=expected.get(tag.name, ()),
            heartbeat=tag.name == "Sample",
            shared=tag.name.endswith("PeriodMs"),
        )
