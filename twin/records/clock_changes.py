"""Takes a wall clock's times to UTC, through the hour that it repeats and the one that it skips."""

from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import available_timezones

import numpy as np
import polars as pl

from twin.errors import InputError
from twin.records.names import counted
from twin.records.series import HOUR, NO_TIME, SECOND, Clock, Micros, Series

_REMEDY = "Name the zone, as in --time-zone Europe/Berlin, or --time-zone UTC if it has no changes."


def find_zone(name: str) -> str:
    for zone in available_timezones():
        if zone.casefold() == name.strip().casefold():
            return zone
    raise InputError(f"--time-zone {name!r} is not known. {_REMEDY}")


def to_utc(series: Series, zone: str, report: list[str]) -> Series:
    """The order of the rows tells the two passes through a repeated hour apart."""
    early, late = _in_zone(series.micros, zone, "earliest"), _in_zone(series.micros, zone, "latest")
    if (skipped := early == NO_TIME).any():
        at = int(skipped.argmax())
        raise InputError(
            f"line {series.lines[at]}: the clocks of {zone} skipped {_wall(series.micros[at])}. "
            + _REMEDY
        )
    twice = np.flatnonzero(early != late)
    for rows in np.split(twice, np.flatnonzero(np.abs(np.diff(early[twice])) > 2 * HOUR) + 1):
        steps = np.diff(series.micros[rows])
        back = np.flatnonzero(steps < -60 * SECOND)
        if len(back) == 1:
            second = rows[back[0] + 1 :]
            early[second] = late[second]
        elif len(rows):
            # A record that starts in a single pass starts in the second; one that ends, the first.
            is_first, is_last = rows[0] == 0, rows[-1] == len(series) - 1
            is_single = not len(back) and np.count_nonzero(steps == 0) <= len(steps) / 4
            is_known = is_single and (is_first or is_last)
            early[rows] = (late[rows] if is_first else early[rows]) if is_known else NO_TIME
            if not is_known:
                report.append(
                    f"Dropped {counted(len(rows), 'row')} from line {series.lines[rows[0]]}: the "
                    "clock passed their hour twice, and their order does not tell which is which."
                )
    return replace(series, micros=early, clock=Clock.UTC).take(early != NO_TIME)


def refuse_clock_change(series: Series) -> None:
    """For times in no known zone, in the order of the file."""
    micros, steps = series.micros, np.diff(series.micros)
    if not (steps > 0).any():
        return
    usual = float(np.median(steps[steps > 0]))
    if usual >= HOUR or np.count_nonzero(steps < 0) > max(20, len(steps) / 10):
        return
    slack = max(3 * usual, float(np.quantile(steps, 0.9)))
    back = (steps < -60 * SECOND) & (steps >= -HOUR)
    forward = (steps > HOUR) & (steps <= HOUR + slack) & (np.diff(micros // HOUR) == 2)
    suspects = [
        at
        for at in np.flatnonzero(back | forward).tolist()
        if _is_changing_night(micros[at]) or steps[at] == usual - HOUR
    ]
    for at in suspects[:1]:
        raise InputError(
            f"line {series.lines[at + 1]}: the time goes from {_wall(micros[at])} to "
            f"{_wall(micros[at + 1])}, as at a clock change. {_REMEDY}"
        )
    # A file sorted by its local times has the two passes shuffled into each other.
    same = np.flatnonzero(steps == 0)
    hours, firsts, counts = np.unique(micros[same] // HOUR, return_index=True, return_counts=True)
    for hour, at, count in zip(hours, same[firsts], counts, strict=True):
        if count > max(len(same) / 4, HOUR / usual / 2) and _is_changing_night(hour * HOUR):
            raise InputError(
                f"line {series.lines[at]}: the hour from {_wall(hour * HOUR)} has its times "
                f"twice, as at a clock change. {_REMEDY}"
            )


def _is_changing_night(micros: int) -> bool:
    time = _wall(micros + 2 * HOUR)  # some zones change at the midnight before Sunday
    return time.month in (3, 4, 9, 10, 11) and time.weekday() == 6 and time.hour < 6


def _wall(micros: int) -> datetime:
    return datetime(1970, 1, 1) + timedelta(microseconds=int(micros))


def _in_zone(micros: Micros, zone: str, ambiguous: str) -> Micros:
    times = pl.Series(micros).cast(pl.Datetime("us"))
    try:
        zoned = times.dt.replace_time_zone(
            zone, ambiguous=pl.Series([ambiguous]), non_existent="null"
        )
    except pl.exceptions.PolarsError:
        raise InputError(f"--time-zone {zone!r} is not known. {_REMEDY}") from None
    return zoned.dt.epoch("us").fill_null(NO_TIME).to_numpy().copy()
