"""What `identify` found, in the words that the terminal and the report share."""

import math
from dataclasses import dataclass
from pathlib import Path

from twin.equipment import Machine
from twin.identification.carry_over import Carried
from twin.identification.fit import Identified
from twin.identification.meanings import Sampling
from twin.identification.request import Request

POOR_FIT_PERCENT = 50

_SAMPLING = {
    Sampling.INSTANT: "the value at its time",
    Sampling.MEAN_BEFORE: "the mean of the period before",
    Sampling.MEAN_AFTER: "the mean of the period after",
}


@dataclass(frozen=True)
class Outcome:
    file: Path
    validation_file: Path | None
    request: Request
    unit: str  # of the output
    found: Identified
    carried: Carried | None
    plant_file: Path | None
    assumed: list[str]

    @property
    def title(self) -> str:
        return f"{self.request.output} from {self.request.input}"

    @property
    def tested_on(self) -> str:
        source = self.validation_file
        return source.name if source else f"the end of {self.file.name}"

    @property
    def origin(self) -> str:
        """For the top of the plant file."""
        whose = self.request.target.id if self.request.target else self.request.output
        return (
            f"linetwin identify fitted the power of {whose} to {self.file.name}.\n"
            f"Fit on data that was not fitted: {self.found.tested.fit_percent:.1f} %."
        )

    @property
    def notes(self) -> list[str]:
        notes = [*self.assumed, *(self.carried.notes if self.carried else ())]
        if self.found.tested.fit_percent < POOR_FIT_PERCENT:
            notes.append(
                "The fit is poor. The meter may be noisy, or see other loads; the power may not be "
                "linear in the input; or --sampling may be wrong."
            )
        return notes

    def amount(self, value: float) -> str:
        return f"{value:.4g} {self.unit}".strip()

    def facts(self) -> list[tuple[str, str]]:
        model, series = self.found.model, self.found.fitted.series
        lags = ", ".join(
            f"{-1 / pole.real:.3g} s"
            + (f" (swings every {math.tau / pole.imag:.3g} s)" if pole.imag else "")
            for pole in model.poles
            if pole.imag >= 0
        )
        facts = [
            ("Order", str(model.order)),
            ("Time constants", lags or "none"),
            ("Delay", f"{model.delay_s:.3g} s"),
            ("Passes straight through", f"{model.d / model.gain:.0%} of a step"),
            ("Rows", f"{series.period_s:g} s apart; the output is {_SAMPLING[series.sampling]}"),
        ]
        if self.carried is None:
            facts[4:4] = [("Gain", f"{model.gain:.4g}"), ("Offset", self.amount(model.offset))]
        return facts

    def powers(self) -> list[tuple[str, str, str]]:
        """Each level or phase, with its old and its new kW."""
        target = self.request.target
        if target is None or self.carried is None:
            return []
        if isinstance(target.consumer, Machine):
            names = [phase.name for phase in target.consumer.cycle]
        else:
            names = [f"level {level:g}" for level in target.consumer.levels]
        table = zip(names, target.powers_kw, self.carried.powers_kw, strict=True)
        return [(name, f"{old:g}", f"{new:g}") for name, old, new in table]
