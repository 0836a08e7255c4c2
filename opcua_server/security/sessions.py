"""All the sessions of a server: who gets a place, and who loses it."""

import asyncio
from typing import NoReturn

import structlog
from asyncua.common.utils import ServiceError
from asyncua.server.internal_server import InternalServer
from asyncua.ua.status_codes import StatusCodes

from opcua_server.security.gate import Gate, Login
from opcua_server.security.limits import SessionLimits
from opcua_server.security.policy import OWN_CONTROLLER
from opcua_server.security.session import Session

REVIEW_S = 1.0

log = structlog.get_logger()


class Sessions:
    def __init__(self, server: InternalServer, gate: Gate, limits: SessionLimits) -> None:
        self.gate = gate
        self.limits = limits
        self._server = server

    async def make_room(self, session: Session, login: Login) -> None:
        """A session whose client has gone gives way. Raises ServiceError if there is no place."""
        kind, places = self._places(login)
        while True:
            rivals = [
                other
                for other in self._all()
                if other is not session and other.login and self._places(other.login)[0] == kind
            ]
            if len(rivals) < places:
                return
            if not (lost := [other for other in rivals if other.channel is None]):
                raise ServiceError(StatusCodes.BadTooManySessions)
            await lost[0].close_session()

    async def keep_reviewing(self) -> NoReturn:
        """Bring changes of users and certificates to the sessions that are open."""
        while True:
            await asyncio.sleep(REVIEW_S)
            if any(session.login and session.login.revocable for session in self._all()):
                await self._review()

    async def _review(self) -> None:
        await self.gate.refresh()
        for session in self._all():
            if (login := session.login) is None:
                continue
            session.login = self.gate.renew(login)
            if session.login is None:
                log.warning("access withdrawn", user=login.caller.name, address=login.peer.address)
                if session.channel:
                    session.channel.hang_up(StatusCodes.BadUserAccessDenied)
                await session.close_session()

    def _all(self) -> list[Session]:
        return [s for s in self._server._external_sessions.values() if isinstance(s, Session)]

    def _places(self, login: Login) -> tuple[str, int]:
        if login.caller.name == OWN_CONTROLLER:
            return OWN_CONTROLLER, self.limits.controllers
        if login.hash is None:
            return "anonymous", self.limits.anonymous
        if login.caller.may_control:
            return "controllers", self.limits.controllers
        return "users", self.limits.users
