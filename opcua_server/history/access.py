"""The HistoryRead service: a status for each node, and each session's continuation points."""

import secrets
from contextvars import ContextVar
from datetime import datetime

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.history import HistoryManager
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.ua.status_codes import StatusCodes

from opcua_server.history import raw
from opcua_server.history.points import to_micros
from opcua_server.history.reader import Reader
from opcua_server.history.recorder import History
from opcua_server.history.wire import history_data
from twin.errors import RunError

MAX_NODES = 1000
MAX_VALUES = 40_000  # in one response, shared among its nodes: about a megabyte
MAX_CONTINUATION_POINTS = 100  # of one session

Continuations = dict[bytes, raw.Cursor]
_of_caller: ContextVar[Continuations] = ContextVar("continuation points")


class HistoryAccess(HistoryManager):
    """Takes the place of asyncua's manager, and like it refuses HistoryUpdate."""

    def __init__(self, iserver: InternalServer, history: History, namespace: int) -> None:
        super().__init__(iserver)
        self._history, self._namespace = history, namespace
        self._internal: Continuations = {}

    def install(self) -> None:
        """asyncua does not say who reads, so each session brings its own continuation points."""
        register = self.iserver.register_external_session

        def register_session(session: InternalSession) -> None:
            register(session)
            read = session.history_read
            held: Continuations = {}

            async def history_read(params: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
                token = _of_caller.set(held)
                try:
                    return await read(params)
                finally:
                    _of_caller.reset(token)

            session.history_read = history_read  # type: ignore[method-assign]

        self.iserver.register_external_session = register_session  # type: ignore[method-assign]
        self.iserver.history_manager = self

    async def read_history(self, params: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        held, stamps = _of_caller.get(self._internal), params.TimestampsToReturn
        if not params.NodesToRead:
            raise ServiceError(StatusCodes.BadNothingToDo)
        if len(params.NodesToRead) > MAX_NODES:
            raise ServiceError(StatusCodes.BadTooManyOperations)
        if params.ReleaseContinuationPoints:
            return [_result(_release(held, item)) for item in params.NodesToRead]
        if stamps in (ua.TimestampsToReturn.Neither, ua.TimestampsToReturn.Invalid):
            raise ServiceError(StatusCodes.BadTimestampsToReturnInvalid)
        asked = [self._cursor(held, params.HistoryReadDetails, i) for i in params.NodesToRead]
        cursors = {n: cursor for n, cursor in enumerate(asked) if isinstance(cursor, raw.Cursor)}
        results = [_result(a if isinstance(a, int) else StatusCodes.Good) for a in asked]

        def fill(reader: Reader) -> dict[int, raw.Cursor]:
            unfinished = {}
            for n, cursor in cursors.items():
                points, rest = raw.page(reader, cursor, MAX_VALUES // len(cursors))
                results[n] = _result(StatusCodes.Good if len(points) else StatusCodes.GoodNoData)
                kind = self._history.signals[cursor.name].kind
                results[n].HistoryData = history_data(points, kind, stamps)
                if rest:
                    unfinished[n] = rest
            return unfinished

        try:
            unfinished = await self._history.query(fill) if cursors else {}
        except RunError:
            unavailable = StatusCodes.BadDataUnavailable
            return [_result(a if isinstance(a, int) else unavailable) for a in asked]
        for count, (n, rest) in enumerate(unfinished.items()):
            if count >= MAX_CONTINUATION_POINTS:
                results[n] = _result(StatusCodes.BadNoContinuationPoints)
                continue
            if len(held) >= MAX_CONTINUATION_POINTS:
                del held[next(iter(held))]  # those of earlier requests give way, oldest first
            point = secrets.token_bytes(16)
            held[point] = rest
            results[n].ContinuationPoint = ua.ByteString(point)
        return results

    def _cursor(
        self, held: Continuations, details: object, item: ua.HistoryReadValueId
    ) -> raw.Cursor | int:
        """Where to read from, or the status that refuses the item."""
        name = item.NodeId.Identifier
        if item.NodeId not in self.iserver.aspace:
            return StatusCodes.BadNodeIdUnknown
        if item.NodeId.NamespaceIndex != self._namespace or name not in self._history.signals:
            return StatusCodes.BadHistoryOperationUnsupported
        if item.ContinuationPoint:
            cursor = held.pop(bytes(item.ContinuationPoint), None)
            valid = cursor is not None and cursor.name == name
            return cursor if cursor and valid else StatusCodes.BadContinuationPointInvalid
        if isinstance(details, ua.ExtensionObject) and not details:
            return StatusCodes.BadHistoryOperationInvalid
        if not isinstance(details, ua.ReadRawModifiedDetails) or details.IsReadModified:
            return StatusCodes.BadHistoryOperationUnsupported
        if item.IndexRange:
            return StatusCodes.BadIndexRangeNoData
        if item.DataEncoding.Name:
            return StatusCodes.BadDataEncodingInvalid
        start, end = _given(details.StartTime), _given(details.EndTime)
        return raw.begin(str(name), start, end, details.NumValuesPerNode, details.ReturnBounds)


def _given(time: datetime | None) -> int | None:
    """The earliest DateTime stands for a time that is not specified."""
    return None if time is None or time <= ua.get_win_epoch() else to_micros(time)


def _release(held: Continuations, item: ua.HistoryReadValueId) -> int:
    if item.ContinuationPoint and held.pop(bytes(item.ContinuationPoint), None) is None:
        return StatusCodes.BadContinuationPointInvalid
    return StatusCodes.Good


def _result(status: int) -> ua.HistoryReadResult:
    return ua.HistoryReadResult(ua.StatusCode(ua.UInt32(status)))
