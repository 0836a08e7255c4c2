"""The emulated PLC without its protocol: a memory of variables, and a tick that renews it."""

from collections.abc import Awaitable, Callable
from typing import NoReturn

import structlog

from opcua_server.backends.plc.handshake import LAST_SAMPLE
from opcua_server.backends.simulated import MAX_LATENESS
from opcua_server.emulator.block import Block
from opcua_server.emulator.variables import variables_of
from opcua_server.plc.datatypes import Raw
from twin.clock import Clock
from twin.errors import InputError
from twin.handover import Mode
from twin.plant import Plant
from twin.simulator import Twin

SHORTEST_PERIOD_MS = 20
SMALLEST_REAL = 1e-9

Refresh = Callable[[], Awaitable[None]]
"""Makes a protocol's server show the memory as it now is."""

log = structlog.get_logger()


class EmulatedPlc:
    """Raises InputError for a period that the handshake cannot carry."""

    def __init__(self, plant: Plant, speed: float = 1.0) -> None:
        self._period_ms = round(1000 * plant.control.period_s)
        if not SHORTEST_PERIOD_MS <= self._period_ms <= LAST_SAMPLE:
            raise InputError(
                f"control.period_s is {plant.control.period_s:g}, but with a PLC it should be "
                f"{SHORTEST_PERIOD_MS / 1000:g} to {LAST_SAMPLE / 1000:g}."
            )
        slowest, fastest = self._period_ms / LAST_SAMPLE, self._period_ms / SHORTEST_PERIOD_MS
        if not slowest <= speed <= fastest:
            raise InputError(f"--speed is {speed:g}, but should be {slowest:.3g} to {fastest:g}.")
        self.period_s = round(self._period_ms / speed) / 1000  # in real time
        self.variables = {variable.key: variable for variable in variables_of(plant)}
        self.memory: dict[str, Raw] = dict.fromkeys(self.variables, 0)
        self.twin = Twin(plant, Mode.Local)
        self._outside = False
        self.blocks: dict[str, Block] = {}
        for name, cell in self.twin.cells.items():
            sources = [drive.source for drive in cell.drives.values()]
            cell.handover = self.blocks[name] = Block(name, sources, self.memory)
        self._show()

    def tick(self) -> None:
        before = {name: block.state for name, block in self.blocks.items()}
        outside_s, was_outside = self.twin.violation_s, self._outside
        self.twin.advance()
        self._show()
        self._outside = self.twin.violation_s > outside_s
        if self._outside and not was_outside:
            log.warning("a tank is outside its limits", time_s=self.twin.time_s)
        for name, block in self.blocks.items():
            if block.state is not before[name]:
                details = {"sample": block.sample, "accepted": block.accepted}
                log.info("PLC state", cell=name, state=block.state.name, **details)

    async def run(self, clock: Clock, refresh: Refresh) -> NoReturn:
        deadline = clock.now()
        while True:
            deadline += self.period_s
            await clock.sleep_until(deadline)
            self.tick()
            await refresh()
            if clock.now() - deadline > MAX_LATENESS * self.period_s:
                deadline = clock.now()

    def _show(self) -> None:
        values = self.twin.read()
        for name, block in self.blocks.items():
            values[f"{name}.Plc.Sample"] = block.sample
            values[f"{name}.Plc.State"] = int(block.state)
            values[f"{name}.Plc.Accepted"] = block.accepted
            values[f"{name}.Plc.PeriodMs"] = self._period_ms
            values[f"{name}.Plc.WallPeriodMs"] = round(1000 * self.period_s)
        for key, variable in self.variables.items():
            if not variable.written:
                value = values[key]
                assert isinstance(value, int | float)
                raw = variable.levels.index(value) if variable.levels else value * variable.factor
                # What is left in an emptied tank would look like a float with its words swapped.
                self.memory[key] = variable.datatype.cast(raw if abs(raw) > SMALLEST_REAL else 0)
