"""The emulated PLC's variables, in the types and units that a PLC would have."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from opcua_server.backends.plc.handshake import TAGS
from opcua_server.plc.datatypes import DataType
from twin.plant import Plant
from twin.supply import supplies_of


@dataclass(frozen=True)
class Variable:
    key: str
    datatype: DataType
    written: bool = False  # by a client
    conversion: dict[str, Any] = field(default_factory=dict)  # its keys in the tag map
    factor: float = 1.0  # from the twin's unit
    levels: tuple[float, ...] = ()  # if it holds an index into these


def variables_of(plant: Plant) -> Iterator[Variable]:
    """The actuators have power meters. The machines have none, so the server estimates theirs."""

    def real(key: str, unit: str, factor: float = 1.0) -> Variable:
        return Variable(key, DataType.REAL, conversion={"unit": unit}, factor=factor)

    for cell in plant.cells:
        for tag in TAGS:
            yield Variable(tag.key(cell.name), DataType.INT, tag.written)
        for supply in supplies_of(cell, plant.control):
            for store in supply.stores:
                yield real(store.id, "bar") if store.unit == "bar" else real(store.id, "mm", 1000)
            for source in supply.sources:
                levels = source.actuator.levels
                steps = {"levels": [(level, step) for step, level in enumerate(levels)]}
                yield Variable(f"{source.id}.Setpoint", DataType.INT, True, steps)
                yield Variable(f"{source.id}.Actual", DataType.INT, False, steps, levels=levels)
                yield real(f"{source.id}.Hold", "s")
                yield real(f"{source.id}.StartLock", "s")
                yield Variable(f"{source.id}.Available", DataType.BOOL)
                yield real(f"{source.id}.RunningHours", "h")
                yield real(f"{source.id}.Power", "kW")
        for machine in cell.machines:
            yield Variable(f"{cell.name}.Machines.{machine.name}.Running", DataType.BOOL)
            if machine.position_signal:
                yield real(f"{cell.name}.Machines.{machine.name}.CyclePosition", "s")
