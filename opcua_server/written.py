"""Turns what a client wrote into a signal's value, or refuses it with a status code."""

import ctypes
import math
from dataclasses import dataclass

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes

from twin.handover import SAMPLE_MODULUS
from twin.signals import Kind, Signal, Value, Writer

MAX_TEXT_LENGTH = 1000
MAX_ARRAY_LENGTH = 10_000
_NUMERIC = {
    ua.VariantType[name]
    for name in (
        *("SByte", "Int16", "Int32", "Int64"),
        *("Byte", "UInt16", "UInt32", "UInt64"),
        *("Float", "Double"),
    )
}


@dataclass
class Write:
    """One item of a request, on a writable signal. `status` stays Good unless it is refused."""

    signal: Signal
    value: Value = None
    status: int = StatusCodes.Good

    @property
    def refused(self) -> bool:
        return self.status != StatusCodes.Good

    @property
    def number(self) -> float:
        """The value of an accepted write to a numeric or Boolean signal."""
        assert isinstance(self.value, int | float)
        return self.value


class RefusedError(Exception):
    """One item of a write request is refused with `status`."""

    def __init__(self, status: int) -> None:
        self.status = status


def value_of(item: ua.WriteValue, signal: Signal) -> Value:
    """The value to give `signal`. Only the controller's reports may be written as Bad (None)."""
    status, variant = item.Value.StatusCode, item.Value.Value
    if item.IndexRange:
        raise RefusedError(StatusCodes.BadWriteNotSupported)
    if status is not None and not status.is_good():
        if signal.writer is Writer.CONTROLLER and signal.path[-2:] != ("Controller", "Heartbeat"):
            return None
        raise RefusedError(StatusCodes.BadWriteNotSupported)
    if variant is None or variant.Value is None:
        raise RefusedError(StatusCodes.BadTypeMismatch)
    _require_type(bool(variant.is_array) == (signal.kind is Kind.DOUBLES))
    content = variant.Value
    if signal.kind is Kind.BOOLEAN:
        _require_type(variant.VariantType == ua.VariantType.Boolean)
        return bool(content)
    if signal.kind is Kind.TEXT:
        _require_type(variant.VariantType == ua.VariantType.String)
        # Text that is not UTF-8 arrives with surrogates, which no log or client could take.
        return str(content)[:MAX_TEXT_LENGTH].encode(errors="replace").decode()
    _require_type(variant.VariantType in _NUMERIC)
    if signal.kind is Kind.DOUBLES:
        _require_type(not any(isinstance(entry, list) for entry in content))
        _require_range(len(content) <= MAX_ARRAY_LENGTH and all(map(math.isfinite, content)))
        return tuple(map(float, content))
    return _number(content, signal, single=variant.VariantType == ua.VariantType.Float)


def _number(number: float, signal: Signal, *, single: bool) -> float:
    _require_range(math.isfinite(number))
    if signal.choices:
        nearest = min(signal.choices, key=lambda choice: abs(choice - number))
        _require_range(number == (ctypes.c_float(nearest).value if single else nearest))
        number = nearest
    elif signal.span and signal.writer is Writer.OPERATOR:
        _require_range(signal.span[0] <= number <= signal.span[1])
    if signal.kind is Kind.DOUBLE:
        return float(number)
    _require_range(number == int(number) and 0 <= number < SAMPLE_MODULUS)
    return int(number)


def _require_type(holds: bool) -> None:
    if not holds:
        raise RefusedError(StatusCodes.BadTypeMismatch)


def _require_range(holds: bool) -> None:
    if not holds:
        raise RefusedError(StatusCodes.BadOutOfRange)
