"""The most power that a cell and its parts can draw, by the plant file."""

from twin.equipment import Machine
from twin.plant import Cell, Control, Plant
from twin.supply import Source, Supply, supplies_of


def actuator_peak_kw(supply: Supply, source: Source) -> float:
    return max(source.actuator.power_kw) * source.power_factor(supply.stores[0].high)


def machine_peak_kw(machine: Machine) -> float:
    return max(phase.power_kw for phase in machine.cycle)


def peak_kw(cell: Cell, control: Control) -> float:
    sources = ((supply, s) for supply in supplies_of(cell, control) for s in supply.sources)
    return sum(actuator_peak_kw(*pair) for pair in sources) + sum(
        map(machine_peak_kw, cell.machines)
    )


def share_of(part: Plant, whole: Plant) -> float:
    """How much of a plant's power limit falls to some of its cells."""
    own_kw, all_kw = (sum(peak_kw(cell, p.control) for cell in p.cells) for p in (part, whole))
    return own_kw / all_kw if all_kw else 1.0
