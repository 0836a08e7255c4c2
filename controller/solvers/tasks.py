"""Splits a period's problems into what can be solved apart, each with the DP's plan for it."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from controller.limits import Group
from controller.planning.coupling import Coupled
from controller.planning.problem import Problem
from controller.solvers import negotiation
from controller.solvers.solution import Answer, Origin, Solution, arbitrate, checked, solve_dp


@dataclass(frozen=True)
class Task:
    """One supply, or all those of a power limit that binds."""

    cell: str  # whose choice of solver it takes
    keys: tuple[str, ...]  # supply ids
    problem: Problem | Coupled
    solution: Solution

    def answered(self, answer: Answer) -> "Task":
        return replace(self, solution=arbitrate(self.problem, self.solution, answer))


def tasks_of(
    problems: Mapping[str, Mapping[str, Problem]], groups: Sequence[Group], deadline: float
) -> list[Task]:
    apart = {
        key: Task(cell, (key,), problem, solve_dp(problem))
        for cell, posed in problems.items()
        for key, problem in posed.items()
    }
    alone = solutions_of(apart.values())
    binding, tasks = [group for group in groups if not holds(group, alone)], []
    for left, group in zip(range(len(binding), 0, -1), binding, strict=True):
        # Each gets a fair share of the time, and one share is kept for the MILPs.
        until = time.monotonic() + (deadline - time.monotonic()) / (left + 1)
        plans = [apart.pop(key).solution.plan for key in group.keys]
        plan = negotiation.solve(group.coupled, plans, until)
        solution = Solution(plan, checked(group.coupled, plan), Origin.SOLVER, optimal=False)
        tasks.append(Task(group.cells[0], group.keys, group.coupled, solution))
    return [*tasks, *apart.values()]


def solutions_of(tasks: Iterable[Task]) -> dict[str, Solution]:
    """By supply id."""
    solved = {}
    for task in tasks:
        whole = task.solution
        if isinstance(task.problem, Problem):
            solved[task.keys[0]] = whole
            continue
        plans = task.problem.split(whole.plan)
        for key, part, plan in zip(task.keys, task.problem.parts, plans, strict=True):
            solved[key] = replace(whole, plan=plan, score=checked(part, plan))
    return solved


def holds(group: Group, solved: Mapping[str, Solution]) -> bool:
    drawn_kw = group.coupled.all_drawn_kw([solved[key].plan for key in group.keys])
    return not group.coupled.excess_kw(drawn_kw).any()
