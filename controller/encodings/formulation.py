"""What an encoding takes, and the variables and constraints that it gives for one period."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from twin.cycle import Floats

QUANTITIES = ("level", "flow", "power", "on")


@dataclass(frozen=True)
class LevelTable:
    """An actuator's levels with the flow and power of each. The first is off."""

    levels: tuple[float, ...]
    flows: tuple[float, ...]
    power_kw: tuple[float, ...]

    def quantities(self) -> Floats:
        """[level, quantity], the columns in the order of QUANTITIES."""
        on = np.arange(len(self.levels)) > 0
        return np.column_stack((self.levels, self.flows, self.power_kw, on)).astype(float)


class Domain(Enum):
    BINARY = "binary"
    INTEGER = "integer"
    REAL = "real"


@dataclass(frozen=True)
class Formulation:
    """Variables x with `row_lower <= rows @ x <= row_upper`, each within its own extremes.

    The quantities are `offset + outputs @ x`. They are exact at every feasible x, except that
    power may be an epigraph: exact wherever it is minimised.
    """

    domains: tuple[Domain, ...]
    points: Floats  # [level, variable]: the x that selects each level
    rows: Floats
    row_lower: Floats
    row_upper: Floats
    offset: Floats  # [quantity]
    outputs: Floats  # [quantity, variable]

    @property
    def binaries(self) -> int:
        return self.domains.count(Domain.BINARY)

    def decode(self, x: Floats) -> list[int]:
        """The level index that each row of `x` selects, by its discrete variables."""
        discrete = [domain is not Domain.REAL for domain in self.domains]
        distance = np.abs(x[:, None, discrete] - self.points[None, :, discrete]).sum(axis=2)
        return [int(index) for index in distance.argmin(axis=1)]
