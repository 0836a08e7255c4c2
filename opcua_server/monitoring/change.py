"""One value of an attribute, encoded once however many clients are told of it."""

from dataclasses import replace
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

_OVERFLOW_BITS = 0x480  # InfoType DataValue, and Overflow
_SOURCE = (ua.TimestampsToReturn.Source, ua.TimestampsToReturn.Both)
_SERVER = (ua.TimestampsToReturn.Server, ua.TimestampsToReturn.Both)


class Change:
    __slots__ = ("_encoded", "data", "stamp", "status", "value")

    def __init__(self, data: ua.DataValue) -> None:
        self.status = data.StatusCode.value if data.StatusCode else 0
        self.value: Any = data.Value.Value if data.Value else None
        self.stamp = data.SourceTimestamp
        self.data = data
        self._encoded: dict[ua.TimestampsToReturn, bytes] = {}

    def encoded(self, stamps: ua.TimestampsToReturn) -> bytes:
        if stamps not in self._encoded:
            data = self.data
            if stamps not in _SOURCE:
                data = replace(data, SourceTimestamp=None, SourcePicoseconds=None)
            if stamps not in _SERVER:
                data = replace(data, ServerTimestamp=None, ServerPicoseconds=None)
            self._encoded[stamps] = struct_to_binary(data)
        return self._encoded[stamps]

    def after_overflow(self) -> "Change":
        """The same value, marked as standing beside a gap in its queue."""
        status = ua.StatusCode(ua.UInt32(self.status | _OVERFLOW_BITS))
        return Change(replace(self.data, StatusCode=status))
