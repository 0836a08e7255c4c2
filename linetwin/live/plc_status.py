"""The live status of a PLC: its link, and what the server last read."""

from collections import Counter

from rich.console import Group
from rich.table import Table
from rich.text import Text

from linetwin.live.status import MAX_ROWS
from opcua_server.backends.plc.backend import PlcBackend
from twin.handover import Mode
from twin.signals import Value
from twin.supply import supplies_of


def totals(backend: PlcBackend) -> dict[str, object]:
    active = Counter(_name(cell.handover.active) for cell in backend.cells.values())
    link = backend.driver.link.state.value
    return {"periods": backend.periods, "link": link, "active": dict(active)}


def render(backend: PlcBackend) -> Group:
    """Text, never markup: the names are the user's. Cells that are not in Mpc come first."""
    table = Table("Cell", "Driven by", "Tanks", "Actuators", "kW", box=None, pad_edge=False)
    plant = backend.plant
    cells = sorted(plant.cells, key=lambda c: backend.cells[c.name].handover.active is Mode.Mpc)
    for cell in cells[:MAX_ROWS]:
        values, handover = backend.cells[cell.name].read(), backend.cells[cell.name].handover
        driver = Text(_name(handover.active), "green" if handover.active is Mode.Mpc else "yellow")
        driver.append(f" ({handover.reason})")
        supplies = supplies_of(cell, plant.control)
        tanks = [f"{_shown(values[s.id], '.2f')} {s.unit}" for x in supplies for s in x.stores]
        actuators = [
            f"{source.actuator.name} {_shown(values[f'{source.id}.Actual'], 'g')}"
            for supply in supplies
            for source in supply.sources
        ]
        power = _shown(values[f"{cell.name}.Power"], ".1f")
        texts = map(Text, (", ".join(tanks), ", ".join(actuators), power))
        table.add_row(Text(cell.name), driver, *texts)
    more = f", {len(cells) - MAX_ROWS} more cells" if len(cells) > MAX_ROWS else ""
    return Group(table, Text(f"PLC link: {backend.driver.link.state.value}{more}", "dim"))


def _name(active: Mode | None) -> str:
    return "unknown" if active is None else active.name


def _shown(value: Value, spec: str) -> str:
    return "Bad" if value is None else format(value, spec)
