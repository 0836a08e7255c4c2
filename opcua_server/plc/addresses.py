"""A tag's place, from the map's spelling to the protocol's."""

import base64
import re
import uuid

from opcua_server.plc.datatypes import DataType
from opcua_server.plc.mapfile import Modbus, TagEntry

BIT_TABLES = ("coil", "discrete")


def node_identifier(node: str | None) -> str | int | uuid.UUID | bytes:
    """A string identifier stays as it is, quotes and semicolons too. Raises ValueError."""
    example = """such as node = 's="Data"."Pressure"' or node = "i=12"."""
    if node is None:
        raise ValueError(f"node is missing. Give the identifier, {example}")
    if re.match(r"nsu?=", node):
        raise ValueError(
            "node starts with a namespace, but an index can move when the PLC is loaded. "
            "Remove the part up to the semicolon, and give the URI as namespace."
        )
    kind, text = node[:2], node[2:]
    try:
        if kind == "s=" and text:
            return text
        if kind == "i=" and 0 <= int(text) < 2**32:
            return int(text)
        if kind == "g=":
            return uuid.UUID(text)
        if kind == "b=" and text:
            return base64.b64decode(text, validate=True)
    except ValueError:
        pass
    raise ValueError(f"node is {node[:80]!r}. Give s=, i=, g= or b= and the identifier, {example}")


def modbus_type(entry: TagEntry) -> DataType:
    return DataType[entry.type or "BOOL"]


def modbus_span(entry: TagEntry, link: Modbus) -> range:
    """The tag's registers or its bit, as numbered on the wire."""
    first = (entry.address or 0) - link.address_base
    return range(first, first + max(1, modbus_type(entry).size // 2))
