"""A raw read's time domain, bounds and pages, after OPC UA Part 11."""

from dataclasses import dataclass, replace

import numpy as np

from opcua_server.history.points import EARLIEST, LATEST, SECOND, Points, bad_point, no_points
from opcua_server.history.reader import Reader

BAD_BOUND_NOT_FOUND = 0x80D70000


@dataclass(frozen=True)
class Cursor:
    """What is left of a read of one signal."""

    name: str
    backward: bool
    position: int  # included
    stop: int | None  # left out; None is an open end
    count: int  # NumValuesPerNode
    opening: bool  # the bound at `position` is still to be sent
    closing: bool  # so is the one at `stop`
    sent: int = 0  # values stamped `position` that were sent already


def begin(name: str, start: int | None, end: int | None, count: int, bounds: bool) -> Cursor:
    """With no start, the read goes back from the end; with neither, from the newest value."""
    if start is None:
        position = LATEST if end is None else end
        opening = bounds and end is not None
        return Cursor(name, True, position, None, count, opening, opening and count > 0)
    if end is None:
        return Cursor(name, False, start, None, count, bounds, bounds and count > 0)
    return Cursor(name, end < start, start, end, count, bounds, bounds)


def page(reader: Reader, cursor: Cursor, room: int) -> tuple[Points, Cursor | None]:
    """At most `room` values, and what is left to read."""
    name, backward, step = cursor.name, cursor.backward, -1 if cursor.backward else 1
    behind, ahead = (LATEST, EARLIEST) if backward else (EARLIEST, LATEST)
    room = min(room, cursor.count or room)

    def scan(start: int, end: int, limit: int, backward: bool) -> Points:
        low, high = (end, start) if backward else (start, end)
        return reader.scan(name, low, high, limit, backward=backward)

    def bound(time: int, end: int, backward: bool, missing: int) -> Points:
        found = scan(time, end, 1, backward)
        return found if len(found) else bad_point(missing, BAD_BOUND_NOT_FOUND)

    asked_stop, head = cursor.stop, no_points()
    # Equal times ask for the value at that instant.
    stop = asked_stop + step if asked_stop == cursor.position and not cursor.sent else asked_stop
    if cursor.opening:
        head = bound(cursor.position, behind, not backward, cursor.position)
        cursor = replace(cursor, opening=False, sent=int(head["time"][0] == cursor.position))
        if np.isnan(head["value"][0]) and not len(scan(cursor.position, behind, 1, not backward)):
            cursor = replace(cursor, sent=0)
    room -= len(head)
    last = ahead if stop is None else stop - step
    inside = scan(cursor.position, last, cursor.sent + room + 1, backward)
    taken, more = inside[: cursor.sent + room], len(inside) > cursor.sent + room
    points = np.concatenate([head, taken[cursor.sent :]])
    room -= len(taken[cursor.sent :])
    if len(taken):
        position = int(taken["time"][-1])
        cursor = replace(cursor, position=position, sent=int(np.sum(taken["time"] == position)))
    if more or (cursor.closing and not room):
        return points, replace(cursor, stop=stop)
    if not cursor.closing:
        return points, None
    if stop is None or asked_stop is None:
        tail = bad_point(cursor.position + step * SECOND, BAD_BOUND_NOT_FOUND)
    else:
        tail = bound(stop, ahead, backward, asked_stop)
    return np.concatenate([points, tail]), None
