"""Writes a new plant file from an old one, with some keys changed and the comments kept."""

import itertools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import Comment, Item, Null, Table, Trivia, Whitespace

from twin import tomlfile
from twin.errors import InputError
from twin.plant import Plant
from twin.plantfile import built_in_text, is_built_in, parse_plant

Key = tuple[str | int, ...]
"""The way to a value, such as ("cells", 0, "air", "compressors", 0, "power_kw")."""
Changes = Mapping[Key, object]
"""New values: numbers, text, lists and dicts. None removes the key."""


def consumer_keys(plant: Plant) -> dict[str, Key]:
    """The table of each compressor, pump and machine, by its node id."""
    keys: dict[str, Key] = {}
    for index, cell in enumerate(plant.cells):
        for folder, path, consumers in (
            ("Air", ("air", "compressors"), cell.air.compressors if cell.air else ()),
            ("Coolant", ("coolant", "pumps"), cell.coolant.pumps if cell.coolant else ()),
            ("Machines", ("machines",), cell.machines),
        ):
            for place, consumer in enumerate(consumers):
                keys[f"{cell.name}.{folder}.{consumer.name}"] = ("cells", index, *path, place)
    return keys


def edited_text(source: str | Path, changes: Changes, *, note: str = "") -> str:
    """The text of a plant file or a built-in, changed, and with `note` as a comment on top.

    Raises InputError if the result is not a valid plant.
    """
    built_in = is_built_in(source)
    text = built_in_text(str(source).lower()) if built_in else tomlfile.read_text(Path(source))
    document = tomlkit.parse(text if text.endswith("\n") else f"{text}\n")
    for key, value in changes.items():
        parent: Any = document
        for part in key[:-1]:
            parent = parent[part]
        _assign(parent, key[-1], value)
    lines = ("".join(c if c.isprintable() else "?" for c in line) for line in note.splitlines())
    text = "".join(f"# {line}\n" for line in lines) + document.as_string()
    parse_plant(text, origin=f"{source}, as changed")
    return text


def new_path(source: str | Path, label: str, wanted: Path | None = None) -> Path:
    """`wanted`, or a free name such as plant-LABEL.toml beside the source.

    Raises InputError if `wanted` cannot be a new file, so call it before any long work.
    """
    if wanted is not None:
        if os.path.lexists(wanted):
            raise _taken(wanted)
        if not os.path.isdir(wanted.parent):  # noqa: PTH112 - Path.is_dir raises on a long name
            raise InputError(f"{wanted}: its folder does not exist. Make it, or name another.")
        return wanted
    old = Path(str(source).lower() if is_built_in(source) else source)
    endings = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    paths = (old.with_name(f"{old.stem}-{label}{ending}.toml") for ending in endings)
    return next(path for path in paths if not os.path.lexists(path))


def write_plant(source: str | Path, target: Path, changes: Changes, *, note: str = "") -> None:
    """Write `edited_text` to `target`. Never overwrites, and writes nothing that is not valid."""
    text = edited_text(source, changes, note=note)
    try:
        file = target.open("x", encoding="utf-8")
    except FileExistsError:
        raise _taken(target) from None
    except OSError as error:
        raise InputError(
            f"{target}: cannot be written ({error.strerror}). Check the folder and the name."
        ) from None
    try:
        with file:
            file.write(text)
    except OSError:
        target.unlink()  # half a plant file can be a valid one
        raise


def _taken(path: Path) -> InputError:
    return InputError(f"{path}: already exists. Give another file name, or remove it.")


def _assign(parent: Any, key: str | int, value: object) -> None:
    old = parent[key] if isinstance(key, int) else parent.get(key)
    if value is None:
        if old is not None:
            _remove(parent, key)
    elif isinstance(value, list | tuple) and isinstance(old, list) and len(old) == len(value):
        # Entry by entry, so that the comments between them stay.
        for index, entry in enumerate(value):
            _assign(old, index, entry)
    elif isinstance(value, Mapping) and isinstance(old, Mapping):
        for name in (*value, *(name for name in old if name not in value)):
            _assign(old, name, value.get(name))
    elif old is None and isinstance(parent, Table):
        _add(parent, str(key), _item(value))
    elif old != value:
        parent[key] = _item(value)


def _add(table: Table, key: str, item: Item) -> None:
    """Below the table's last value: the comments after that are about the next table."""
    body, trailing = table.value.body, []
    while body and isinstance(body[-1][1], Comment | Whitespace):
        trailing.append(body.pop())
    table[key] = item
    body.extend(reversed(trailing))


def _remove(parent: Any, key: str | int) -> None:
    """A comment on the key's line stays, on a line of its own."""
    if isinstance(parent, Table) and isinstance(key, str):
        body, item = parent.value.body, parent.item(key)
        place = next(index for index, (_, entry) in enumerate(body) if entry is item)
        del parent[key]
        if isinstance(item, Item) and item.trivia.comment and isinstance(body[place][1], Null):
            body[place] = (None, Comment(Trivia(item.trivia.indent, "", item.trivia.comment)))
    else:
        del parent[key]


def _item(value: object) -> Item:
    """Tables are inline, so that they can stand among a table's other keys."""
    item: Item = tomlkit.value(_source(value, nested=False))
    return item


def _source(value: Any, *, nested: bool) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{key} = {_source(entry, nested=True)}" for key, entry in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        entries = [_source(entry, nested=True) for entry in value]
        if not nested and any(isinstance(entry, Mapping) for entry in value):
            return "[\n" + "".join(f"  {entry},\n" for entry in entries) + "]"
        return f"[{', '.join(entries)}]"
    # numpy's floats are floats too, but print with their type's name.
    return tomlkit.item(float(value) if isinstance(value, float) else value).as_string()
