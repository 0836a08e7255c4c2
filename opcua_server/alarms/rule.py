"""What an alarm's rule is, and the delays that keep it from chattering."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from twin.plant import Control
from twin.signals import Sample


class Quiet(Enum):
    NORMAL = auto()
    UNKNOWN = auto()  # an input is Bad, so the alarm stays as it is


Finding = str | Quiet
"""What is wrong, as a sentence for the operator; or that nothing is known to be."""
Check = Callable[[Sample, bool], Finding]
"""Called once a sample. It is told whether the alarm is active, for its hysteresis."""


@dataclass(frozen=True)
class Rule:
    name: str
    source: str  # the node id of what is in trouble
    severity: int  # 1 to 1000
    description: str
    check: Check
    on_s: float = 0.0  # of plant time for which the trouble must last
    off_s: float = 0.0  # and for which it must be gone


class Trigger:
    """Counts samples, so it follows the plant's time at any speed."""

    def __init__(self, rule: Rule, control: Control) -> None:
        self.rule = rule
        self._active = False
        self._delays = {False: control.periods(rule.on_s), True: control.periods(rule.off_s)}
        self._against = 0  # samples in a row that contradict `_active`

    def step(self, values: Sample) -> Finding | None:
        """The finding that has just turned the alarm on or off, if one has."""
        finding = self.rule.check(values, self._active)
        if finding is Quiet.UNKNOWN or isinstance(finding, str) == self._active:
            self._against = 0
            return None
        self._against += 1
        if self._against <= self._delays[self._active]:
            return None
        self._active, self._against = not self._active, 0
        return finding
