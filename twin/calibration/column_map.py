"""Which column of an export holds which signal, and in what unit."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StrictBool

from twin import tomlfile, units
from twin.calibration.inputs import Input
from twin.equipment import normal_name
from twin.errors import InputError
from twin.records.options import Column, Fill
from twin.tomlfile import Number, Table

FORMAT = 1


class Entry(Table):
    """The signal is (column * scale + offset) in `unit`. `levels` are the column's values."""

    column: str = Field(min_length=1)
    unit: str | None = None
    absolute: StrictBool = False
    scale: Number = 1.0
    offset: Number = 0.0
    levels: tuple[Number, ...] | None = None


class MapFile(Table):
    format: Literal[1]
    columns: dict[
        str, Annotated[Entry, BeforeValidator(lambda v: {"column": v} if isinstance(v, str) else v)]
    ]


def load_map(
    inputs: Mapping[str, Input], path: Path | None, options: Sequence[str] = ()
) -> dict[str, Entry]:
    """The entries of a map file, then of options such as `Cell1.Air.Pressure=PT101:psi`."""
    given: list[tuple[str, str, Entry]] = []
    if path is not None:
        text = tomlfile.read_text(path)
        try:
            file = tomlfile.parse(text, MapFile, origin=str(path), newest_format=FORMAT)
        except InputError as error:
            if not re.search(r"^\s*[\w-]+\.[\w.-]+\s*=", text, re.MULTILINE):
                raise
            example = '"Cell1.Air.Pressure" = "PT101"'
            raise InputError(f"{error}\nPut each signal's name in quotes: {example}") from None
        given += [(f"{path}: columns", key, entry) for key, entry in file.columns.items()]
    given += [("--column", *_from_option(option)) for option in options]
    known = {key.casefold(): key for key in inputs}
    entries = {}
    for origin, name, entry in given:
        if (key := known.get(normal_name(name).casefold())) is None:
            advice = tomlfile.suggest(name, inputs)
            raise InputError(f"{origin}: calibrate uses no signal {name!r}. {advice}")
        _require_fitting(f"{origin}: {key}", entry, inputs[key])
        entries[key] = entry
    return entries


def wanted_columns(inputs: Mapping[str, Input], entries: Mapping[str, Entry]) -> list[Column]:
    """Mapped columns must be there. Any other signal is looked for under its node id."""
    columns: dict[str, Column] = {}
    for key in (*entries, *(key for key in inputs if key not in entries)):
        name = entries[key].column if key in entries else key
        fill = Fill.HOLD if inputs[key].held else Fill.MEAN
        columns.setdefault(name, Column(name, fill, optional=key not in entries))
    return list(columns.values())


def read_unit(text: str, known: Mapping[str, float]) -> tuple[float, bool] | None:
    """The factor of a unit as an export writes it, and whether it is an absolute pressure."""
    plain = re.sub(r"[\s()\[\]^]", "", text).replace("³", "3").casefold()
    factors = {name.casefold(): factor for name, factor in known.items()}
    if plain in factors:
        return factors[plain], False
    marked = re.fullmatch(r"(.+?)(abs|a|g|ü)", plain)
    if known is units.PRESSURE and marked and marked[1] in factors:
        return factors[marked[1]], marked[2].startswith("a")
    return None


def _from_option(option: str) -> tuple[str, Entry]:
    key, _, column = (part.strip() for part in option.partition("="))
    if not column:
        raise InputError(
            f"--column is {option!r}. Write SIGNAL=COLUMN or SIGNAL=COLUMN:UNIT, "
            "such as Cell1.Air.Pressure=PT101:psi."
        )
    # Tags hold colons too, so only a unit that we know is taken for one.
    name, _, unit = column.rpartition(":")
    tables = (units.PRESSURE, units.HEIGHT, units.POWER, units.TIME, units.FLOW)
    if name and any(read_unit(unit, table) for table in tables):
        return key, Entry(column=name, unit=unit)
    return key, Entry(column=column)


def _require_fitting(place: str, entry: Entry, signal: Input) -> None:
    if entry.unit is not None and not read_unit(entry.unit, signal.units):
        advice = f"Choose from: {', '.join(signal.units)}." if signal.units else "It has no unit."
        raise InputError(f"{place}: unit is {entry.unit!r}. {advice}")
    if entry.absolute and signal.units is not units.PRESSURE:
        raise InputError(f"{place}: absolute is for a pressure. Remove it.")
    if not entry.scale:
        raise InputError(f"{place}: scale is 0, which leaves no signal. Remove it.")
    if entry.levels is not None:
        if not signal.choices:
            raise InputError(f"{place}: levels is for Actual and Running. Remove it.")
        if not len(entry.levels) == len(set(entry.levels)) == len(signal.choices):
            ours = ", ".join(f"{level:g}" for level in signal.choices)
            raise InputError(f"{place}: levels needs one value for each of {ours}, all different.")
