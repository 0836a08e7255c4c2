"""Tells how a series was logged: at a steady rate, unevenly or on change, and what a gap is."""

from dataclasses import dataclass, replace

import numpy as np

from twin.errors import InputError
from twin.records.names import counted, listed
from twin.records.numbers import BLANK
from twin.records.options import ReadOptions
from twin.records.series import SECOND, Micros, Series, spoken

STEADY_GAP, UNEVEN_GAP = 1.75, 5  # a silence of more than this many usual steps


@dataclass(frozen=True)
class Sampled:
    series: Series
    step: float  # the usual one, in microseconds
    longest: float  # a longer step is a gap
    is_steady: bool
    on_change: bool


def sampled(
    every: list[Series], options: ReadOptions, is_trace: bool, report: list[str]
) -> list[Sampled]:
    """Raises InputError where a silence may be a steady value as well as a gap."""
    parts = [
        part for series in every for part in _without_blanks(series, options, is_trace, report)
    ]
    found = [_sampled(part, options, is_trace) for part in parts if len(part)]
    if options.on_change or is_trace:
        return [replace(one, on_change=options.on_change) for one in found]
    # A signal that is sampled at a steady rate shows when the logger was running.
    has_witness = any(one.is_steady and not one.on_change for one in found)
    for one in found:
        names = listed(list(one.series.values), most=3)
        if one.on_change and has_witness and _has_few_values(one.series):
            report.append(f"{names}: logged on change, so each value stands until the next.")
        elif one.on_change and options.max_gap_s is None:
            steps = np.diff(one.series.micros, append=max(p.micros[-1] for p in parts if len(p)))
            raise InputError(
                f"line {one.series.lines[steps.argmax()]}: {names} then has no value for "
                f"{spoken(steps.max())}, which may be a steady value or a gap. Give --on-change "
                "if values are logged when they change, or --max-gap with the longest silence "
                "that is no gap."
            )
    return [
        replace(one, on_change=one.on_change and has_witness and _has_few_values(one.series))
        for one in found
    ]


def find_period(found: list[Sampled]) -> float:
    """In microseconds: that of the fastest series."""
    if rates := [one.step for one in found if len(one.series) > 1 and not one.on_change]:
        return min(rates)
    steps = np.diff(np.unique(np.concatenate([one.series.micros for one in found])))
    steady = [one.step for one in found if one.is_steady]
    tick = float(np.gcd.reduce(steps))
    if tick >= SECOND / 10:
        return tick
    return min(steady, default=min(SECOND, _rounded(float(np.median(steps)), 1)))


def _without_blanks(
    series: Series, options: ReadOptions, is_trace: bool, report: list[str]
) -> list[Series]:
    """A few blanks in steady rows are unknown values. Others are rows for another column."""
    parts, whole = [], {}
    is_steady = _is_steady(np.diff(series.micros)) and not options.on_change
    for name, column in series.values.items():
        blank = column == BLANK
        if not blank.any():
            whole[name] = column
        elif is_trace or (is_steady and blank.mean() < 0.3):
            whole[name] = np.where(blank, np.nan, column)
            report.append(
                f"{name!r}: {counted(int(blank.sum()), 'empty cell')}, "
                f"the first in line {series.lines[blank.argmax()]}."
            )
        else:
            parts.append(replace(series, values={name: column}).take(~blank))
    return [replace(series, values=whole), *parts] if whole else parts


def _sampled(series: Series, options: ReadOptions, is_trace: bool) -> Sampled:
    steps = np.diff(series.micros)
    is_steady = _is_steady(steps) or (is_trace and len(steps) > 0)
    step = _usual(steps, is_steady) if len(steps) else SECOND
    longest = step * (STEADY_GAP if is_steady else UNEVEN_GAP)
    on_change = options.on_change or (not is_trace and _seems_on_change(series, longest, is_steady))
    if options.max_gap_s is not None:
        longest = options.max_gap_s * SECOND
        if not on_change and longest < step:
            raise InputError(
                f"--max-gap {spoken(longest)} is shorter than the {spoken(step)} between the "
                f"samples of {listed(list(series.values), most=3)}. Lengthen it."
            )
    elif on_change:
        longest = np.inf
    return Sampled(series, step, longest, is_steady, on_change)


def _is_steady(steps: Micros) -> bool:
    if not len(steps):
        return False
    off = np.count_nonzero(np.abs(steps / np.median(steps) - 1) > STEADY_GAP - 1)
    return bool(off <= max(0.01 * len(steps), 2 * (len(steps) >= 10)))


def _usual(steps: Micros, is_steady: bool) -> float:
    middle = float(np.quantile(steps, 0.5, method="lower"))
    exact = steps[np.abs(steps - middle) <= 1]
    if len(exact) > 0.9 * len(steps):
        return _rounded(float(exact.mean()), 10)
    near = float(steps[steps < STEADY_GAP * middle].mean()) if is_steady else middle
    return _rounded(near, 2 if is_steady or len(exact) > len(steps) / 4 else 1)


def _rounded(micros: float, digits: int) -> float:
    return float(f"{micros:.{digits}g}")


def _seems_on_change(series: Series, longest: float, is_steady: bool) -> bool:
    steps = np.diff(series.micros)
    if not len(steps):
        return True
    silent = steps > longest
    # A sampler would repeat a value that stands. The last row may only close the export.
    never_repeats = np.count_nonzero(~series.changes()[:-1]) <= 0.01 * len(steps)
    if not is_steady:
        is_often_silent = silent.sum() >= 3 and steps[silent].sum() > 0.05 * steps.sum()
        return bool(is_often_silent or (never_repeats and _has_few_values(series)))
    if never_repeats and silent.sum() >= 3:  # such as a power that is noisy unless it is zero
        return all(
            len(np.unique(c[:-1][silent])) <= silent.sum() / 2 for c in series.values.values()
        )
    return False


def _has_few_values(series: Series) -> bool:
    most = max(8, len(series) // 4)
    return all(len(np.unique(column)) <= most for column in series.values.values())
