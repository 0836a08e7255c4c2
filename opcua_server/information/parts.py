"""The objects that the signals' paths imply, as a tree, and the type of each."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum

from twin.signals import PLANT, Path, Signal


class PartType(Enum):
    """The name is the browse name of the object type, and the value its description."""

    CellType = "Machines that share their supplies, with one mode and one controller"
    AirSupplyType = "Compressors that fill a receiver"
    CoolantSupplyType = "Pumps that move coolant from a dirty tank to a clean one"
    ReceiverType = "A compressed air receiver"
    TankType = "A coolant tank"
    ActuatorType = "A compressor or a pump that runs at one of a few levels"
    MachinesType = "The machines of a cell"
    MachineType = "A machine that draws air and coolant in a repeating cycle"
    ControllerType = "What the controller of a cell reports, and what an operator asks of it"


_IN_CELL = {
    "Air": PartType.AirSupplyType,
    "Coolant": PartType.CoolantSupplyType,
    "Machines": PartType.MachinesType,
    "Controller": PartType.ControllerType,
}
_NAMED_BY_USER: dict[PartType | None, PartType] = {
    PartType.AirSupplyType: PartType.ActuatorType,
    PartType.CoolantSupplyType: PartType.ActuatorType,
    PartType.MachinesType: PartType.MachineType,
}
_GROUPS = {
    PLANT: "What belongs to the whole plant",
    "Model": "The model that runs beside a PLC",
    "Predicted": "The readings that the model expects",
    "Residual": "The readings less what the model expects",
    "Plan": "The controller's plan for the periods to come",
    "Air": "The values for compressed air",
    "Coolant": "The values for coolant",
}


@dataclass
class Part:
    """With no `type`, it only groups signals."""

    name: str
    type: PartType | None
    signals: list[Signal] = field(default_factory=list)
    parts: dict[str, "Part"] = field(default_factory=dict)
    reading: Signal | None = None  # of a receiver or a tank; it is one of the supply's signals

    @property
    def description(self) -> str:
        return self.type.value if self.type else _GROUPS[self.name]


def cells_of(signals: Iterable[Signal]) -> list[Part]:
    plant = Part("", None)
    for signal in signals:
        part = plant
        for depth, name in enumerate(signal.path[:-1], 1):
            if name not in part.parts:
                part.parts[name] = Part(name, _type_of(signal.path[:depth], part))
            part = part.parts[name]
        part.signals.append(signal)
        if signal.vessel:
            air = part.type is PartType.AirSupplyType
            kind = PartType.ReceiverType if air else PartType.TankType
            part.parts[signal.vessel] = Part(signal.vessel, kind, reading=signal)
    return list(plant.parts.values())


def _type_of(path: Path, parent: Part) -> PartType | None:
    if len(path) == 1:
        return None if path == (PLANT,) else PartType.CellType
    return _IN_CELL.get(path[1]) if len(path) == 2 else _NAMED_BY_USER.get(parent.type)
