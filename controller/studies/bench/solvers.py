"""Every solver on the same states of one cell."""

from collections.abc import Callable, Sequence
from importlib.util import find_spec

from controller.studies.timing.states import State
from controller.studies.timing.stopwatch import Stopwatch, Timing, time_dp
from twin.options import Encoding, Solver
from twin.plant import Control

Entry = tuple[str, str, str]
"""(solver, formulation, start)"""

PLAIN_CBC: Entry = (Solver.CBC, "plain", "cold")
TIGHT_CBC: Entry = (Solver.CBC, "tight", "cold")


def entries() -> list[Entry]:
    """HiGHS and CPLEX take no start here; the other two get it as in the controller."""
    own = [PLAIN_CBC, TIGHT_CBC, (Solver.CBC, "tight", "dp")]
    own += [(Solver.HIGHS, "tight", "cold"), (Solver.BONMIN, "tight", "dp")]
    cplex = [("cplex", "plain", "cold"), ("cplex", "tight", "cold")] if find_spec("cplex") else []
    return [*own, *cplex, (Solver.DP, "tight", "cold")]


def time_entry(
    entry: Entry,
    states: Sequence[State],
    control: Control,
    encoding: Encoding,
    stopwatch_for: Callable[[str], Stopwatch],
) -> Timing:
    solver, formulation, start = entry
    lines = [state[0] for state in states]
    problems = [[posed.problem for posed in line] for line in lines]
    if solver == Solver.DP:
        return time_dp(problems)
    if formulation == "plain":
        return stopwatch_for(solver).plain(lines, control, encoding)[1]
    return stopwatch_for(solver).tight(problems, encoding, hot=start == "dp")[1]
