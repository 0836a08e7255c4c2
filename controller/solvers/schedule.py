"""One actuator's part of a MILP: its encoded level in each period, its starts and dwell times."""

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from controller.encodings import encode
from controller.encodings.formulation import Domain
from controller.planning.problem import ActuatorModel
from controller.solvers.program import Expression, Program
from twin.cycle import Floats
from twin.interlocks import Lock
from twin.options import Encoding
from twin.supply import Dwell


class Schedule:
    """`level`, `flow`, `power`, `on` and `starts` are columns with an entry a period."""

    def __init__(
        self, program: Program, name: str, actuator: ActuatorModel, encoding: Encoding, horizon: int
    ) -> None:
        self._program, self._name, self._horizon = program, name, horizon
        self._formulation = form = encode(encoding, actuator.table)
        self.binaries = form.binaries * horizon
        x = ca.horzcat(
            *(
                program.variable(
                    f"{name}.x{n}", horizon, float(at.min()), float(at.max()), discrete=discrete
                )
                for n, at in enumerate(form.points.T)
                for discrete in [form.domains[n] is not Domain.REAL]
            )
        )
        for row, lower, upper in zip(form.rows, form.row_lower, form.row_upper, strict=True):
            program.require(float(lower), ca.mtimes(x, ca.DM(row)), float(upper))
        self.level, self.flow, self.power, self.on = (
            float(offset) + ca.mtimes(x, ca.DM(output))
            for offset, output in zip(form.offset, form.outputs, strict=True)
        )
        self.starts: Expression = ca.SX.zeros(horizon)
        self.counts_starts = bool(actuator.start_kj) or actuator.dwell != Dwell()
        self._dwell = actuator.dwell
        self._hold()

    def _hold(self) -> None:
        program, name, horizon, dwell = self._program, self._name, self._horizon, self._dwell
        must, may = (program.parameter(f"{name}.{key}", horizon) for key in ("must", "may"))
        if not self.counts_starts:
            program.require(must, self.on, may)
            return
        was_on = program.parameter(f"{name}.was_on", 1)
        may_start = program.parameter(f"{name}.may_start", horizon)
        self.starts = program.variable(f"{name}.starts", horizon, 0, may_start)
        stops = self.starts - self.on + ca.vertcat(was_on, self.on)[:horizon]

        def recent(events: Expression, periods: int) -> Expression:
            window = np.tri(horizon) - np.tri(horizon, k=-periods)
            return ca.mtimes(ca.sparsify(ca.DM(window)), events)

        # Rajan and Takriti's turn-on and turn-off inequalities: the convex hull of dwell times.
        program.require(0, stops, np.inf)
        program.require(must, self.on - recent(self.starts, dwell.on), np.inf)
        program.require(-np.inf, self.on + recent(stops, dwell.off), may)
        if dwell.between_starts:
            program.require(-np.inf, recent(self.starts, dwell.between_starts), 1)

    def parameters(self, lock: Lock) -> dict[str, ArrayLike]:
        periods = np.arange(self._horizon)
        return {
            f"{self._name}.must": lock.on & (periods < lock.hold),
            f"{self._name}.may": periods >= lock.rest,
            f"{self._name}.was_on": lock.on,
            f"{self._name}.may_start": periods >= max(lock.hold, lock.start_lock),
        }

    def point(self, lock: Lock, levels: tuple[int, ...]) -> dict[str, ArrayLike]:
        """The variables' values for these level indices."""
        columns = self._formulation.points[list(levels)].T
        values: dict[str, ArrayLike] = {f"{self._name}.x{n}": x for n, x in enumerate(columns)}
        on = np.array([lock.on, *(level > 0 for level in levels)])
        return values | {f"{self._name}.starts": on[1:] & ~on[:-1]}

    def levels(self, x: Floats) -> tuple[int, ...]:
        names = (f"{self._name}.x{n}" for n in range(len(self._formulation.domains)))
        columns = [self._program.unpack(x, name) for name in names]
        return tuple(self._formulation.decode(np.column_stack(columns)))
