"""One timed solve, as a job for a worker process. Building the model is not timed."""

import time
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from controller.planning.outlook import Outlook
from controller.planning.problem import Plan, Problem, Structure
from twin.cycle import Floats
from twin.options import Encoding
from twin.plant import Control
from twin.supply import Supply

if TYPE_CHECKING:
    from controller.solvers.plain import PlainModel
    from controller.solvers.tight import TightModel


@dataclass(frozen=True)
class Posed:
    """One supply at one state, in the terms of both formulations."""

    supply: Supply
    outlook: Outlook
    problem: Problem
    holding_kj_l: Floats


class Trial(NamedTuple):
    seconds: float
    objective_kj: float | None = None  # None without a feasible plan
    proven: bool = False
    failure: str | None = None  # why the solver gave no answer


class Size(NamedTuple):
    binaries: int  # the encoding's own
    integers: int  # all other whole-number variables
    variables: int
    constraints: int

    @classmethod
    def of(cls, *models: "PlainModel | TightModel") -> "Size":
        binaries = sum(schedule.binaries for model in models for schedule in model.schedules)
        discrete = [whole for model in models for whole in model.program.discrete]
        constraints = sum(model.program.constraints for model in models)
        return cls(binaries, sum(discrete) - binaries, len(discrete), constraints)


@lru_cache(maxsize=1)
def _plain(supplies: tuple[Supply, ...], control: Control, encoding: Encoding) -> "PlainModel":
    from controller.solvers.plain import PlainModel

    return PlainModel(supplies, control, encoding)


@dataclass(frozen=True)
class BuildPlain:
    supplies: tuple[Supply, ...]
    control: Control
    encoding: Encoding

    def __call__(self, limit_s: float) -> Size:
        return Size.of(_plain(self.supplies, self.control, self.encoding))


@dataclass(frozen=True)
class BuildTight:
    structures: tuple[Structure, ...]
    encoding: Encoding

    def __call__(self, limit_s: float) -> Size:
        from controller.solvers.milp import model_for

        return Size.of(*(model_for(each, self.encoding, False) for each in self.structures))


@dataclass(frozen=True)
class LoadEngine:
    """Solve a trifle, so that no timed solve pays for loading the solver's library."""

    engine: str

    def __call__(self, limit_s: float) -> None:
        from controller.solvers.engines import ENGINES
        from controller.solvers.program import Program

        program = Program()
        x = program.variable("x", 1, 0, 3, discrete=True)
        program.require(program.parameter("least", 1), x, 3)
        program.close(x)
        ENGINES[self.engine](program.instance({"least": 0.5}), program.discrete, limit_s, None)


@dataclass(frozen=True)
class SolvePlain:
    line: tuple[Posed, ...]
    build: BuildPlain
    engine: str

    def __call__(self, limit_s: float) -> Trial:
        from controller.solvers.engines import ENGINES

        model = _plain(self.build.supplies, self.build.control, self.build.encoding)
        discrete = model.program.discrete
        began = time.perf_counter()
        outlooks = [posed.outlook for posed in self.line]
        instance = model.instance(outlooks, [posed.holding_kj_l for posed in self.line])
        outcome = ENGINES[self.engine](instance, discrete, limit_s, None)
        seconds = time.perf_counter() - began
        objective_kj = None if outcome.x is None else instance.objective(outcome.x, discrete)
        return Trial(seconds, objective_kj, outcome.optimal and objective_kj is not None)


@dataclass(frozen=True)
class SolveTight:
    """The supplies one after another, within one time limit."""

    problems: tuple[Problem, ...]
    starts: tuple[Plan | None, ...]
    encoding: Encoding
    engine: str

    def __call__(self, limit_s: float) -> Trial:
        from controller.solvers import milp

        began = time.perf_counter()
        answers = []
        for problem, start in zip(self.problems, self.starts, strict=True):
            left_s = began + limit_s - time.perf_counter()
            answers.append(milp.solve(problem, self.encoding, self.engine, left_s, start))
        seconds = time.perf_counter() - began
        objective_kj = 0.0
        for problem, (plan, _) in zip(self.problems, answers, strict=True):
            score = None if plan is None else problem.score(plan)
            if score is None or score.violation:
                return Trial(seconds)
            objective_kj += score.cost_kj
        return Trial(seconds, objective_kj, all(proven for _, proven in answers))
