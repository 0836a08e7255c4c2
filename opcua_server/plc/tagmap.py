"""Reads a tag map and checks it against its plant."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from opcua_server.plc.mapfile import FORMAT, MapFile, Modbus, OpcUa, TagEntry, map_text
from opcua_server.plc.roles import Role, roles_of
from opcua_server.plc.tag import Tag
from opcua_server.plc.tagrules import clashes, faults_of
from twin import tomlfile
from twin.equipment import normal_name
from twin.errors import InputError
from twin.plant import Plant
from twin.plantfile import BUILT_INS

__all__ = ["Modbus", "OpcUa", "TagEntry", "TagMap", "load_map", "map_text", "named_plant"]

MAX_DEPTH = 16

Faults = Mapping[str, str]
"""What is wrong and how to mend it, by key."""


@dataclass(frozen=True)
class TagMap:
    path: Path
    file: MapFile
    tags: Mapping[str, Tag]

    def beside(self, name: str) -> Path:
        """A file that the map names."""
        return self.path.parent / name

    def complaint(self, faults: Faults) -> str:
        """One message for all the bad tags."""
        count = "1 bad tag" if len(faults) == 1 else f"{len(faults)} bad tags"
        lines = [f"{self.path}: {count}.", *(f"  {key}: {text}" for key, text in faults.items())]
        return "\n".join(map(printable, lines))


def printable(text: str) -> str:
    """Text from a file or a PLC, with nothing in it that a terminal would act on."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def load_map(path: Path, plant: Plant) -> TagMap:
    """Raises one InputError that lists every bad tag."""
    tagmap, faults = read_map(path, plant)
    if faults:
        raise InputError(tagmap.complaint(faults))
    return tagmap


def named_plant(path: Path) -> str | None:
    """The built-in name or the path of the plant that the map names."""
    name = _read(path).plant
    if name is None or (name.lower() in BUILT_INS and not (path.parent / name).is_file()):
        return name
    return str(path.parent / name)


def read_map(path: Path, plant: Plant) -> tuple[TagMap, Faults]:
    """The map's good tags, and the faults of the others. Such a map is only fit for reading."""
    file, roles = _read(path), roles_of(plant)
    tags: dict[str, Tag] = {}
    faults: dict[str, str] = {}
    for key, data in _entries(file.tags):
        try:
            if key in tags or key in faults:
                raise InputError("is mapped twice. Keep one.")
            tags[key] = _tag(key, data, roles, file)
        except InputError as error:
            faults[key] = " ".join(str(error).splitlines())
    faults |= clashes(tags.values(), file)
    for key, role in roles.items():
        if role.required and key not in tags and key not in faults:
            faults[key] = "is required, but missing. Add it to [tags]."
    good = {key: tags[key] for key in roles if key in tags and key not in faults}
    return TagMap(path, file, good), faults


def _read(path: Path) -> MapFile:
    text = tomlfile.read_text(path)
    if found := re.search(r"""(?im)^[ \t]*["']?(password|passwd|pwd)["']?[ \t]*[=:]""", text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"{path}: line {line} holds a password. Remove it, and name an environment variable "
            "in password_env or a file in password_file."
        )
    try:
        return tomlfile.parse(text, MapFile, origin=str(path), newest_format=FORMAT)
    except InputError as error:
        # Errors quote a line or a value, which may be a password in the wrong place.
        quoted = r"""(?i)The line is (['"]).*(passw|://[^/]*:|@).*\1\. """
        message = re.sub(quoted, "", str(error))
        raise InputError(re.sub(r"(password_\w+: )is .*, but ", r"\1", message)) from None


def _entries(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A key without quotes is, to TOML, a table in a table. Both spellings mean the same."""
    for name, data in table.items():
        inner = data if isinstance(data, dict) and prefix.count(".") < MAX_DEPTH else {}
        is_tag = "node" in inner or "address" in inner
        if not is_tag and any(isinstance(value, dict) for value in inner.values()):
            yield from _entries(inner, f"{prefix}{name}.")
        else:
            yield normal_name(prefix + name), data


def _tag(key: str, data: Any, roles: Mapping[str, Role], file: MapFile) -> Tag:
    if key not in roles:
        raise InputError(f"is not a signal that can be mapped. {tomlfile.suggest(key, roles)}")
    if not isinstance(data, dict):
        example = 'table = "holding", address = 10' if file.modbus else 'node = "s=Pressure"'
        raise InputError(f"should be a table, such as {{ {example} }}.")
    tag = Tag(roles[key], tomlfile.validate(data, TagEntry, origin=""))
    if faults := list(faults_of(tag, file)):
        raise InputError(" ".join(faults))
    return tag
