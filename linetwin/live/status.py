"""The live status: a small table on a terminal, an occasional log line anywhere else."""

import asyncio
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from typing import NoReturn

import structlog
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from opcua_server.backends.simulated import SimulatedBackend
from twin.handover import Mode
from twin.simulator import KJ_PER_KWH, CellTwin

REFRESH_S = 0.5
LOG_EVERY_S = 30.0
MAX_ROWS = 8

log = structlog.get_logger()


@dataclass(frozen=True)
class Display:
    """A backend's state, as the fields of a log line and as a table."""

    totals: Callable[[], dict[str, object]]
    render: Callable[[], Group]


async def show_status(display: Display) -> NoReturn:
    console = Console(stderr=True)
    if not (console.file.isatty() and console.is_interactive):
        while True:
            await asyncio.sleep(LOG_EVERY_S)
            log.info("status", **display.totals())
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
        while True:
            live.update(display.render(), refresh=True)
            await asyncio.sleep(REFRESH_S)


def totals(backend: SimulatedBackend) -> dict[str, object]:
    twin = backend.twin
    cells = twin.cells.values()
    return {
        "time_s": twin.time_s,
        "active": dict(Counter(cell.handover.active.name for cell in cells)),
        "power_kw": round(sum(cell.power_kw for cell in cells), 2),
        "energy_kwh": round(_energy_kwh(backend), 4),
        "violation_s": twin.violation_s,
        "unanswered": backend.unanswered,
    }


def render(backend: SimulatedBackend) -> Group:
    twin = backend.twin
    table = Table("Cell", "Driven by", "Tanks", "Actuators", "kW", box=None, pad_edge=False)
    # Cells that have been shed come first, so that a long line cannot hide them.
    cells = sorted(twin.cells.values(), key=lambda c: c.handover.active is c.handover.mode)
    for cell in cells[:MAX_ROWS]:
        table.add_row(*_row(cell))
    more = f", {len(cells) - MAX_ROWS} more cells" if len(cells) > MAX_ROWS else ""
    summary = (
        f"{timedelta(seconds=int(twin.time_s))} simulated, {_energy_kwh(backend):.3f} kWh, "
        f"{twin.violation_s:g} s outside limits, {backend.unanswered} periods unanswered{more}"
    )
    return Group(table, Text(summary, "dim"))


def _row(cell: CellTwin) -> tuple[Text, ...]:
    """Text, never markup: the names are the user's."""
    handover = cell.handover
    driver = Text(handover.active.name, "green" if handover.active is Mode.Mpc else "yellow")
    if (handover.mode, handover.active) == (Mode.Mpc, Mode.Local):
        driver.append(f" ({handover.reason})")
    tanks = ", ".join(
        f"{reading:.2f} {store.unit}"
        for physics in cell.supplies
        for store, reading in zip(physics.supply.stores, physics.readings, strict=True)
    )
    actuators = ", ".join(
        f"{drive.source.actuator.name} {drive.source.actuator.levels[drive.level]:g}"
        for drive in cell.drives.values()
    )
    return Text(cell.name), driver, Text(tanks), Text(actuators), Text(f"{cell.power_kw:.1f}")


def _energy_kwh(backend: SimulatedBackend) -> float:
    cells = backend.twin.cells.values()
    return sum(meter.energy_kj for cell in cells for meter in cell.meters.values()) / KJ_PER_KWH
