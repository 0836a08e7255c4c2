"""`simulate`: the closed loop offline, as fast as it goes."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from linetwin.commands.options import (
    CopiesOption,
    EncodingOption,
    JsonOption,
    PlantArgument,
    SolverOption,
)


class Driver(StrEnum):
    MPC = "mpc"
    SWITCH = "switch"


DurationOption = Annotated[
    str | None,
    Option(
        metavar="TIME", help="Simulated time, such as 90s or 2h. Default: the scenario's, or 1h."
    ),
]
ControllerOption = Annotated[
    Driver, Option(case_sensitive=False, help="Who drives: the MPC, or the local switches.")
]
TraceOption = Annotated[
    Path | None, Option(metavar="FILE.csv", help="Write one row a period, as it goes.")
]
ActualOption = Annotated[
    str | None,
    Option(metavar="PLANT", help="Take the physics from this plant. The controller is not told."),
]
ScenarioOption = Annotated[
    str | None,
    Option(
        metavar="FILE|NAME",
        help="Timed events: a file, or shift, leak, noise, sensor-fault, overload, stops, drift "
        "or wear.",
    ),
]
BaselinesOption = Annotated[
    bool,
    Option("--baselines", help="Report savings against the switches, as set and best tuned."),
]
ReportOption = Annotated[
    Path | None,
    Option(metavar="FILE.html", help="Write one self-contained page. Implies --baselines."),
]
PriceOption = Annotated[
    float | None, Option(metavar="PRICE", help="Of one kWh, for the report. Default: 0.20.")
]
CurrencyOption = Annotated[str | None, Option(metavar="NAME", help="Of that price. Default: EUR.")]
HoursOption = Annotated[
    float | None, Option(metavar="HOURS", help="Operating hours, for the report. Default: 4000.")
]


def simulate(
    plant: PlantArgument = "workshop",
    duration: DurationOption = None,
    controller: ControllerOption = Driver.MPC,
    trace: TraceOption = None,
    actual: ActualOption = None,
    scenario: ScenarioOption = None,
    baselines: BaselinesOption = False,
    report: ReportOption = None,
    energy_price: PriceOption = None,
    currency: CurrencyOption = None,
    hours_per_year: HoursOption = None,
    encoding: EncodingOption = None,
    solver: SolverOption = None,
    copies: CopiesOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run the twin and the controller offline, as fast as they go."""
    from linetwin import simulation
    from linetwin.commands.simulate_summary import print_summary, progress_bar
    from linetwin.logs import configure_logs

    configure_logs()
    with progress_bar() as progress:
        result = simulation.simulate(
            plant,
            duration,
            controller=controller.value,
            trace=trace,
            actual=actual,
            scenario=scenario,
            baselines=baselines,
            report=report,
            energy_price=energy_price,
            currency=currency,
            hours_per_year=hours_per_year,
            encoding=encoding,
            solver=solver,
            copies=copies,
            progress=progress,
        )
    if as_json:
        print(json.dumps(result.as_dict(), indent=2))
    else:
        print_summary(result)
