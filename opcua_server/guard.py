"""The write guard: every client's write passes here, and each item gets its own status."""

from collections.abc import Mapping
from enum import Enum

import structlog
from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AddressSpace, AttributeService
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from opcua_server.answers import Answers
from opcua_server.backends.interface import Backend
from opcua_server.nodes import node_id
from opcua_server.publisher import Publisher
from opcua_server.written import RefusedError, Write, value_of
from twin.handover import Mode
from twin.signals import Signal, Writer

log = structlog.get_logger()


class Access(Enum):
    """What a client may write. Every client is anonymous, so one value holds for all."""

    OPERATE = "operate"
    SHADOW = "shadow"  # only a controller's reports, which never reach the plant

    def allows(self, signal: Signal) -> bool:
        return self is Access.OPERATE or signal.writer is Writer.CONTROLLER


class WriteGuard(AttributeService):
    """Replaces asyncua's write service, whose hooks can only fail a request as a whole."""

    def __init__(
        self,
        space: AddressSpace,
        signals: Mapping[str, Signal],
        namespace: int,
        backend: Backend,
        publisher: Publisher,
        access: Access,
    ) -> None:
        super().__init__(space)
        self._access = access
        self._backend = backend
        self._publisher = publisher
        self._answers = Answers(signals.values(), backend, publisher)
        self._writable = {
            node_id(key, namespace): signal
            for key, signal in signals.items()
            if signal.writer is not Writer.NOBODY
        }

    async def write(
        self, params: ua.WriteParameters, user: User | None = None
    ) -> list[ua.StatusCode]:
        # Only the server's own session has this role; it keeps the standard nodes up to date.
        if user is not None and user.role is UserRole.Admin:
            return await super().write(params, user)
        items = [self._check(item) for item in params.NodesToWrite or ()]
        await self._apply([item for item in items if isinstance(item, Write)])
        codes = (item.status if isinstance(item, Write) else item for item in items)
        return [ua.StatusCode(ua.UInt32(code)) for code in codes]

    def _check(self, item: ua.WriteValue) -> Write | int:
        """The write with its value checked, or the status code for a target nobody may write."""
        node = self._aspace.get(item.NodeId)
        if node is None:
            return StatusCodes.BadNodeIdUnknown
        if item.AttributeId not in node.attributes:
            return StatusCodes.BadAttributeIdInvalid
        signal = self._writable.get(item.NodeId)
        if signal is None or item.AttributeId != AttributeIds.Value:
            return StatusCodes.BadNotWritable
        if not self._access.allows(signal):
            return Write(signal, status=StatusCodes.BadUserAccessDenied)
        try:
            return Write(signal, value_of(item, signal))
        except RefusedError as refusal:
            return Write(signal, status=refusal.status)

    async def _apply(self, writes: list[Write]) -> None:
        """An operator's items in the order written, then the answer for each cell."""
        answers: dict[str, list[Write]] = {
            write.signal.path[0]: []
            for write in writes
            if write.signal.path[1:] == ("Controller", "Heartbeat")
        }
        for write in writes:
            cell = write.signal.path[0]
            if cell in answers and write.signal.writer is not Writer.OPERATOR:
                answers[cell].append(write)
            elif not write.refused:
                await self._operate(cell, write)
        for cell, answer in answers.items():
            await self._answers.take(cell, answer)

    async def _operate(self, cell: str, write: Write) -> None:
        writer = write.signal.writer
        manual = self._publisher.values[f"{cell}.Mode"] == Mode.Manual
        if writer is Writer.CONTROLLER:
            write.status = StatusCodes.BadUserAccessDenied
        elif writer is Writer.SETPOINT and not manual:
            write.status = StatusCodes.BadInvalidState
        else:
            try:
                values = await self._backend.write(write.signal, write.number)
            except RefusedError as refusal:
                write.status = refusal.status
                return
            await self._publisher.publish(values)
            log.info("operator wrote", node=write.signal.id, value=write.value)
