"""Figures as data. `static/report.js` draws them, in the reader's light or dark theme."""

import base64
import json
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from controller.studies.simulation.envelope import Trend
from twin.cycle import Floats

Role = Literal["main", "reference", "other"]
"""In colour; in solid grey; in dotted grey."""

_DIGITS = 5


@dataclass(frozen=True)
class Series:
    name: str
    trend: Trend
    role: Role = "main"


@dataclass(frozen=True)
class Limit:
    name: str
    value: float


@dataclass(frozen=True)
class Panel:
    title: str
    unit: str
    series: Sequence[Series]
    limits: Sequence[Limit] = ()
    held: bool = False  # a value lasts for its interval, and is drawn as a step
    levels: Sequence[float] = ()  # all values that it can take; each role then has a strip
    alarm: Trend | None = None  # shaded wherever it is above zero


@dataclass(frozen=True)
class TimeSeries:
    """Panels above one another, which zoom together."""

    title: str
    panels: Sequence[Panel]
    caption: str = ""


@dataclass(frozen=True)
class Curve:
    name: str
    x: Sequence[float]
    y: Sequence[float | None]
    role: Role = "main"
    hollow: Sequence[bool] = ()  # points to doubt


@dataclass(frozen=True)
class Plot:
    title: str
    unit: str
    curves: Sequence[Curve]
    limits: Sequence[Limit] = ()
    log: bool = False


@dataclass(frozen=True)
class Plots:
    """Small plots over a count, side by side."""

    title: str
    x_title: str
    panels: Sequence[Plot]
    caption: str = ""


def packed(figure: TimeSeries | Plots) -> str:
    """JSON, deflated, in base64: small, and with no character that HTML would read."""
    text = json.dumps(figure, default=_plain, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode())).decode()


def _plain(value: object) -> object:
    if not isinstance(value, Trend):
        return vars(value)
    plain = {"step_s": value.step_s, "end_s": value.end_s, "mean": _rounded(value.mean)}
    if not np.array_equal(value.low, value.high, equal_nan=True):
        plain |= {"low": _rounded(value.low), "high": _rounded(value.high)}
    return plain


def _rounded(values: Floats) -> list[float | None]:
    largest = float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0
    decimals = min(12, _DIGITS - 1 - math.floor(math.log10(largest)))
    return [v if math.isfinite(v) else None for v in np.round(values, decimals).tolist()]
