"""What an operator does from the page. It takes the same way as an OPC UA client's request."""

import json
from typing import Any

from aiohttp import web
from asyncua import ua

from opcua_server.security.caller import Caller, Role
from opcua_server.server import Services
from opcua_server.written import RefusedError

OPERATOR = Caller("local dashboard", frozenset({Role.OPERATOR}))  # no user's name has a space
_REASONS = {
    "BadOutOfRange": "That value is outside the range allowed.",
    "BadInvalidState": "A level can be set by hand only in Manual.",
    "BadEventIdUnknown": "The alarm has changed meanwhile. Look at it again.",
    "BadConditionBranchAlreadyAcked": "The alarm is acknowledged already.",
}


class Operation:
    """`read_only` is the reason for which nothing may be changed, if there is one."""

    def __init__(self, services: Services, read_only: str | None) -> None:
        self._services, self._read_only = services, read_only

    async def write(self, request: web.Request) -> web.Response:
        body = await self._body(request, "node")
        guard = self._services.guard
        return _outcome(await guard.operate(OPERATOR, body["node"], body.get("value")))

    async def acknowledge(self, request: web.Request) -> web.Response:
        body = await self._body(request, "alarm", "event")
        try:
            self._services.alarms.acknowledge(body["alarm"], bytes.fromhex(body["event"]), OPERATOR)
        except ValueError:
            raise web.HTTPBadRequest(text="Give event in hexadecimal.") from None
        except RefusedError as refusal:
            return _outcome(ua.StatusCode(ua.UInt32(refusal.status)))
        return _outcome(ua.StatusCode())

    async def _body(self, request: web.Request, *texts: str) -> dict[str, Any]:
        if self._read_only:
            raise web.HTTPForbidden(text=f"The dashboard is read-only: {self._read_only}.")
        if request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="Send application/json.")
        try:
            body = json.loads(await request.read())
        except (ValueError, RecursionError):
            body = None
        if not (isinstance(body, dict) and all(isinstance(body.get(key), str) for key in texts)):
            raise web.HTTPBadRequest(text=f"Send a JSON object with {' and '.join(texts)} as text.")
        return body


def _outcome(status: ua.StatusCode) -> web.Response:
    """The plant's refusal is a regular answer, as it is over OPC UA."""
    refusal = None if status.is_good() else _REASONS.get(status.name, f"Refused: {status.name}.")
    return web.json_response({"status": status.name, "refusal": refusal})
