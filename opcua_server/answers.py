"""The controller's side of the write guard: the items that come with a cell's heartbeat."""

from collections.abc import Iterable, Sequence

from asyncua.ua.status_codes import StatusCodes

from opcua_server.backends.interface import Backend
from opcua_server.publisher import Publisher
from opcua_server.written import Write
from twin.handover import Command, Mode
from twin.signals import Signal, Writer


class Answers:
    """Hands each answer to the backend as one command, and publishes the reports in it."""

    def __init__(self, signals: Iterable[Signal], backend: Backend, publisher: Publisher) -> None:
        self._backend = backend
        self._publisher = publisher
        self._setpoints: dict[str, set[str]] = {}
        for signal in signals:
            if signal.writer is Writer.SETPOINT:
                self._setpoints.setdefault(signal.path[0], set()).add(signal.id)

    async def take(self, cell: str, writes: Sequence[Write]) -> None:
        """Judge one cell's heartbeat, setpoints and reports together, and set each status."""
        heartbeat, ready = f"{cell}.Controller.Heartbeat", f"{cell}.Controller.Ready"
        setpoints = [write for write in writes if write.signal.writer is Writer.SETPOINT]
        if self._publisher.values[f"{cell}.Mode"] != Mode.Mpc:
            # The mode may have changed while the controller solved. Its reports still hold.
            _refuse(setpoints, StatusCodes.BadInvalidState)
            setpoints = []
        elif setpoints and {write.signal.id for write in setpoints} != self._setpoints[cell]:
            _refuse(setpoints, StatusCodes.BadArgumentsMissing)
        handshake = [write for write in writes if write.signal.id in (heartbeat, ready)]
        if any(write.refused for write in (*handshake, *setpoints)):
            _refuse(writes, StatusCodes.BadOperationAbandoned)
            return

        reports = {
            write.signal.id: write.value
            for write in writes
            if write.signal.writer is Writer.CONTROLLER and not write.refused
        }
        levels = {".".join(write.signal.path[:-1]): write.number for write in setpoints}
        sample = [int(write.number) for write in handshake if write.signal.id == heartbeat][-1]
        reason = str(reports.get(f"{cell}.Controller.Status") or "no reason given")
        command = Command(sample, levels, reason if reports.get(ready) is False else None)
        if await self._backend.command(cell, command):
            await self._publisher.publish(reports)
        else:
            _refuse(writes, StatusCodes.BadSequenceNumberInvalid)


def _refuse(writes: Iterable[Write], status: int) -> None:
    """An item that is refused already keeps its own reason."""
    for write in writes:
        if not write.refused:
            write.status = status
