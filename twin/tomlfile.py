"""Reads a versioned TOML file into a validated model, however an editor saved it."""

import codecs
import difflib
import re
import tomllib
import typing
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from twin.errors import InputError

MAX_FILE_BYTES = 2 * 1024 * 1024
MAX_FAULTS_SHOWN = 12
SMALLEST = 1e-6

# What a line that is not TOML usually holds, and the remedy. The first match counts.
_SYNTAX_SLIPS = (
    (r"^\s*(```|~~~)", "Remove the code fence."),
    (r"[^\S \t]|[\u200b\ufeff]", "Retype its spaces: one is a no-break or invisible space."),
    (r"[\u2018-\u201e]", "Use straight quotes."),
    (r"=\s*-?\d+,\d", "Write decimals with a point, and thousands with no comma."),
    (r"=\s*-?[\d.]+\s*[^\W\d_eE]", "Give the number alone: its unit is in the key."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
)


def _safe_divisor(value: float) -> float:
    if value < SMALLEST:
        raise ValueError(f"is {value:g}, but should be at least {SMALLEST:g}. Check its unit.")
    return value


Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-1e9, le=1e9)]
NonNegative = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=1e9)]
Positive = Annotated[
    float, Field(strict=True, allow_inf_nan=False, gt=0, le=1e9), AfterValidator(_safe_divisor)
]


class Table(BaseModel):
    """A TOML table: immutable, and with no keys but its own."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


T = TypeVar("T", bound=Table)


def read_text(path: Path) -> str:
    """The text of a UTF-8, UTF-16, UTF-32 or cp1252 file, with plain line feeds."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: larger than the limit of {MAX_FILE_BYTES // 2**20} MiB. "
            "Check that it is the right file, or split it."
        )
    try:
        text = raw.decode(_encoding_of(raw))
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line} has the byte 0x{error.object[error.start]:02X}, which does not "
            "fit the encoding of the rest. Retype that character, and save the file as UTF-8."
        ) from None
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Check that it is the right file.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding_of(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # TOML starts with ASCII, so a zero byte there is the other half of a UTF-16 unit.
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    if b"\0" in raw:
        return "latin-1"  # not text at all, and this codec lets the caller say so
    # One UTF-8 letter marks the whole file: read as cp1252, its names would change unnoticed.
    return "cp1252" if raw.decode("utf-8", "ignore").isascii() else "utf-8-sig"


def parse(text: str, model: type[T], *, origin: str, newest_format: int) -> T:
    """Validate `text` as `model`. Raises one InputError that lists the faults by key."""
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        advice = _syntax_advice(text, str(error))
        raise InputError(f"{origin}: not valid TOML: {error}. {advice}") from None
    if not data:
        raise InputError(f"{origin}: is empty. Check that it is the right file, and was saved.")
    version = data.get("format")
    if type(version) is int and version > newest_format:
        raise InputError(
            f"{origin}: format: is {_shown(version)}, but this linetwin reads up to "
            f"{newest_format}. Upgrade linetwin."
        )
    return validate(data, model, origin=origin)


def validate(data: dict[str, Any], model: type[T], *, origin: str) -> T:
    """Validate parsed data as `model`, with the messages of `parse`."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        faults = error.errors()
    # pydantic also calls a list too short when it has only dropped the list's faulty entries.
    parents = {fault["loc"][:n] for fault in faults for n in range(len(fault["loc"]))}
    faults = [f for f in faults if f["type"] != "too_short" or f["loc"] not in parents]
    lines = [
        ": ".join(filter(None, (origin, _place(fault["loc"], data), _explain(fault, model))))
        for fault in faults[:MAX_FAULTS_SHOWN]
    ]
    if len(faults) > MAX_FAULTS_SHOWN:
        lines.append(f"and {len(faults) - MAX_FAULTS_SHOWN} more")
    raise InputError("\n".join(lines))


def suggest(word: str, known: typing.Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, or else lists them."""
    by_lower = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if near:
        return f"Did you mean {by_lower[near[0]]!r}?"
    return f"Choose from: {', '.join(list(by_lower.values())[:30])}."


def _syntax_advice(text: str, complaint: str) -> str:
    general = "Check the brackets and commas, that text is in quotes, and that no key comes twice."
    if not (found := re.search(r"\(at line (\d+), column \d+\)$", complaint)):
        return general
    line = text.split("\n")[int(found[1]) - 1][:200]
    code = line.partition("#")[0]
    remedy = next((fix for slip, fix in _SYNTAX_SLIPS if re.search(slip, code)), general)
    return f"The line is {line[:80]!r}. {remedy}"


def _place(location: tuple[int | str, ...], data: Any) -> str:
    """A key's path, with list entries by name where they have one and else counted from 1."""
    place = ""
    for part in location:
        if isinstance(part, int):
            data = data[part] if isinstance(data, list) and part < len(data) else None
            name = data.get("name") if isinstance(data, dict) else None
            place += f"[{name[:64]!r}]" if isinstance(name, str) else f"[{part + 1}]"
        else:
            data = data.get(part) if isinstance(data, dict) else None
            place += f".{part if part.isprintable() else repr(part)}"
    return place.lstrip(".")


def _explain(fault: ErrorDetails, model: type[Table]) -> str:
    context = fault.get("ctx", {})
    match fault["type"]:
        case "extra_forbidden":
            return f"unknown key. {_key_advice(model, fault['loc'])}"
        case "missing":
            return "is missing. Add it."
        case "value_error":
            return str(context["error"])
        case "too_long":
            return f"has too many entries; the limit is {context['max_length']}. Remove some."
        case "too_short":
            return f"has too few entries; it needs at least {context['min_length']}."
        case "tuple_type":
            expected = "should be a list: [1, 2] for values, [[double brackets]] for tables"
        case "float_type" if isinstance(fault["input"], str):
            expected = "should be a number, with a decimal point and no quotes or unit"
        case "model_type" | "dict_type":
            expected = "should be a table"
        case _:
            expected = fault["msg"].removeprefix("Input ")
    return f"is {_shown(fault['input'])}, but {expected}."


def _shown(value: object) -> str:
    try:
        return repr(value)[:60]
    except (ValueError, RecursionError):  # thousands of digits, or of nested tables
        return "too large to show"


def _key_advice(model: type[Table], location: tuple[int | str, ...]) -> str:
    """A key belongs to the last table header above it, so a good key may be in a wrong table."""
    key, known = str(location[-1]), _keys(model, location[:-1])
    homes = [".".join(path) or "the top of the file" for path in _homes(model, key)]
    if not homes:
        return suggest(key, known)
    return f"It belongs in {' or '.join(homes)}. {suggest(key, known)}"


def _homes(model: type[Table], key: str) -> typing.Iterator[tuple[str, ...]]:
    if key in model.model_fields:
        yield ()
    for name, field in model.model_fields.items():
        if table := _table_in(field.annotation):
            yield from ((name, *path) for path in _homes(table, key))


def _keys(model: type[Table], location: tuple[int | str, ...]) -> list[str]:
    for part in location:
        if part in model.model_fields:
            model = _table_in(model.model_fields[str(part)].annotation) or model
    return list(model.model_fields)


def _table_in(annotation: Any) -> type[Table] | None:
    if typing.get_origin(annotation) is None:
        return (
            annotation if isinstance(annotation, type) and issubclass(annotation, Table) else None
        )
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)
