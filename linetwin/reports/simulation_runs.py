"""A simulation and its baselines, as the report sets them side by side."""

from dataclasses import dataclass

from controller.studies.baselines.tuning import Tuning
from controller.studies.simulation.recording import Recording
from controller.studies.simulation.result import Baselines, Result
from linetwin.reports.figures import Role
from linetwin.reports.page import Abnormal, Text
from linetwin.study_words import time_text
from twin.plant import Plant

AS_SET, BEST_TUNED = "Switch as set", "Best-tuned switch"


@dataclass(frozen=True)
class Run:
    name: str
    role: Role
    result: Result
    recording: Recording


@dataclass(frozen=True)
class Runs:
    plant: Plant  # whose physics ran
    baselines: Baselines
    ours: Run
    as_set: Run | None  # None if that is what `ours` is
    tuned: Run

    @classmethod
    def of(cls, plant: Plant, result: Result, recording: Recording, tuning: Tuning) -> "Runs":
        assert result.baselines
        mpc = result.controller == "mpc"
        as_set, tuned = tuning.recordings
        return cls(
            plant,
            result.baselines,
            Run("MPC" if mpc else AS_SET, "main", result, recording),
            Run(AS_SET, "reference", tuning.as_set, as_set) if mpc else None,
            Run(BEST_TUNED, "other", tuning.result, tuned),
        )

    def covering(self, *supply_ids: str) -> list[Run]:
        """Ours first. There is a best-tuned run only if each of the supplies has a safe band."""
        safe = all(self.baselines.supplies[key].best_tuned for key in supply_ids)
        return [run for run in (self.ours, self.as_set, self.tuned if safe else None) if run]


def bad_time(seconds: float) -> Text:
    """A time that should be zero."""
    return Abnormal(time_text(seconds)) if seconds else time_text(0)
