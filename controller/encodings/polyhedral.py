"""The paper's approach 3: a binary code, and reals held in the hull of the (code, level) points."""

import numpy as np

from controller.encodings.binary import binary
from controller.encodings.formulation import QUANTITIES, Domain, Formulation, LevelTable

# Beyond this, one hull over all quantities has thousands of facets; each then gets its own.
_MOST_LEVELS_IN_ONE_HULL = 8


def polyhedral(table: LevelTable) -> Formulation:
    """A code is a corner of the unit cube and so no mix of others: unused codes fall outside."""
    quantities = table.quantities()
    count = len(quantities)
    if count == 2:
        return binary(table)  # the hull is a segment, on which the one bit fixes everything
    from controller.encodings.hull import hull  # SciPy is slow to import, and workers must not be

    bits = (count - 1).bit_length()
    codes = (np.arange(count)[:, None] >> np.arange(bits)[::-1]) & 1
    # Each real runs from 0 to 1, so that the solvers' tolerances mean the same in any unit.
    least, spread = quantities.min(axis=0), np.ptp(quantities, axis=0)
    points = np.hstack((codes, (quantities - least) / np.where(spread > 0, spread, 1.0)))
    reals = list(range(bits, bits + len(QUANTITIES)))
    groups = [reals] if count <= _MOST_LEVELS_IN_ONE_HULL else [[real] for real in reals]
    parts = []
    for group in groups:
        columns = [*range(bits), *group]
        rows, lower, upper = hull(points[:, columns])
        parts.append((rows @ np.eye(points.shape[1])[columns], lower, upper))
    rows, lower, upper = (np.concatenate(part) for part in zip(*parts, strict=True))
    return Formulation(
        domains=(Domain.BINARY,) * bits + (Domain.REAL,) * len(reals),
        points=points,
        rows=rows,
        row_lower=lower,
        row_upper=upper,
        offset=least,
        outputs=np.hstack((np.zeros((len(reals), bits)), np.diag(spread))),
    )
