"""Who drives a cell: the mode asked for, and the watchdog on the controller."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

WATCHDOG_PERIODS = 3
SAMPLE_MODULUS = 2**32


class Mode(IntEnum):
    Local = 0
    Manual = 1
    Mpc = 2


@dataclass(frozen=True)
class Command:
    """The controller's answer to one sample of one cell.

    `setpoints` maps each actuator's id (`Cell1.Air.Compressor`) to a level, and is empty when
    the controller only proposes. A `hand_back` reason gives the cell to local control at once.
    """

    sample: int
    setpoints: Mapping[str, float]
    hand_back: str | None = None


class Handover:
    """Counts silent periods and decides, at each sample, who drives the period that begins."""

    def __init__(self, mode: Mode = Mode.Mpc) -> None:
        self.mode = mode
        self.sample = 0
        self.active = Mode.Local
        self.reason = ""
        self._answer: Command | None = None
        self._silent = 0
        self._shed: str | None = "waiting for the controller"
        self._settle()

    @property
    def answered(self) -> bool:
        """Whether the controller has answered the present sample."""
        return self._answer is not None

    def offer(self, command: Command) -> bool:
        """Keep a command for the next sample. One that answers another sample is dropped."""
        if command.sample != self.sample:
            return False
        self._answer = command
        return True

    def tick(self) -> Mapping[str, float]:
        """Move to the next sample. Returns the controller's setpoints for it, if they count."""
        answer, self._answer = self._answer, None
        self.sample = (self.sample + 1) % SAMPLE_MODULUS
        setpoints: Mapping[str, float] = {}
        if answer and answer.hand_back is not None:
            self._shed = f"the controller handed back: {answer.hand_back}"
        elif self.mode is not Mode.Mpc:
            self._shed = "waiting for the controller"
        elif answer and answer.setpoints:
            self._silent, self._shed, setpoints = 0, None, answer.setpoints
        else:
            self._silent += 1
            if self._silent >= WATCHDOG_PERIODS and self._shed is None:
                self._shed = f"watchdog: no command for {WATCHDOG_PERIODS} periods"
        self._settle()
        return setpoints

    def _settle(self) -> None:
        if self.mode is Mode.Mpc and self._shed:
            self.active, self.reason = Mode.Local, self._shed
        else:
            self.active, self.reason = self.mode, f"{self.mode.name} is selected"
