"""The write guard: every client's write passes here, and each item gets its own status."""

from datetime import UTC, datetime

import structlog
from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AttributeService
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from opcua_server.answers import Answers
from opcua_server.nodes import node_id
from opcua_server.security.caller import Caller, current_caller
from opcua_server.security.rights import USER_ATTRIBUTES, user_attribute
from opcua_server.site import OperatorWrite, Site
from opcua_server.written import RefusedError, Write, value_of
from twin.handover import Mode
from twin.signals import Writer

log = structlog.get_logger()


class WriteGuard(AttributeService):
    """Replaces asyncua's write service, whose hooks can only fail a request as a whole."""

    def __init__(self, site: Site) -> None:
        super().__init__(site.server.iserver.aspace)
        self._site = site
        self._answers = Answers(site.signals.values(), site.backend, site.publisher)
        self._writable = {
            node_id(key, site.namespace): signal
            for key, signal in site.signals.items()
            if signal.writer is not Writer.NOBODY
        }

    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        """The attributes that announce a user's rights follow the rules that enforce them."""
        results, caller = super().read(params), current_caller()
        for place, item in enumerate(params.NodesToRead):
            if item.AttributeId in USER_ATTRIBUTES:
                signal = self._writable.get(item.NodeId)
                writer = signal.writer if signal else Writer.NOBODY
                results[place] = user_attribute(self._aspace, item, caller, writer)
        return results

    async def write(
        self, params: ua.WriteParameters, user: User | None = None
    ) -> list[ua.StatusCode]:
        # Only the server's own session has this role; it keeps the standard nodes up to date.
        if user is not None and user.role is UserRole.Admin:
            return await super().write(params, user)
        caller = current_caller()
        items = [self._check(item, caller) for item in params.NodesToWrite or ()]
        await self._apply([item for item in items if isinstance(item, Write)], caller)
        return [_status(item) for item in items]

    async def operate(self, caller: Caller, key: str, value: object) -> ua.StatusCode:
        """An operator's write from within this process, checked and audited like a client's."""
        try:
            number = float(value) if isinstance(value, int | float) else None
            variant = ua.Variant(value if isinstance(value, bool) else number)
        except OverflowError:
            return _status(StatusCodes.BadOutOfRange)
        node = node_id(key, self._site.namespace)
        wanted = ua.WriteValue(node, ua.UInt32(AttributeIds.Value), Value=ua.DataValue(variant))
        item = self._check(wanted, caller)
        if isinstance(item, Write) and not item.refused:
            await self._operate(item, caller)
        return _status(item)

    def _check(self, item: ua.WriteValue, caller: Caller) -> Write | int:
        """The write with its value checked, or the status code for a target nobody may write."""
        node = self._aspace.get(item.NodeId)
        if node is None:
            return StatusCodes.BadNodeIdUnknown
        if item.AttributeId not in node.attributes:
            return StatusCodes.BadAttributeIdInvalid
        signal = self._writable.get(item.NodeId)
        if signal is None or item.AttributeId != AttributeIds.Value:
            return StatusCodes.BadNotWritable
        if not caller.may_write(signal.writer):
            return Write(signal, status=StatusCodes.BadUserAccessDenied)
        try:
            return Write(signal, value_of(item, signal))
        except RefusedError as refusal:
            return Write(signal, status=refusal.status)

    async def _apply(self, writes: list[Write], caller: Caller) -> None:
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
                await self._operate(write, caller)
        for cell, answer in answers.items():
            if caller.may_control:
                await self._answers.take(cell, answer)
            else:  # or a controller with an operator's login would drive a cell in Manual
                for write in answer:
                    write.status = StatusCodes.BadUserAccessDenied

    async def _operate(self, write: Write, caller: Caller) -> None:
        signal, publisher = write.signal, self._site.publisher
        manual = publisher.values.get(f"{signal.path[0]}.Mode") == Mode.Manual
        if signal.writer is Writer.CONTROLLER or not caller.may_operate:
            write.status = StatusCodes.BadUserAccessDenied
        elif signal.writer is Writer.SETPOINT and not manual:
            write.status = StatusCodes.BadInvalidState
        else:
            old = publisher.values[signal.id]
            try:
                values = await self._site.backend.write(signal, write.number)
            except RefusedError as refusal:
                write.status = refusal.status
                return
            await publisher.publish(values)
            await self._audit(
                OperatorWrite(datetime.now(UTC), caller.name, signal.id, old, write.value)
            )

    async def _audit(self, write: OperatorWrite) -> None:
        log.info("operator wrote", node=write.node, value=write.new, old=write.old, user=write.user)
        for auditor in tuple(self._site.auditors):
            try:
                await auditor(write)
            except Exception as error:
                # The plant has the value already, so its writer must not be told otherwise.
                log.error("cannot record an operator's write", node=write.node, error=repr(error))


def _status(item: Write | int) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(item.status if isinstance(item, Write) else item))
