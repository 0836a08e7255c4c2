"""What a worker process is asked to do. CasADi is imported only there, where the job runs."""

from dataclasses import dataclass
from typing import Protocol, TypeVar

from controller.planning.coupling import Coupled
from controller.planning.problem import Plan, Problem, Structure
from twin.options import Encoding, Solver

R_co = TypeVar("R_co", covariant=True)


class Job(Protocol[R_co]):
    """Anything that can be pickled and called with a time limit in seconds."""

    def __call__(self, limit_s: float) -> R_co: ...


@dataclass(frozen=True)
class Prepare:
    """Build the models and load the solver's library, so that no period pays for it."""

    structures: tuple[Structure, ...]
    encoding: Encoding
    engine: str

    def __call__(self, limit_s: float) -> None:
        import casadi

        from controller.solvers import milp

        # Asking for a plugin loads it.
        (casadi.has_nlpsol if self.engine == Solver.BONMIN else casadi.has_conic)(self.engine)
        for structure in self.structures:
            for soft in (False, True):
                milp.model_for(structure, self.encoding, soft)


@dataclass(frozen=True)
class Solve:
    problem: Problem | Coupled
    encoding: Encoding
    engine: str
    start: Plan | None = None

    def __call__(self, limit_s: float) -> tuple[Plan | None, bool]:
        from controller.solvers import joint, milp

        if isinstance(self.problem, Coupled):
            return joint.solve(self.problem, self.encoding, self.engine, limit_s, self.start)
        return milp.solve(self.problem, self.encoding, self.engine, limit_s, self.start)
