"""Who sent the request that is being served."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from enum import StrEnum

from twin.signals import Writer


class Role(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"
    CONTROLLER = "controller"


@dataclass(frozen=True)
class Caller:
    """Everyone who is let in may read. A user has one role; anonymous may have two."""

    name: str
    roles: frozenset[Role] = frozenset()

    @property
    def may_operate(self) -> bool:
        return Role.OPERATOR in self.roles

    @property
    def may_control(self) -> bool:
        return Role.CONTROLLER in self.roles

    def may_write(self, writer: Writer) -> bool:
        if writer is Writer.SETPOINT:
            return self.may_operate or self.may_control
        if writer is Writer.CONTROLLER:
            return self.may_control
        return writer is Writer.OPERATOR and self.may_operate


NOBODY = Caller("nobody")
_caller: ContextVar[Caller] = ContextVar("caller", default=NOBODY)


def current_caller() -> Caller:
    """Outside a request this is `NOBODY`, who may change nothing."""
    return _caller.get()


@contextmanager
def calling_as(caller: Caller) -> Iterator[None]:
    token = _caller.set(caller)
    try:
        yield
    finally:
        _caller.reset(token)
