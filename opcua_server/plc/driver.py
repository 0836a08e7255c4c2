"""What a backend asks of a link to a PLC, whatever the protocol."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, Protocol

from twin.clock import Clock

if TYPE_CHECKING:
    from opcua_server.plc.tagmap import TagMap

TagValue = bool | int | float
"""A flag, a counter from 0 to 65535, a level of the plant, or bar gauge, m, kW or s."""


class LinkState(Enum):
    DOWN = "down"
    WRONG_MAP = "wrong map"  # the PLC answers, but its tags are not those of the map
    UP = "up"


@dataclass(frozen=True)
class Link:
    """With WRONG_MAP, `reason` lists every bad tag: it is the text for an InputError."""

    state: LinkState
    reason: str = ""


@dataclass(frozen=True)
class Snapshot:
    """One reading of every mapped tag, by key. Times are on our clock, never the PLC's.

    The heartbeats are read first, so no value is older than the `Plc.Sample` beside it.
    """

    values: Mapping[str, TagValue | None]  # None for Bad quality, and for all with no link
    read_at: float  # when the PLC was asked; minus infinity with no link
    changed_at: Mapping[str, float]  # when each value was first read as it is now

    def age_s(self, now: float) -> float:
        return now - self.read_at


class Outcome(Enum):
    DONE = "done"
    REFUSED = "refused"  # the values before `key` were written, and no other
    UNKNOWN = "unknown"  # as REFUSED, but `key` itself may have been written, or may yet be


@dataclass(frozen=True)
class Written:
    outcome: Outcome
    key: str = ""  # where the write stopped
    reason: str = ""


class Driver(Protocol):
    @property
    def link(self) -> Link: ...

    @property
    def snapshot(self) -> Snapshot:
        """The newest values."""

    async def run(self) -> None:
        """Connect, check every tag and read, until cancelled. Logs each change of `link`.

        After any failure, a wrong map included, it tries again with back-off. A caller that
        would rather stop on a wrong map watches `link`.
        """

    async def updated(self, since: Snapshot | None = None) -> Snapshot:
        """Wait for a snapshot other than `since`, by default the present one.

        Each reading makes one, and so does each change of `link`. Safe to cancel.
        """

    async def write(self, values: Mapping[str, TagValue]) -> Written:
        """Write one after the other, each once the PLC has confirmed the one before.

        Nothing is sent unless the link is UP and every value fits its tag. Nothing is queued
        or sent again. Takes the map's `timeout_s` at most; an UNKNOWN outcome drops the link.
        """


def driver_for(tagmap: "TagMap", clock: Clock) -> Driver:
    """Raises InputError for a password or a certificate that cannot be read."""
    from opcua_server.plc.reconnecting import ReconnectingDriver, connector_for

    return ReconnectingDriver(tagmap, connector_for(tagmap), clock)
