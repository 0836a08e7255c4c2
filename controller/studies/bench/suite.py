"""The benchmark: closed loops, solvers on the same states, growth, and the targets' verdicts."""

import platform
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

from controller.solvers.portfolio import usable_cores
from controller.studies.bench import targets
from controller.studies.bench.growth import Growth, grow
from controller.studies.bench.rooms import coupled_plants
from controller.studies.bench.solvers import PLAIN_CBC, TIGHT_CBC, Entry, entries, time_entry
from controller.studies.simulation.result import Result
from controller.studies.simulation.study import Progress, Study, run
from controller.studies.timing.states import controller_problems, nominal_states
from controller.studies.timing.stopwatch import Stopwatch, Timing, time_dp
from twin.options import Encoding, Solver
from twin.plantfile import load_plant


@dataclass(frozen=True)
class Effort:
    loop_s: int  # of each closed loop under CBC
    simulation_s: int  # of the one under the dynamic programme
    coupled_s: int  # of each one with several compressors or a power limit
    states: int
    limit_s: float
    decisions: int  # on which the dynamic programme is set against CBC
    growth_periods: int
    sizes: Mapping[Solver, Mapping[str, tuple[int, ...]]]


_SHAPES = {"horizon": (14, 28, 56, 112), "levels": (2, 4, 8, 16)}
FULL = Effort(
    loop_s=600,
    simulation_s=3600,
    coupled_s=60,
    states=5,
    limit_s=3.0,
    decisions=50,
    growth_periods=56,
    # CBC would spend the whole budget on 100 cells, and so time the budget.
    sizes={
        Solver.DP: {"cells": (1, 10, 100), **_SHAPES},
        Solver.CBC: {"cells": (1, 10), **_SHAPES},
    },
)
QUICK = Effort(
    loop_s=3,
    simulation_s=60,
    coupled_s=1,
    states=1,
    limit_s=0.3,
    decisions=2,
    growth_periods=3,
    sizes={Solver.DP: {"cells": (1, 10), "horizon": (14, 28), "levels": (2, 8)}},
)


def bench(effort: Effort, encoding: Encoding, progress: Progress) -> dict[str, Any]:
    """The document that `bench --json` prints. `encoding` serves where only one is timed."""
    loops = _closed_loops(effort, progress)
    paper, workshop = loops["paper"], loops["workshop"]
    progress("Simulating", 0.0)
    offline = run(Study.of(load_plant("workshop", solver=Solver.DP), effort.simulation_s))
    with ExitStack() as stack:

        @cache
        def stopwatch_for(solver: str) -> Stopwatch:
            return stack.enter_context(Stopwatch(solver, effort.limit_s, lambda: None))

        timings = _solvers(effort, encoding, stopwatch_for, progress)
        lines = list(controller_problems(load_plant("workshop"), effort.decisions))
        cbc = stopwatch_for(Solver.CBC).tight(lines, Encoding.ROUNDING, hot=True)[1]
    pairs = {str(e): (timings[PLAIN_CBC, e], timings[TIGHT_CBC, e]) for e in Encoding}
    growth = _growth(effort, encoding, progress)
    verdicts = [
        targets.five_cells(list(paper.values())),
        targets.median(workshop[Encoding.ROUNDING]),
        targets.tail(list(workshop.values())),
        targets.formulations(pairs),
        targets.dynamic_programme(cbc, time_dp(lines)),
        targets.simulation(offline),
        targets.scale(growth),
    ]
    return {
        "machine": machine(),
        "time_limit_s": effort.limit_s,
        "targets": [asdict(verdict) for verdict in verdicts],
        "closed_loops": [
            _loop_row(plant, result) for plant, runs in loops.items() for result in runs.values()
        ],
        "coupled": _coupled(effort, encoding, progress),
        "solvers": [
            {"solver": str(solver), "formulation": formulation, "start": start}
            | {"encoding": None if solver == Solver.DP else str(used)}
            | asdict(timing)
            for ((solver, formulation, start), used), timing in timings.items()
        ],
        "growth": [asdict(point) for point in growth],
    }


def machine() -> dict[str, Any]:
    return {
        "system": platform.system(),
        "processor": platform.machine(),
        "cores": usable_cores(),
        "python": platform.python_version(),
        "casadi": version("casadi"),
    }


def _closed_loops(effort: Effort, progress: Progress) -> dict[str, dict[Encoding, Result]]:
    loops: dict[str, dict[Encoding, Result]] = {"paper": {}, "workshop": {}}
    cases = [(name, n, e) for name, n in (("paper", 5), ("workshop", None)) for e in Encoding]
    for done, (name, copies, encoding) in enumerate(cases):
        progress("Closed loops", done / len(cases))
        plant = load_plant(name, copies=copies, encoding=encoding, solver=Solver.CBC)
        loops[name][encoding] = run(Study.of(plant, effort.loop_s))
    return loops


def _loop_row(plant: str, result: Result) -> dict[str, Any]:
    keys = ("encoding", "decisions", "proven_optimal", "fallbacks", "deadline_misses", "solve_ms")
    return {"plant": plant, "cells": len(result.cells)} | {k: getattr(result, k) for k in keys}


def _coupled(effort: Effort, encoding: Encoding, progress: Progress) -> list[dict[str, Any]]:
    cases = [c for s in (Solver.DP, Solver.CBC) for c in coupled_plants(encoding, s).items()]
    rows = []
    for done, (name, plant) in enumerate(cases):
        progress("Coupled plants", done / len(cases))
        result = run(Study.of(plant, effort.coupled_s))
        above_s = sum(limit.above_s for limit in result.power_limits.values())
        outcome = {"violation_s": result.violation_s, "above_limit_s": above_s}
        rows.append(_loop_row(name, result) | {"solver": result.solver} | outcome)
    return rows


def _solvers(
    effort: Effort,
    encoding: Encoding,
    stopwatch_for: Callable[[str], Stopwatch],
    progress: Progress,
) -> dict[tuple[Entry, Encoding], Timing]:
    plant = load_plant("paper")
    states = nominal_states(plant, effort.states)
    cases = [
        (entry, used)
        for entry in entries()
        for used in (Encoding if entry in (PLAIN_CBC, TIGHT_CBC) else [encoding])
    ]
    timings = {}
    for done, (entry, used) in enumerate(cases):
        progress("Solvers", done / len(cases))
        timings[entry, used] = time_entry(entry, states, plant.control, used, stopwatch_for)
    return timings


def _growth(effort: Effort, encoding: Encoding, progress: Progress) -> list[Growth]:
    # Other sizes run alone: a long horizon's worker overruns, and its restart would slow the rest.
    cases = [
        (solver, axis, together)
        for solver, axes in effort.sizes.items()
        for axis, sizes in axes.items()
        for together in ([sizes] if axis == "cells" else [(size,) for size in sizes])
    ]
    points = []
    for done, (solver, axis, together) in enumerate(cases):
        progress("Growth", done / len(cases))
        plant = load_plant("workshop", encoding=encoding, solver=solver)
        points += grow(plant, axis, together, effort.growth_periods)
    return points
