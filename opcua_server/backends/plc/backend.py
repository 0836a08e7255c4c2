"""A PLC as a backend: the async shell between a driver and the cells' logic."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

import structlog
from asyncua.ua.status_codes import StatusCodes

from opcua_server.backends.interface import Publish
from opcua_server.backends.plc.cell import PlcCell
from opcua_server.plc.driver import Driver, LinkState, Outcome
from opcua_server.written import RefusedError
from twin.clock import Clock
from twin.errors import InputError
from twin.handover import Command, Mode
from twin.plant import Plant
from twin.signals import PLANT_LIMIT, PLANT_POWER, Sample, Signal, Value, signal_table

HAND_BACK_S = 3.0

log = structlog.get_logger()


class PlcBackend:
    """The PLC sets the pace. No client's request waits for it: writes go out from one task.

    The run ends after `periods` of the first cell, if given. `record` gets the time and the
    values at the start of each of them.
    """

    def __init__(
        self,
        plant: Plant,
        driver: Driver,
        clock: Clock,
        *,
        periods: int | None = None,
        record: Callable[[float, Sample], None] | None = None,
    ) -> None:
        self.plant = plant
        self.signals = signal_table(plant, plc=True)
        self.driver = driver
        self.cells = {cell.name: PlcCell(cell, plant.control, clock.now()) for cell in plant.cells}
        self.periods = 0
        self._power_limit_kw = plant.power_limit_kw or 0.0
        self._clock = clock
        self._last_period = periods
        self._record = record
        self._to_send, self._all_sent = asyncio.Event(), asyncio.Event()
        self._all_sent.set()

    async def run(self, publish: Publish) -> None:
        """Hands control back however it ends. Raises InputError if the map never fitted the PLC."""
        # Not a TaskGroup: these two have to outlive a cancellation, to deliver the hand-back.
        helpers = [asyncio.create_task(self.driver.run()), asyncio.create_task(self._send())]
        try:
            await self._follow(publish, helpers)
        finally:
            try:
                await self._hand_back(publish)
            finally:
                # asyncua can swallow a cancellation while it gives up a connection.
                while pending := [helper for helper in helpers if helper.cancel()]:
                    await asyncio.wait(pending, timeout=HAND_BACK_S)

    async def write(self, signal: Signal, value: float) -> Sample:
        if signal.default is not None:
            return {signal.id: value}
        if signal.id == PLANT_LIMIT:
            self._power_limit_kw = value
            return self._totals()
        cell = self.cells[signal.path[0]]
        handover = cell.handover
        match signal.path[-1]:
            case "Mode" if value == Mode.Local or not handover.obstacle:
                handover.select(Mode(int(value)), cell.in_force)
            case "Setpoint" if handover.mode is Mode.Manual and not handover.deferred:
                handover.ask(".".join(signal.path[:-1]), value)
            case "PowerLimit":
                cell.power_limit_kw = value
            case "Available":
                cell.feedback[".".join(signal.path[:-1])].released = bool(value)
            case "Mode" | "Setpoint":
                raise RefusedError(StatusCodes.BadInvalidState)
            case _:
                raise RefusedError(StatusCodes.BadNotWritable)
        self._post()
        return cell.read()

    async def command(self, cell: str, command: Command) -> bool:
        if command.sample != self.cells[cell].sample:
            return False
        self.cells[cell].handover.offer(command)
        self._post()
        return True

    async def flush(self) -> None:
        """Wait until the PLC has been sent all that is due."""
        await self._all_sent.wait()

    def read(self) -> Sample:
        values = {key: value for cell in self.cells.values() for key, value in cell.read().items()}
        return values | self._totals()

    def _totals(self) -> dict[str, Value]:
        powers_kw = [cell.power_kw for cell in self.cells.values()]
        known_kw = [kw for kw in powers_kw if isinstance(kw, int | float)]
        total_kw = float(sum(known_kw)) if len(known_kw) == len(powers_kw) else None
        return {PLANT_POWER: total_kw, PLANT_LIMIT: self._power_limit_kw}

    async def _follow(self, publish: Publish, helpers: list[asyncio.Task[None]]) -> None:
        first, fitted = next(iter(self.cells.values())), False
        while self._last_period is None or self.periods < self._last_period:
            snapshot, link, now = self.driver.snapshot, self.driver.link, self._clock.now()
            fitted |= link.state is LinkState.UP
            if link.state is LinkState.WRONG_MAP and not fitted:
                raise InputError(link.reason)
            moved = [cell for cell in self.cells.values() if cell.observe(snapshot, link, now)]
            if moved:
                self._post()
                values = self._totals()
                for cell in moved:
                    values |= cell.read()
                await publish(values)
            if first in moved:
                self.periods += 1
                if self._record:
                    self._record((first.sample - 1) * self.plant.control.period_s, self.read())
            due = min(cell.due for cell in self.cells.values())
            news = asyncio.create_task(self.driver.updated(snapshot))
            timer = asyncio.create_task(self._clock.sleep_until(due))
            try:
                await asyncio.wait([news, timer, *helpers], return_when=asyncio.FIRST_COMPLETED)
            finally:
                news.cancel()
                timer.cancel()
            for helper in helpers:
                if helper.done():
                    helper.result()

    def _post(self) -> None:
        if any(cell.handover.outbox for cell in self.cells.values()):
            self._all_sent.clear()
            self._to_send.set()

    async def _send(self) -> None:
        while True:
            await self._to_send.wait()
            self._to_send.clear()
            for cell in self.cells.values():
                tags, cell.handover.outbox = cell.handover.outbox, {}
                if tags and (written := await self.driver.write(tags)).outcome is not Outcome.DONE:
                    log.warning("write to the PLC failed", tag=written.key, reason=written.reason)
                    cell.handover.shed(f"the write of {written.key} failed: {written.reason}")
                    if len(tags) > 1:  # a failed release is repeated at the next sample instead
                        self._post()
            if not self._to_send.is_set():
                self._all_sent.set()

    async def _hand_back(self, publish: Publish) -> None:
        driven = [name for name, cell in self.cells.items() if cell.handover.mode is not Mode.Local]
        for cell in self.cells.values():
            cell.go_blind("the server is stopping", self.driver.snapshot, self._clock.now())
        self._post()
        if driven:
            log.info("handing control back", cells=driven)
        with suppress(TimeoutError):  # then the PLC's watchdog does it
            async with asyncio.timeout(HAND_BACK_S):
                await publish(self.read())
                await self.flush()
