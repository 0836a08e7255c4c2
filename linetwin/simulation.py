"""The one call behind `linetwin simulate` and the Python API: check the inputs, then run."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TextIO

import structlog

from controller.studies.simulation import Progress, Study, run
from controller.studies.simulation_result import Result
from twin.duration import MAX_DURATION_S, parse_duration
from twin.errors import InputError, RunError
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
    choices = {"encoding": encoding, "solver": solver}
    model = with_control(_plant(plant, copies), **{k: v for k, v in choices.items() if v})
    events = None if scenario is None else load_scenario(scenario)
    if duration is None:
        duration = (events and events.duration) or DEFAULT_DURATION_S
    physics = None if actual is None else _plant(actual, copies)
    study = Study.of(model, _seconds(duration), actual=physics, scenario=events)
    if baselines:
        # Only here, because the search loads the compiler.
        from controller.studies.baselines import compare, require_searchable

        require_searchable(study)
    with _trace_file(trace, inputs=(plant, actual, scenario)) as file, _logs_off_stdout():
        result = run(study, mpc=controller == "mpc", trace=file, progress=progress)
    return replace(result, baselines=compare(study, result, progress)) if baselines else result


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


@contextmanager
def _trace_file(trace: str | Path | None, inputs: tuple[object, ...]) -> Iterator[TextIO | None]:
    if trace is None:
        yield None
        return
    path = Path(trace)
    try:
        files = [Path(source) for source in inputs if isinstance(source, str | Path)]
        if path.is_file() and any(file.is_file() and path.samefile(file) for file in files):
            raise InputError(f"--trace: {path} is an input of this run. Give another file name.")
        file = path.open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(
            f"--trace: {path} cannot be written ({error.strerror}). Check the folder and the name."
        ) from None
    try:
        with file:
            yield file
    except OSError as error:
        # A failed write names no file; an error that names one is about something else.
        if error.filename:
            raise
        raise RunError(
            f"--trace: writing {path} failed ({error.strerror}). Make room, or choose another file."
        ) from None
