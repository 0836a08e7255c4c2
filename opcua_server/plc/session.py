"""One connection to a PLC, as each protocol provides it, and the check of a map against it."""

from collections.abc import Callable, Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, replace
from typing import Protocol

from opcua_server.plc.datatypes import DataType, Raw
from opcua_server.plc.driver import TagValue
from opcua_server.plc.tag import Tag
from opcua_server.plc.tagmap import TagMap


class LinkError(Exception):
    """The connection cannot be made, or is of no more use. The message says why."""


class RefusedError(Exception):
    """The PLC answered that it did not write the value."""


@dataclass(frozen=True)
class Bad:
    """In place of a value, the PLC's reason for having none."""

    reason: str


@dataclass(frozen=True)
class Finding:
    """What the PLC says of one tag."""

    datatype: DataType | None = None
    writable: bool | None = None  # None where only a write would tell
    raw: Raw | None = None
    value: TagValue | None = None
    fault: str = ""  # the map does not fit the PLC
    doubt: str = ""  # the value makes no sense: a wrong map, or a failed sensor
    note: str = ""  # the map fits, but there is no value now


class Session(Protocol):
    """Never repaired: after a LinkError, which any method may raise, a new one is made."""

    async def describe(self) -> dict[str, Finding]:
        """The type and access of each tag, or its fault. Comes before any other call."""

    async def read(self) -> Mapping[str, Raw | Bad]:
        """Every tag that has no fault, the heartbeats first."""

    async def due(self) -> None:
        """Return when it is time to read again."""

    async def write(self, tag: Tag, datatype: DataType, raw: Raw) -> None:
        """Raises RefusedError."""


Connector = Callable[[], AbstractAsyncContextManager[Session]]


async def survey(session: Session, tagmap: TagMap) -> dict[str, Finding]:
    """Judge every tag, without writing."""
    findings = await session.describe()
    raws = await session.read()
    hint = " Or address_base, byte_order or word_order is wrong." if tagmap.file.modbus else ""
    return {
        key: _judged(tag, findings[key], raws.get(key), hint) for key, tag in tagmap.tags.items()
    }


def _judged(tag: Tag, found: Finding, raw: Raw | Bad | None, hint: str) -> Finding:
    if found.fault or found.datatype is None or raw is None:
        return found
    try:
        tag.require_type(found.datatype)
    except ValueError as error:
        return replace(found, fault=str(error))
    if tag.role.written and found.writable is False:
        remedy = "Allow writing to it in the PLC, and for this user."
        return replace(found, fault=f"is read only, but has to be written. {remedy}")
    if isinstance(raw, Bad):
        return replace(found, note=f"has no value now ({raw.reason}). Check it in the PLC.")
    if (expected := tag.role.expected) and raw not in expected:
        listed = " or ".join(map(str, expected))
        remedy = "Check its place, that the PLC runs, and its block against the plant file."
        if tag.key.endswith("PeriodMs"):
            remedy = "Check its place, and that the PLC runs with the plant file's period_s."
        return replace(found, raw=raw, doubt=f"reads {raw:g}, not {listed}. {remedy}{hint}")
    try:
        return replace(found, raw=raw, value=tag.decode(raw))
    except ValueError as error:
        if tag.role.written and raw == 0:  # as a PLC starts, before anyone has written
            return replace(found, raw=raw)
        return replace(found, raw=raw, doubt=f"{error}{hint}")
