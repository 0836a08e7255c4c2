"""The convex hull of points, as linear constraints."""

import numpy as np
from scipy.spatial import ConvexHull

from twin.cycle import Floats


def hull(vertices: Floats) -> tuple[Floats, Floats, Floats]:
    """(rows, lower, upper) that hold exactly the hull. Where it is flat, lower equals upper."""
    spread = np.ptp(vertices, axis=0)
    scale = np.where(spread > 0, spread, 1.0)
    centred = (vertices - vertices.mean(axis=0)) / scale
    _, sizes, axes = np.linalg.svd(centred)
    rank = int((sizes > 1e-9).sum())
    # Qhull needs full dimension, so it works inside the plane that the vertices span.
    if rank > 1:
        facets = ConvexHull(centred @ axes[:rank].T).equations[:, :-1] @ axes[:rank]
        _, distinct = np.unique(facets.round(8) + 0.0, axis=0, return_index=True)
        facets = facets[np.sort(distinct)]
    else:
        facets = np.vstack((axes[:rank], -axes[:rank]))
    rows = np.vstack((facets, axes[rank:]))
    rows[np.abs(rows) < 1e-12] = 0.0
    rows = rows / np.abs(rows).max(axis=1, keepdims=True) / scale
    values = vertices @ rows.T
    upper = values.max(axis=0)
    return rows, np.where(np.arange(len(rows)) < len(facets), -np.inf, upper), upper
