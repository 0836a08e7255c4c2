"""Times one solver on a list of states, in one worker process that it can replace."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.planning.problem import Problem
from controller.solvers.jobs import Job
from controller.solvers.pool import START_TIMEOUT_S, WorkerPool
from controller.solvers.solution import solve_dp
from controller.studies.timing.trials import (
    BuildPlain,
    BuildTight,
    LoadEngine,
    Posed,
    Size,
    SolvePlain,
    SolveTight,
    Trial,
)
from twin.errors import RunError
from twin.options import Encoding, Solver
from twin.plant import Control

# A solver is killed only well after its own time limit, so that it can hand over its incumbent.
_OVERRUN_SHARE, _OVERRUN_S = 0.25, 2.0


@dataclass(frozen=True)
class Timing:
    """A solve that reached the time limit counts with the time that it had taken by then."""

    states: int
    proven_optimal: int
    objective: float | None  # kJ, summed over the states; None if any has no plan
    solve_ms: dict[str, float]  # median, p99, max, total
    failure: str | None  # the first time that the solver crashed, refused or had to be killed

    @classmethod
    def of(cls, trials: Sequence[Trial]) -> "Timing":
        ms = [1000 * trial.seconds for trial in trials]
        figures = [*np.percentile(ms, (50, 99, 100)).tolist(), sum(ms)]
        found = [trial.objective_kj for trial in trials if trial.objective_kj is not None]
        return cls(
            len(trials),
            sum(trial.proven for trial in trials),
            sum(found) if len(found) == len(trials) else None,
            dict(zip(("median", "p99", "max", "total"), figures, strict=True)),
            next((trial.failure for trial in trials if trial.failure), None),
        )


class Stopwatch:
    """`tick` is called after each solve."""

    def __init__(self, engine: str, limit_s: float, tick: Callable[[], None]) -> None:
        self._engine, self._limit_s, self._tick = engine, limit_s, tick
        self._pool = WorkerPool(1, LoadEngine(engine))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.close()

    def plain(
        self, lines: Sequence[Sequence[Posed]], control: Control, encoding: Encoding
    ) -> tuple[Size, Timing]:
        """The paper's formulation, with the solver's own default options."""
        engine = "cbc-untuned" if self._engine == Solver.CBC else self._engine
        build = BuildPlain(tuple(posed.supply for posed in lines[0]), control, encoding)
        return self._time(build, [SolvePlain(tuple(line), build, engine) for line in lines])

    def tight(
        self, lines: Sequence[Sequence[Problem]], encoding: Encoding, *, hot: bool = False
    ) -> tuple[Size, Timing]:
        """With `hot`, each solve starts from the dynamic programme's plan, which is not timed."""
        jobs = []
        for line in lines:
            starts = tuple(solve_dp(problem).plan if hot else None for problem in line)
            jobs.append(SolveTight(tuple(line), starts, encoding, self._engine))
        return self._time(BuildTight(tuple(p.structure for p in lines[0]), encoding), jobs)

    def _time(self, build: Job[Size], jobs: Sequence[Job[Trial]]) -> tuple[Size, Timing]:
        trials = []
        for job in jobs:
            size = self._build(build)  # anew, in case the last solve cost the worker its life
            began = time.monotonic()
            deadline = began + self._limit_s * (1 + _OVERRUN_SHARE) + _OVERRUN_S
            [reply] = self._pool.run([job], deadline, self._limit_s)
            trials.append(reply.value or Trial(time.monotonic() - began, failure=reply.failure))
            self._tick()
        return size, Timing.of(trials)

    def _build(self, job: Job[Size]) -> Size:
        [reply] = self._pool.run([job], time.monotonic() + START_TIMEOUT_S)
        if reply.value is None:
            raise RunError(f"{self._engine}: the model could not be built ({reply.failure}).")
        return reply.value


def time_dp(lines: Sequence[Sequence[Problem]]) -> Timing:
    """The dynamic programme with the check of its plan, in this process as in the controller."""
    trials = []
    for line in lines:
        for problem in line:  # its graphs are kept from period to period, as a MILP's model is
            solve_dp(problem)
    for line in lines:
        began = time.perf_counter()
        solutions = [solve_dp(problem) for problem in line]
        seconds = time.perf_counter() - began
        cost_kj = sum(solution.score.cost_kj for solution in solutions)
        trials.append(Trial(seconds, cost_kj, all(solution.optimal for solution in solutions)))
    return Timing.of(trials)
