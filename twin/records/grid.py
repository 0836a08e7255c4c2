"""Brings series onto one uniform grid, with NaN wherever a value is unknown."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from twin.errors import InputError
from twin.records import limits
from twin.records.names import counted, listed
from twin.records.options import Fill
from twin.records.record import Floats
from twin.records.sampling import Sampled
from twin.records.series import spoken

JITTER = 0.3  # of a period: stamps that all lie this near the grid are taken to be on it


@dataclass(frozen=True)
class Grid:
    origin: int  # in microseconds, as is the period
    period: float
    length: int


def find_grid(found: list[Sampled], period: float) -> Grid:
    first = min(int(one.series.micros[0]) for one in found)
    last = max(int(one.series.micros[-1]) for one in found)
    fastest = min(found, key=lambda one: (one.on_change, one.step))
    origin = first
    if not fastest.on_change and abs(fastest.step / period - 1) < 0.01:
        # The grid takes the phase of the fastest series, whose first stamp may be a late one.
        turns = (fastest.series.micros[:1000] - first) / period
        phase = np.exp(2j * np.pi * turns).mean()
        if abs(phase) > 0.5:
            origin += round(np.angle(phase) / (2 * np.pi) * period)
    length = int((last - origin) / period + JITTER * min(1, fastest.step / period)) + 1
    most = min(limits.MAX_ROWS, limits.MAX_VALUES // sum(len(one.series.values) for one in found))
    if length > most:
        series = max((one.series for one in found), key=len)
        steps = np.diff(series.micros, prepend=series.micros[0])
        raise InputError(
            f"{spoken(last - first)} at a period of {spoken(period)} is {length:,} rows, over the "
            f"limit of {most:,}. Give a longer --period, or a shorter file. Its longest silence "
            f"is {spoken(steps.max())}, before line {series.lines[steps.argmax()]}."
        )
    return Grid(origin, period, length)


def resampled(
    one: Sampled, grid: Grid, fills: Mapping[str, Fill], is_trace: bool, report: list[str]
) -> dict[str, Floats]:
    """Takes the values out of `one`, so that no column is held twice."""
    series, step = one.series, one.step / grid.period
    names = listed(list(series.values), most=3)
    at = np.round((series.micros - grid.origin) / grid.period, 4)
    nearest = np.rint(at)
    off = np.abs(at - nearest)
    is_dense = step < 0.75 and not one.on_change
    if off.any() and not is_dense:
        if one.is_steady and np.quantile(off, 0.99) <= JITTER and np.diff(nearest).all():
            at = nearest
            report.append(f"{names}: moved times by up to {spoken(off.max() * grid.period)}.")
        elif not one.on_change:
            report.append(f"{names}: resampled uneven times to {spoken(grid.period)}.")
    steps = np.diff(series.micros)
    gaps = steps > one.longest
    if gaps.any():
        report.append(
            f"{names}: {counted(int(gaps.sum()), 'gap')} of more than {spoken(one.longest)}, "
            f"{spoken(steps[gaps].sum())} in all, the first after line "
            f"{series.lines[gaps.argmax()]}. --max-gap sets what is bridged."
        )
    bridged = (steps > 1.75 * max(one.step, grid.period)) & ~gaps
    if bridged.any():
        report.append(
            f"{names}: bridged {counted(int(bridged.sum()), 'silence')} of up to "
            f"{spoken(steps[bridged].max())}. --max-gap sets what is a gap."
        )
    if len(at) == grid.length and not gaps.any() and np.array_equal(at, np.arange(len(at))):
        return {name: series.values.pop(name) for name in list(series.values)}

    # As a staircase: a value stands for one step before a gap, and NaN for the rest of it.
    stands = 1.0 if one.on_change else step
    is_silent = one.on_change and (grid.length - 1 - at[-1]) * grid.period <= one.longest
    ends = np.flatnonzero(np.append(gaps, not is_silent))
    room = np.append(np.diff(at), np.inf)[ends]
    edges = np.insert(
        at, ends + 1, np.round(at[ends] + np.where(room > stands, stands, room / 2), 4)
    )
    columns = {}
    for name in list(series.values):
        stairs = np.insert(series.values.pop(name), ends + 1, np.nan)
        if fills[name] is Fill.HOLD:
            column = _held(edges, stairs, grid.length)
        elif is_dense or one.on_change:
            # A trace's row is the mean of the period before it, and stays so.
            column = _averaged(edges + (1 - step) * (is_trace and is_dense), stairs, grid.length)
        else:
            column = _interpolated(edges, stairs, grid.length)
        columns[name] = column
    return columns


def _standing(edges: Floats, stairs: Floats, at: Floats) -> Floats:
    return np.append(np.nan, stairs)[np.searchsorted(edges, at, side="right")]


def _held(edges: Floats, stairs: Floats, length: int) -> Floats:
    column = _standing(edges, stairs, np.arange(length, dtype=float))
    unknown = np.floor(edges[:-1][np.isnan(stairs[:-1])]).astype(np.intp)  # even between two rows
    column[unknown[(unknown >= 0) & (unknown < length)]] = np.nan
    return column


def _averaged(edges: Floats, stairs: Floats, length: int) -> Floats:
    """The mean from each row's time to the next."""
    edges = np.round(edges, 4)
    rows = np.arange(length + 1, dtype=float)
    cuts = np.union1d(rows, edges[(edges > 0) & (edges < length)])
    values, row = _standing(edges, stairs, cuts[:-1]), cuts[:-1].astype(np.intp)
    # Summed as differences from the row's first value, so that a constant stays exact.
    first = _standing(edges, stairs, rows[:-1])
    return first + np.bincount(row, (values - first[row]) * np.diff(cuts), length)


def _interpolated(edges: Floats, stairs: Floats, length: int) -> Floats:
    rows = np.arange(length, dtype=float)
    before = np.clip(np.searchsorted(edges, rows, side="right") - 1, 0, len(edges) - 2)
    share = (rows - edges[before]) / (edges[before + 1] - edges[before])
    low, high = stairs[before], stairs[before + 1]
    column = np.where(share == 0, low, low + share * (high - low))
    return np.where(np.isnan(_held(edges, stairs, length)), np.nan, column)
