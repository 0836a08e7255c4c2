"""One mapped signal: where it is in the PLC, and how its value converts both ways."""

import math
from dataclasses import dataclass

from opcua_server.plc.datatypes import DataType, Raw
from opcua_server.plc.driver import TagValue
from opcua_server.plc.mapfile import TagEntry
from opcua_server.plc.roles import Quantity, Role
from twin import units
from twin.supply import ATMOSPHERE_BAR

COUNTER_SPAN = 2**16
REAL_PRECISION = 1e-6  # of a 32-bit float, relative
CREDIBLE_TIMES_LIMIT = 3
SMALLEST_READING = 1e-12  # a float with its words swapped is often far smaller than this

UNITS: dict[Quantity, dict[str, float]] = {
    Quantity.PRESSURE: units.PRESSURE,
    Quantity.HEIGHT: units.HEIGHT | {"percent": 0.01},
    Quantity.POWER: units.POWER,
    Quantity.TIME: units.TIME,
}
"""Factors to the first unit of each quantity, which is ours."""


@dataclass(frozen=True)
class Tag:
    role: Role
    entry: TagEntry

    @property
    def key(self) -> str:
        return self.role.key

    @property
    def place(self) -> str:
        entry = self.entry
        bit = "" if entry.bit is None else f" bit {entry.bit}"
        return entry.node or f"{entry.table} {entry.address}{bit}"

    @property
    def unit(self) -> str:
        """Of the converted value."""
        return next(iter(UNITS.get(self.role.quantity, ())), "")

    @property
    def levels(self) -> dict[float, Raw]:
        """The PLC's value for each of the plant's levels."""
        return dict(self.entry.levels or ((level, level) for level in self.role.levels))

    def decode(self, raw: Raw) -> TagValue:
        """Raises ValueError, with the likely remedy, for a value that cannot be believed."""
        if not math.isfinite(raw):
            raise ValueError(f"reads {raw}, which is not a number. Check the sensor.")
        match self.role.quantity:
            case Quantity.FLAG:
                if raw not in (0, 1):
                    raise ValueError(f"reads {raw:g}, but a flag is 0 or 1. Check its place.")
                return bool(raw)
            case Quantity.COUNTER:
                return int(raw) % COUNTER_SPAN
            case Quantity.LEVEL:
                return self._level(raw)
        return self._measurement(raw)

    def encode(self, value: TagValue, datatype: DataType) -> Raw:
        """Raises ValueError for a value that this tag may not be given."""
        quantity = self.role.quantity
        if not self.role.written:
            raise ValueError("is never written")
        if quantity is Quantity.LEVEL:
            if value not in self.levels:
                raise ValueError(f"{value!r} is not one of its levels")
            return datatype.cast(self.levels[value])
        if quantity is Quantity.FLAG:
            return datatype.cast(DataType.BOOL.cast(value))
        count = DataType.UINT.cast(value)
        signed = datatype is DataType.INT and count >= COUNTER_SPAN // 2
        return datatype.cast(count - COUNTER_SPAN if signed else count)

    def require_type(self, datatype: DataType) -> None:
        """Raises ValueError unless a variable of this type can carry the signal."""
        name = datatype.name
        match self.role.quantity:
            case Quantity.FLAG if datatype.is_real:
                raise ValueError(f"has the type {name}, but is a flag. Map a BOOL.")
            case Quantity.COUNTER if datatype.is_real or datatype.size < 2:
                raise ValueError(f"has the type {name}, but is a 16-bit counter. Map a UINT.")
            case Quantity.LEVEL:
                try:
                    for raw in self.levels.values():
                        datatype.cast(raw)
                except ValueError as error:
                    raise ValueError(
                        f"{error}. Give the PLC's value for each level in levels, "
                        "or map another variable."
                    ) from None
            case quantity if quantity in UNITS and datatype is DataType.BOOL:
                raise ValueError(f"has the type BOOL, but is {quantity.value}. Map a number.")

    def _level(self, raw: Raw) -> float:
        level, nearest = min(self.levels.items(), key=lambda pair: abs(pair[1] - raw))
        rounding = REAL_PRECISION * abs(nearest) if isinstance(raw, float) else 0
        if abs(nearest - raw) > max(self.entry.tolerance, rounding):
            known = ", ".join(f"{value:g}" for value in self.levels.values())
            raise ValueError(
                f"reads {raw:g}, but its levels are {known} in the PLC. Check its place, "
                "or give the PLC's value for each level in levels."
            )
        return level

    def _measurement(self, raw: Raw) -> float:
        entry, value = self.entry, float(raw)
        valid = entry.valid or entry.raw
        if valid and not min(valid) <= raw <= max(valid):
            raise ValueError(
                f"reads {raw:g}, outside its range of {min(valid):g} to {max(valid):g}. "
                "Check the sensor and its wiring, then raw and valid."
            )
        if entry.raw and entry.scaled:
            share = (value - entry.raw[0]) / (entry.raw[1] - entry.raw[0])
            value = entry.scaled[0] + share * (entry.scaled[1] - entry.scaled[0])
        value *= UNITS[self.role.quantity][entry.unit or self.unit]
        if entry.full_m:
            value = entry.empty_m + value * (entry.full_m - entry.empty_m)
        if entry.absolute:
            value -= ATMOSPHERE_BAR
        if (limit := self.role.upper_limit) is not None:
            lowest = -ATMOSPHERE_BAR if self.role.quantity is Quantity.PRESSURE else -limit
            if not lowest <= value <= CREDIBLE_TIMES_LIMIT * limit or (
                0 < abs(raw) < SMALLEST_READING
            ):
                raise ValueError(
                    f"reads {raw:g}, or {value:g} {self.unit}, which is not credible where the "
                    f"upper limit is {limit:g} {self.unit}. Check unit, raw and scaled."
                )
        return value
