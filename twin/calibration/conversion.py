"""Turns a record's columns into signals in our units, without the values that cannot be true."""

from collections.abc import Mapping

import numpy as np

from twin.calibration.column_map import Entry, read_unit
from twin.calibration.inputs import Input
from twin.cycle import Floats
from twin.errors import InputError
from twin.records.record import Record
from twin.supply import ATMOSPHERE_BAR

_MOST_WILD = 0.2  # of a column's values; more is a wrong unit or a wrong column
_LEVEL_TOLERANCE = 0.1  # of the smallest distance between two levels


def signals_of(
    record: Record, inputs: Mapping[str, Input], entries: Mapping[str, Entry]
) -> tuple[dict[str, Floats], list[str]]:
    """Signals by node id, and notes. A level or a flag becomes its index among its choices."""
    signals, notes = {}, []
    for key, signal in inputs.items():
        entry = entries.get(key) or Entry(column=key)
        raw = record.columns.get(entry.column)
        if raw is None or not (known := np.isfinite(raw)).any():
            continue
        values = raw if (entry.scale, entry.offset) == (1, 0) else raw * entry.scale + entry.offset
        if signal.choices:
            choices = entry.levels or signal.choices
            values = _indices(values, choices)
            expected = f"one of {', '.join(f'{choice:g}' for choice in choices)}"
            remedy = "Give the column's value for each level, as levels in a column map."
        else:
            values = _converted(values, key, signal, entry, record.units.get(entry.column))
            low, high = signal.credible
            if ((values < low) | (values > high)).any():
                values = np.where((values >= low) & (values <= high), values, np.nan)
            expected = f"from {low:.3g} to {high:.3g} {next(iter(signal.units))}"
            remedy = f"Give its unit ({', '.join(signal.units)}): {_option(key, entry)}."
        wild = known & np.isnan(values)
        if wild.sum() > _MOST_WILD * known.sum():
            raise InputError(
                f"column {entry.column!r} has values such as {raw[wild][0]:g}, but {key} should be "
                f"{expected}. {remedy}"
            )
        if wild.any():
            notes.append(f"{key}: left out {wild.sum()} values that are not {expected}.")
        signals[key] = values
    return signals, notes


def _option(key: str, entry: Entry) -> str:
    return f'--column "{key}={entry.column}:UNIT"'


def _converted(values: Floats, key: str, signal: Input, entry: Entry, stated: str | None) -> Floats:
    # A scale of the user's own replaces whatever unit the file states.
    scaled = (entry.scale, entry.offset) != (1, 0)
    unit = entry.unit or (None if scaled else stated) or next(iter(signal.units))
    if (found := read_unit(unit, signal.units)) is None:
        raise InputError(
            f"column {entry.column!r} is in {unit!r}, but {key} needs one of "
            f"{', '.join(signal.units)}. Name it with {_option(key, entry)}, or give scale and "
            "offset in a column map."
        )
    factor, absolute = found
    if absolute or entry.absolute:
        return values * factor - ATMOSPHERE_BAR
    return values if factor == 1 else values * factor


def _indices(values: Floats, choices: tuple[float, ...]) -> Floats:
    tolerance = _LEVEL_TOLERANCE * np.diff(sorted(choices)).min()
    indices = np.full(len(values), np.nan)
    for index, choice in enumerate(choices):
        indices[np.abs(values - choice) <= tolerance] = index
    return indices
