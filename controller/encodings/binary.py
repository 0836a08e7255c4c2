"""The paper's approach 2: a binary for each level but the first, at most one of them set."""

import numpy as np

from controller.encodings.formulation import Domain, Formulation, LevelTable


def binary(table: LevelTable) -> Formulation:
    quantities = table.quantities()
    count = len(quantities) - 1
    rows = np.ones((int(count > 1), count))
    return Formulation(
        domains=(Domain.BINARY,) * count,
        points=np.eye(count + 1, count, k=-1),
        rows=rows,
        row_lower=np.full(len(rows), -np.inf),
        row_upper=np.ones(len(rows)),
        offset=quantities[0],
        outputs=(quantities[1:] - quantities[0]).T,
    )
