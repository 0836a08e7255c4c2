"""The PLC's elementary types, by their IEC 61131-3 names."""

import math
import struct
from enum import Enum

Raw = bool | int | float
"""A value as the PLC holds it."""


class DataType(Enum):
    """The value is the type's code in `struct`."""

    BOOL = "?"
    SINT = "b"
    USINT = "B"
    INT = "h"
    UINT = "H"
    DINT = "i"
    UDINT = "I"
    LINT = "q"
    ULINT = "Q"
    REAL = "f"
    LREAL = "d"

    @property
    def size(self) -> int:
        """In bytes."""
        return struct.calcsize(f">{self.value}")

    @property
    def is_real(self) -> bool:
        return self in (DataType.REAL, DataType.LREAL)

    def cast(self, value: Raw) -> Raw:
        """`value` in this type. Raises ValueError rather than truncate or wrap it."""
        if self is DataType.BOOL and value in (0, 1):
            return bool(value)
        if self is not DataType.BOOL and math.isfinite(value) and (self.is_real or value % 1 == 0):
            number = float(value) if self.is_real else int(value)
            try:
                struct.pack(f">{self.value}", number)
            except (struct.error, OverflowError):
                pass
            else:
                return number
        raise ValueError(f"{value:g} does not fit the type {self.name}")
