"""Every combination of levels that a supply's actuators can take in one period."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from controller.planning.lattice import Lattice
from controller.planning.problem import Ints
from twin.cycle import Floats
from twin.supply import Supply


@dataclass(frozen=True)
class Moves:
    levels: Ints  # [move, actuator]
    lineups: Ints  # [move]
    units: Ints  # [move]: lattice units a period
    flows_l_s: Floats  # [move, actuator], as in the plant file

    @classmethod
    def of(cls, supply: Supply, lattice: Lattice) -> "Moves":
        counts = [range(len(source.flow_l_min)) for source in supply.sources]
        levels = np.array(list(product(*counts)), dtype=np.int64)
        lineups = (levels > 0) @ (1 << np.arange(len(counts), dtype=np.int64))
        units = pick(levels, lattice.flows).sum(axis=1).astype(np.int64)
        flows = pick(levels, tuple(source.flow_l_min for source in supply.sources)) / 60
        return cls(levels, lineups, units, flows)

    def without(self, lineup: int) -> "Moves":
        """The moves in which none of these actuators runs."""
        kept = self.lineups & lineup == 0
        return Moves(self.levels[kept], self.lineups[kept], self.units[kept], self.flows_l_s[kept])


def pick(levels: Ints, tables: tuple[tuple[float, ...], ...]) -> Floats:
    """[move, actuator]: each actuator's table at its level."""
    return np.column_stack([np.array(t, dtype=float)[levels[:, n]] for n, t in enumerate(tables)])
