"""What the controller answers to one sample of one cell."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from controller.solvers.solution import Origin
from twin.handover import Command
from twin.signals import Value


@dataclass(frozen=True)
class Decision:
    command: Command
    origin: Origin | None  # the worst of the cell's supplies; None when the cell is handed back
    optimal: bool  # every supply's plan was proven so by the solver in use
    status: str  # "ok", or the trouble
    describe: Callable[[], dict[str, Value]]

    @cached_property
    def report(self) -> dict[str, Value]:
        """The controller's signals by node id, without the live loop's handshake."""
        return self.describe()
