"""The convex hull of points, as linear inequalities."""

import numpy as np
from scipy.spatial import ConvexHull

from twin.cycle import Floats


def hull(vertices: Floats) -> tuple[Floats, Floats]:
    """(rows, upper) with `rows @ x <= upper` exactly in the hull, which must not be flat."""
    # Qhull gives a facet once for each simplex that it cuts the facet into.
    facets = ConvexHull(vertices).equations[:, :-1]
    _, distinct = np.unique(facets.round(8) + 0.0, axis=0, return_index=True)
    rows = facets[np.sort(distinct)]
    rows[np.abs(rows) < 1e-12] = 0.0
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    return rows, (vertices @ rows.T).max(axis=0)
