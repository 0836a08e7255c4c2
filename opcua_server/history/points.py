"""Stored values as arrays: times in microseconds since 1970, and every value as a float64."""

import zlib
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

POINT = np.dtype([("time", "<i8"), ("value", "<f8")])
CHANGE = np.dtype([("time", "<i8"), ("value", "<f8"), ("signal", "<i4")])
Points = NDArray[np.void]
Changes = NDArray[np.void]

EARLIEST, LATEST = -(2**62), 2**62
SECOND = 1_000_000

# Status codes of OPC UA, repeated here so that an export need not load asyncua.
BAD_NO_DATA = 0x809B0000
BAD_NO_COMMUNICATION = 0x80310000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_QUIET_NAN = 0x7FF8 << 48


def to_micros(time: datetime) -> int:
    return (time - _EPOCH) // timedelta(microseconds=1)


def to_datetime(micros: int) -> datetime:
    return _EPOCH + timedelta(microseconds=int(micros))


def no_points() -> Points:
    return np.empty(0, POINT)


def bad_point(time: int, status: int) -> Points:
    """A Bad value is a NaN that carries its status in its low bits. None there is BadNoData."""
    point = np.zeros(1, POINT)
    point["time"] = time
    point["value"].view("<u8")[:] = _QUIET_NAN | status
    return point


def statuses(points: Points) -> NDArray[np.uint32]:
    carried = points["value"].view("<u8").astype(np.uint32)
    bad = np.where(carried == 0, np.uint32(BAD_NO_DATA), carried)
    return np.where(np.isnan(points["value"]), bad, 0).astype(np.uint32)


def pack(points: Points) -> bytes:
    """Lossless. Neighbours differ little, so their differences compress well, byte by byte."""
    words = np.ascontiguousarray(points).view("<i8").reshape(-1, 2)
    steps = np.diff(words, axis=0, prepend=0).astype("<i8")
    return zlib.compress(steps.view(np.uint8).T.tobytes(), 3)


def unpack(blob: bytes) -> Points:
    """Raises zlib.error if the checksum shows damage."""
    planes = np.frombuffer(zlib.decompress(blob), np.uint8).reshape(POINT.itemsize, -1)
    steps = np.ascontiguousarray(planes.T).view("<i8")
    return np.cumsum(steps, axis=0).astype("<i8").view(POINT).ravel()


def pack_changes(changes: Changes) -> bytes:
    return zlib.compress(changes.tobytes(), 0)  # short-lived, so only for the checksum


def unpack_changes(blobs: list[bytes]) -> Changes:
    return np.frombuffer(b"".join(map(zlib.decompress, blobs)), CHANGE)


def points_of(changes: Changes, signal: int) -> Points:
    chosen = changes[changes["signal"] == signal]
    points = np.empty(len(chosen), POINT)
    points["time"], points["value"] = chosen["time"], chosen["value"]
    return points
