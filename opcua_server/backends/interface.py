"""What the server asks of a plant, simulated or real."""

from collections.abc import Awaitable, Callable, Mapping
from typing import Protocol

from twin.handover import Command
from twin.signals import Sample, Signal

Publish = Callable[[Sample], Awaitable[None]]


class Backend(Protocol):
    """Owns every signal but the controller's and the settings (those with a `default`).

    The write guard has checked what it is given.
    """

    @property
    def signals(self) -> Mapping[str, Signal]:
        """The table to serve: a signal that this plant takes no write of has no writer."""

    async def run(self, publish: Publish) -> None:
        """Publish the present sample, then one a period, each with all the signals of its cells.

        Returns when the plant has no more samples to give.
        """

    async def write(self, signal: Signal, value: float) -> Sample:
        """Apply an operator's write. Returns the values to publish at once; for a setting, its own.

        Raises `opcua_server.written.RefusedError` if the plant cannot take it.
        """

    async def command(self, cell: str, command: Command) -> bool:
        """Keep the controller's answer for the next sample; False if it answers another sample."""
