"""What the fits of one cell have found, and the rule for what goes into the new file."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from twin import tomlfile
from twin.calibration.regression import Interval
from twin.plant import Cell
from twin.plant_edit import Key

PRECISE = 0.1  # an interval within this share of the value is narrow enough to act on
_MOST_DIGITS = 6
_FINEST = 3e-4  # of a value: a row's mean pressure is taken from its ends, which costs this much


@dataclass(frozen=True)
class Estimate:
    """`fitted` and its 95 % `half_width` are None where the record tells nothing."""

    subject: str  # a node id
    quantity: str
    unit: str
    old: float | None
    fitted: float | None
    half_width: float | None
    new: float | None  # what the new file has
    left_because: str = ""


def tidy(value: float, tolerance: float) -> float:
    """The number with the fewest digits within `tolerance`: more digits would only be noise."""
    if abs(value) <= max(tolerance, 1e-9):
        return 0.0
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, _MOST_DIGITS))
    near = (number for number in rounded if abs(number - value) <= tolerance)
    return next(near, float(f"{value:.{_MOST_DIGITS}g}"))


class Findings:
    """`values` is the cell as plain data, which the fits change as they go."""

    def __init__(self, cell: Cell) -> None:
        self.values: dict[str, Any] = cell.model_dump(mode="json")
        self.estimates: list[Estimate] = []
        self.notes: list[str] = []
        self._old = cell

    @property
    def cell(self) -> Cell:
        return tomlfile.validate(self.values, Cell, origin=f"{self._old.name}, as fitted")

    def judge(
        self,
        subject: str,
        quantity: str,
        unit: str,
        old: float,
        found: Interval,
        *,
        scale: float = 0.0,
        within: tuple[float, float] = (0.0, math.inf),
    ) -> float:
        """Records an estimate, and returns the value for the new file.

        That is the fitted one if its interval is narrow, beside its own size or `scale`, or if it
        rules the old one out.
        """
        if not math.isfinite(found.half_width):
            return self.leave(subject, quantity, unit, old, "the record cannot tell it")
        found = Interval(found.value, max(found.half_width, _FINEST * abs(found.value), 1e-9))
        agrees, reason = abs(found.value - old) <= found.half_width, ""
        if agrees and found.half_width > PRECISE * max(abs(found.value), scale):
            new, reason = old, "too uncertain"
        elif agrees and not old:
            new = old
        else:
            new = min(max(tidy(found.value, found.half_width / 4), within[0]), within[1])
        self.estimates.append(
            Estimate(subject, quantity, unit, old, found.value, found.half_width, new, reason)
        )
        return new

    def take(
        self, subject: str, quantity: str, unit: str, old: float | None, found: Interval, new: float
    ) -> None:
        """Records a value that is written whatever its interval, since others depend on it."""
        width = found.half_width if math.isfinite(found.half_width) else None
        self.estimates.append(Estimate(subject, quantity, unit, old, found.value, width, new))

    def leave(self, subject: str, quantity: str, unit: str, old: float, reason: str) -> float:
        self.estimates.append(Estimate(subject, quantity, unit, old, None, None, old, reason))
        return old

    def changes(self, root: Key) -> dict[Key, object]:
        return dict(_differences(root, self._old.model_dump(mode="json"), self.values))


def _differences(key: Key, old: Any, new: Any) -> Iterator[tuple[Key, object]]:
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old:
            yield from _differences((*key, name), old[name], new[name])
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _differences((*key, index), *pair)
    elif key[-1] == "cycle":
        yield key, [{name: value for name, value in phase.items() if value} for phase in new]
    else:
        yield key, new
