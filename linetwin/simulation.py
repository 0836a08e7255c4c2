"""The one call behind `linetwin simulate` and the Python API: check the inputs, then run."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import structlog

from controller.studies.simulation.recording import Recording
from controller.studies.simulation.result import Result
from controller.studies.simulation.study import Progress, Study, run
from linetwin.output_files import require_writable, writing
from linetwin.reports.tariff import Tariff
from twin.duration import MAX_DURATION_S, parse_duration
from twin.errors import InputError
from twin.options import Encoding, Solver
from twin.plant import Plant
from twin.plantfile import load_plant, with_control, with_copies
from twin.scenario import load_scenario
from twin.tomlfile import suggest

DEFAULT_DURATION_S = 3600.0
CONTROLLERS = ("mpc", "switch")


def simulate(
    plant: Plant | str | Path = "workshop",
    duration: str | float | None = None,
    *,
    controller: str = "mpc",
    trace: str | Path | None = None,
    actual: Plant | str | Path | None = None,
    scenario: str | Path | None = None,
    baselines: bool = False,
    report: str | Path | None = None,
    energy_price: float | None = None,
    currency: str | None = None,
    hours_per_year: float | None = None,
    encoding: Encoding | str | None = None,
    solver: Solver | str | None = None,
    copies: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run the closed loop offline. The arguments are the options of `linetwin simulate`.

    `duration` is seconds, or text such as "2h". `progress` is called with a stage's name and the
    share of it that is done. Raises InputError for bad input, before anything is written.
    """
    if controller not in CONTROLLERS:
        raise InputError(f"--controller is {controller!r}. {suggest(str(controller), CONTROLLERS)}")
    tariff = Tariff.of(energy_price, currency, hours_per_year, reported=report is not None)
    choices = {"encoding": encoding, "solver": solver}
    model = with_control(_plant(plant, copies), **{k: v for k, v in choices.items() if v})
    events = None if scenario is None else load_scenario(scenario)
    if duration is None:
        duration = (events and events.duration) or DEFAULT_DURATION_S
    physics = None if actual is None else _plant(actual, copies)
    study = Study.of(model, _seconds(duration), actual=physics, scenario=events)
    reported = report is not None
    if baselines or reported:
        # Only here, because the search loads the compiler.
        from controller.studies.baselines.tuning import require_searchable, savings, tune

        require_searchable(study, "--report" if reported else "--baselines")
    inputs = {"the plant file": plant, "the file of --actual": actual, "the scenario": scenario}
    require_writable({"--trace": trace, "--report": report}, inputs)
    kept: list[Recording] = []
    keep = kept.append if reported else None
    trace_file = nullcontext() if trace is None else writing("--trace", Path(trace))
    with trace_file as file, _logs_off_stdout():
        result = run(study, mpc=controller == "mpc", trace=file, progress=progress, keep=keep)
    if not (baselines or reported):
        return result
    tuning = tune(study, progress, record=reported)
    result = replace(result, baselines=savings(result, tuning))
    if report is not None:
        from linetwin.reports.page import write_page
        from linetwin.reports.simulation import simulation_page
        from linetwin.reports.simulation_runs import Runs

        runs = Runs.of(study.physics, result, kept[0], tuning)
        write_page(Path(report), simulation_page(runs, tariff))
    return result


def _plant(source: Plant | str | Path, copies: int | None) -> Plant:
    plant = source if isinstance(source, Plant) else load_plant(source)
    return plant if copies is None else with_copies(plant, copies)


def _seconds(duration: str | float) -> float:
    try:
        seconds = parse_duration(duration) if isinstance(duration, str) else duration
    except InputError as error:
        raise InputError(f"--duration: {error}") from None
    if not 0 < seconds <= MAX_DURATION_S:
        raise InputError(f"--duration is {duration!r}. Give at least one period, at most 366 days.")
    return seconds


@contextmanager
def _logs_off_stdout() -> Iterator[None]:
    """Left to itself, structlog would print into the calling script's output."""
    if structlog.is_configured():
        yield
        return
    structlog.configure(logger_factory=structlog.PrintLoggerFactory(sys.stderr))
    try:
        yield
    finally:
        structlog.reset_defaults()
