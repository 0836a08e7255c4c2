"""The common step of a supply's flows, on which every solver counts what is delivered."""

from dataclasses import dataclass

import numpy as np

from twin.supply import Supply

# The dynamic programme's work and the MILP's branching both grow with this.
MAX_UNITS = 128
_EXACT = 1e-9


@dataclass(frozen=True)
class Lattice:
    """Flows are rounded down, so a period delivers up to `error_l` more than is counted."""

    unit_l: float  # delivered by one unit in one period
    flows: tuple[tuple[int, ...], ...]  # [actuator][level], in units
    error_l: float

    @classmethod
    def of(cls, supply: Supply, period_s: float) -> "Lattice":
        """The coarsest exact step, or else the one that loses least.

        The loss is below 1/64 of the supply's capacity for each actuator.
        """
        tables = [np.array(source.flow_l_min) * period_s / 60 for source in supply.sources]
        largest = max(float(table.max()) for table in tables)
        capacity = sum(float(table.max()) for table in tables)
        candidates = []
        for parts in range(1, int(MAX_UNITS * largest / capacity + _EXACT) + 1):
            unit = largest / parts
            counts = [np.floor(table / unit + _EXACT).astype(int) for table in tables]
            error = sum(float((t - n * unit).max()) for t, n in zip(tables, counts, strict=True))
            flows = tuple(tuple(count.tolist()) for count in counts)
            if error <= _EXACT * capacity:
                return cls(unit, flows, 0.0)
            candidates.append(cls(unit, flows, error))
        return min(candidates, key=lambda lattice: lattice.error_l)
