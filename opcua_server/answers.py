"""The controller's side of the write guard: the items that come with a cell's heartbeat."""

import asyncio
from collections.abc import Iterable, Sequence

import structlog
from asyncua.ua.status_codes import StatusCodes

from opcua_server.backends.interface import Backend
from opcua_server.lease import Lease
from opcua_server.publisher import Publisher
from opcua_server.written import Write
from twin.handover import Command, Mode
from twin.signals import Signal, Value, Writer

_HANDSHAKE = {("Controller", name) for name in ("Heartbeat", "Ready", "Identity", "Leaving")}

log = structlog.get_logger()


class Answers:
    """Hands each answer of a cell's holder to the backend, and publishes the reports in it."""

    def __init__(self, signals: Iterable[Signal], backend: Backend, publisher: Publisher) -> None:
        self._backend = backend
        self._publisher = publisher
        self._setpoints: dict[str, set[str]] = {}
        for signal in signals:
            setpoints = self._setpoints.setdefault(signal.path[0], set())
            if signal.writer is Writer.SETPOINT:
                setpoints.add(signal.id)
        self._leases = {cell: Lease() for cell in self._setpoints}
        # A backend may yield while it takes a command, and no second controller may slip in then.
        self._turns = {cell: asyncio.Lock() for cell in self._setpoints}

    async def take(self, cell: str, writes: Sequence[Write]) -> None:
        """Judge one cell's heartbeat, setpoints and reports together, and set each status."""
        async with self._turns[cell]:
            _refuse(writes, await self._judge(cell, writes))

    async def _judge(self, cell: str, writes: Sequence[Write]) -> int:
        """The status for the items that have no fault of their own."""
        root = f"{cell}.Controller"
        setpoints = [write for write in writes if write.signal.writer is Writer.SETPOINT]
        if self._publisher.values[f"{cell}.Mode"] != Mode.Mpc:
            # The mode may have changed while the controller solved. Its reports still hold.
            _refuse(setpoints, StatusCodes.BadInvalidState)
            setpoints = []
        elif setpoints and {write.signal.id for write in setpoints} != self._setpoints[cell]:
            _refuse(setpoints, StatusCodes.BadArgumentsMissing)
        handshake = [write for write in writes if write.signal.path[1:] in _HANDSHAKE]
        if any(write.refused for write in (*handshake, *setpoints)):
            return StatusCodes.BadOperationAbandoned

        reports = {
            write.signal.id: write.value
            for write in writes
            if write.signal.writer is Writer.CONTROLLER and not write.refused
        }
        name = reports[f"{root}.Identity"] = str(reports.get(f"{root}.Identity") or "")
        leaving = reports[f"{root}.Leaving"] = bool(reports.get(f"{root}.Leaving"))
        reason = str(reports.get(f"{root}.Status") or "no reason given")
        sample = self._publisher.values[f"{cell}.Sample"]
        # A farewell is never out of date, so it need not race the next sample.
        if not isinstance(sample, int) or not (leaving or reports[f"{root}.Heartbeat"] == sample):
            return StatusCodes.BadSequenceNumberInvalid
        if leaving:
            return await self._leave(cell, name, Command(sample, {}, reason), reports)
        levels = {".".join(write.signal.path[:-1]): write.number for write in setpoints}
        hand_back = reason if reports.get(f"{root}.Ready") is False else None
        return await self._command(cell, name, Command(sample, levels, hand_back), reports)

    async def _command(
        self, cell: str, name: str, command: Command, reports: dict[str, Value]
    ) -> int:
        lease, ready = self._leases[cell], command.hand_back is None
        if not lease.admits(name, command.sample, ready=ready):
            return StatusCodes.BadLocked
        if not await self._backend.command(cell, command):
            return StatusCodes.BadSequenceNumberInvalid
        if name != lease.holder:
            _log_holder(cell, name, lease.holder, command.sample)
        lease.renew(name, command.sample, ready=ready)
        await self._publisher.publish(reports)
        return StatusCodes.Good

    async def _leave(
        self, cell: str, name: str, hand_back: Command, reports: dict[str, Value]
    ) -> int:
        lease, root = self._leases[cell], f"{cell}.Controller"
        held = name == lease.holder
        lease.leave(name, hand_back.sample)
        if not held:
            return StatusCodes.BadLocked
        _log_holder(cell, lease.holder, name, hand_back.sample)
        if lease.holder is not None:
            await self._publisher.publish({f"{root}.Identity": lease.holder})
            return StatusCodes.Good
        # In another mode there is nothing to give back, and an operator may be at work.
        driving = self._publisher.values[f"{cell}.Mode"] == Mode.Mpc
        if driving and not await self._backend.command(cell, hand_back):
            return StatusCodes.BadSequenceNumberInvalid
        await self._publisher.publish(
            reports | {f"{root}.Heartbeat": hand_back.sample, f"{root}.Ready": False}
        )
        return StatusCodes.Good


def _log_holder(cell: str, holder: str | None, before: str | None, sample: int) -> None:
    log.info("holder changed", cell=cell, holder=holder, before=before, sample=sample)


def _refuse(writes: Iterable[Write], status: int) -> None:
    """An item that is refused already keeps its own reason."""
    for write in writes:
        if not write.refused:
            write.status = status
