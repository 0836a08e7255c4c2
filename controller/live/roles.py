"""This controller's name, and for each cell whether the server takes it as holder or standby."""

import os
import secrets
import socket
from collections.abc import Iterable, Mapping

import structlog
from asyncua import ua
from asyncua.ua.status_codes import StatusCodes

_EVENTS = {StatusCodes.Good: "holding", StatusCodes.BadLocked: "standby"}

log = structlog.get_logger()


class Roles:
    def __init__(self) -> None:
        # Two containers can have the same host name and process id.
        self.identity = f"{socket.gethostname()}:{os.getpid()}:{secrets.token_hex(3)}"
        self._roles: dict[str, str] = {}

    def note(self, cells: Iterable[str], results: Mapping[str, ua.StatusCode]) -> None:
        """Log the cells for which the results of an answer show a new role."""
        changed: dict[str, list[str]] = {}
        for cell in cells:
            role = _EVENTS.get(results[f"{cell}.Controller.Heartbeat"].value)
            if role and role != self._roles.get(cell):
                self._roles[cell] = role
                changed.setdefault(role, []).append(cell)
        for role, names in changed.items():
            log.info(role, cells=names, identity=self.identity)
