"""Ties the cells' problems together where a power limit spans them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from controller.estimation.machines import number
from controller.estimation.power import LEAST_MARGIN_KW
from controller.planning.coupling import Coupled, Limit, Load
from controller.planning.problem import Plan, Problem
from twin.cycle import Floats
from twin.plant import Plant
from twin.rating import peak_kw
from twin.signals import PLANT_LIMIT, Sample


@dataclass(frozen=True)
class Draw:
    """What one cell will draw in each period of the plan."""

    problems: Mapping[str, Problem]  # by supply id; none if its measurements are not believed
    loads: Sequence[Load]
    unplanned_kw: Floats  # whatever the plans are
    uncommanded_kw: float  # its actuators, while somebody else drives them
    commanded: bool
    limit_kw: float | None


@dataclass(frozen=True)
class Group:
    """Supplies that are solved together. `limits` names each limit's cell; None is the plant."""

    keys: tuple[str, ...]
    cells: tuple[str, ...]
    limits: tuple[str | None, ...]
    coupled: Coupled


class Drawing(Protocol):
    """What `PowerLimits` needs of a cell's controller."""

    @property
    def limit_kw(self) -> float | None: ...

    def draw(self, hints: Mapping[str, Plan]) -> Draw: ...


def limit_in(sample: Sample, key: str, filed_kw: float | None) -> float | None:
    """The limit in force: the node's, where 0 means none, or else the plant file's."""
    set_kw = number(sample.get(key))
    return filed_kw if set_kw is None else set_kw or None


class PowerLimits:
    """Call `tie` once the cells have posed their problems, and `note` with the plans."""

    def __init__(self, plant: Plant, share: float) -> None:
        self.groups: list[Group] = []
        self._filed_kw, self._share = plant.power_limit_kw, share
        self._horizon = plant.control.horizon
        # For a cell whose sample has not come with the others': its last forecast's highest.
        self._absent_kw = {cell.name: peak_kw(cell, plant.control) for cell in plant.cells}
        self._hints: dict[str, Plan] = {}

    def tie(self, cells: Mapping[str, Drawing], samples: Mapping[str, Sample]) -> list[Group]:
        limit_kw = limit_in(next(iter(samples.values()), {}), PLANT_LIMIT, self._filed_kw)
        limited = {name: cell for name, cell in cells.items() if limit_kw or cell.limit_kw}
        draws = {name: cell.draw(self._hints) for name, cell in limited.items()}
        plant_kw = None
        if limit_kw:
            absent_kw = sum(kw for name, kw in self._absent_kw.items() if name not in cells)
            plant_kw = np.full(self._horizon, limit_kw * self._share - absent_kw)
        for name, draw in draws.items():
            self._absent_kw[name] = float(draw.unplanned_kw.max()) + draw.uncommanded_kw
        self.groups = _groups(draws, plant_kw)
        return self.groups

    def note(self, plans: Mapping[str, Plan]) -> dict[str, str]:
        """By cell, the limit that the next period will break."""
        self._hints = {}
        broken: dict[str, str] = {}
        for group in self.groups:
            coupled = group.coupled
            drawn_kw = coupled.all_drawn_kw([plans[key] for key in group.keys])
            self._hints |= {key: tuple((*row[1:], 0) for row in plans[key]) for key in group.keys}
            next_kw = coupled.membership @ drawn_kw[:, 0]
            for whose, limit, kw in zip(group.limits, coupled.limits, next_kw, strict=True):
                if kw > limit.room_kw[0] + LEAST_MARGIN_KW * len(group.cells):
                    text = f"{'the plant' if whose is None else whose}'s power limit cannot be held"
                    broken |= dict.fromkeys(group.cells if whose is None else (whose,), text)
        return broken


def _groups(draws: Mapping[str, Draw], plant_kw: Floats | None) -> list[Group]:
    """`plant_kw` is what the plant's limit leaves to these cells in each period."""
    planned = {name: draw for name, draw in draws.items() if draw.problems}
    shared: dict[str, Draw] = {}
    found = []
    if plant_kw is not None and planned:
        # While no cell is commanded, the proposals show what would be done if all were.
        shared = {name: draw for name, draw in planned.items() if draw.commanded} or planned
        for name, draw in draws.items():
            plant_kw = plant_kw - draw.unplanned_kw - (0 if name in shared else draw.uncommanded_kw)
        found.append(_group(shared, plant_kw))
    alone = (name for name, draw in planned.items() if draw.limit_kw and name not in shared)
    return found + [_group({name: planned[name]}, None) for name in alone]


def _group(draws: Mapping[str, Draw], plant_room_kw: Floats | None) -> Group:
    problems: dict[str, Problem] = {}
    loads: list[Load] = []
    limits: dict[str | None, Limit] = {}
    for name, draw in draws.items():
        members = tuple(range(len(loads), len(loads) + len(draw.loads)))
        problems |= draw.problems
        loads += draw.loads
        if draw.limit_kw:
            limits[name] = Limit(members, draw.limit_kw - draw.unplanned_kw)
    if plant_room_kw is not None:
        limits[None] = Limit(tuple(range(len(loads))), plant_room_kw)
    coupled = Coupled(tuple(problems.values()), tuple(loads), tuple(limits.values()))
    return Group(tuple(problems), tuple(draws), tuple(limits), coupled)
