"""What the server asks of a plant, simulated or real."""

from collections.abc import Awaitable, Callable
from typing import Protocol

from twin.handover import Command
from twin.signals import Sample, Signal

Publish = Callable[[Sample], Awaitable[None]]


class Backend(Protocol):
    """Owns every signal but the controller's. The write guard has checked what it is given."""

    async def run(self, publish: Publish) -> None:
        """Publish the present sample, then one a period, each with all the signals of its cells.

        Returns when the plant has no more samples to give.
        """

    async def write(self, signal: Signal, value: float) -> Sample:
        """Apply an operator's write. Returns the values of the signal's cell as they now stand.

        Raises `opcua_server.written.RefusedError` if the plant cannot take it.
        """

    async def command(self, cell: str, command: Command) -> bool:
        """Keep the controller's answer for the next sample; False if it answers another sample."""
