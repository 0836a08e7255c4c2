"""What the server's services (history, alarms, access) are given to work with."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime

from asyncua.server.server import Server

from opcua_server.backends.interface import Backend
from opcua_server.publisher import Publisher
from twin.plant import Plant
from twin.signals import Signal, Value


@dataclass(frozen=True)
class OperatorWrite:
    """An operator's write that was accepted."""

    time: datetime
    user: str
    node: str
    old: Value
    new: Value


@dataclass(frozen=True)
class Site:
    server: Server
    plant: Plant
    signals: Mapping[str, Signal]
    namespace: int
    backend: Backend
    publisher: Publisher
    auditors: list[Callable[[OperatorWrite], Awaitable[None]]] = field(default_factory=list)
    faults: dict[str, str] = field(default_factory=dict)  # the server's own, by the part at fault
