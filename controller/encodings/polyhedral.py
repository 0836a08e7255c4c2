"""The paper's approach 3: a binary code, and reals held in the hull of the (code, level) points."""

import numpy as np

from controller.encodings.binary import binary
from controller.encodings.formulation import Domain, Formulation, LevelTable
from twin.cycle import Floats

# Beyond this, one hull over all the reals has thousands of facets; each then gets its own.
_MOST_LEVELS_IN_ONE_HULL = 8
_FLAT = 1e-9


def polyhedral(table: LevelTable) -> Formulation:
    """A code is a corner of the unit cube and so no mix of others: unused codes fall outside."""
    quantities = table.quantities()
    count = len(quantities)
    if count == 2:
        return binary(table)  # the hull is a segment, on which the one bit fixes everything
    from controller.encodings.hull import hull  # SciPy is slow to import, and workers must not be

    bits = (count - 1).bit_length()
    codes = (np.arange(count)[:, None] >> np.arange(bits)[::-1]) & 1
    points = _lifted(codes.astype(float), quantities)
    reals = list(range(bits, points.shape[1]))
    apart = count > _MOST_LEVELS_IN_ONE_HULL and reals
    parts = []
    for group in [[real] for real in reals] if apart else [reals]:
        columns = [*range(bits), *group]
        rows, upper = hull(points[:, columns])
        parts.append((rows @ np.eye(points.shape[1])[columns], upper))
    rows, upper = (np.concatenate(part) for part in zip(*parts, strict=True))
    weights = _affine_fit(points, quantities)
    weights[np.abs(weights) < 1e-12 * np.abs(quantities).max(axis=0)] = 0.0
    return Formulation(
        domains=(Domain.BINARY,) * bits + (Domain.REAL,) * len(reals),
        points=points,
        rows=rows,
        row_lower=np.full(len(rows), -np.inf),
        row_upper=upper,
        offset=weights[0],
        outputs=weights[1:].T,
    )


def _lifted(codes: Floats, quantities: Floats) -> Floats:
    """The codes, and as few quantities as make all the others affine: the hull is never flat."""
    # Each real runs from 0 to 1, so that the solvers' tolerances mean the same in any unit.
    spread = np.ptp(quantities, axis=0)
    scaled = (quantities - quantities.min(axis=0)) / np.where(spread > 0, spread, 1.0)
    points = codes
    while True:
        weights = _affine_fit(points, scaled)
        misfit = np.abs(weights[0] + points @ weights[1:] - scaled).max(axis=0)
        if misfit.max() < _FLAT:
            return points
        # The level comes first, as in the paper, unless it would leave the hull nearly flat.
        points = np.column_stack((points, scaled[:, np.argmax(misfit > misfit.max() / 10)]))


def _affine_fit(points: Floats, values: Floats) -> Floats:
    """[1 + coordinate, value]: the constant, then each coordinate's weight."""
    basis = np.column_stack((np.ones(len(points)), points))
    return np.asarray(np.linalg.lstsq(basis, values)[0], dtype=np.float64)
