"""A mixed-integer linear program in CasADi: built once, with live values as parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from twin.cycle import Floats

Expression = Any  # CasADi's SX, or numbers that it accepts in its place

_FEASIBLE = 1e-5


@dataclass(frozen=True)
class Instance:
    """Minimise `constant + cost @ x` with `row_lower <= matrix @ x <= row_upper`, in CasADi DMs."""

    constant: Any
    cost: Any
    matrix: Any
    lower: Any
    upper: Any
    row_lower: Any
    row_upper: Any

    def objective(self, x: Floats, discrete: list[bool]) -> float | None:
        """None if `x` is not feasible, as when a solver was stopped before it had a plan."""
        point = ca.DM(x)
        rows = ca.mtimes(self.matrix, point)
        beyond = ca.vertcat(
            self.lower - point, point - self.upper, self.row_lower - rows, rows - self.row_upper
        )
        errors = np.append(np.array(beyond), np.abs(x - x.round())[discrete])
        feasible = (errors <= _FEASIBLE).all()
        return float(self.constant + ca.dot(self.cost, point)) if feasible else None


class Program:
    """Variables and parameters are named columns. Call `close` when all is added."""

    def __init__(self) -> None:
        self.discrete: list[bool] = []
        self.constraints = 0
        self._variables: dict[str, slice] = {}
        self._parameters: dict[str, Expression] = {}
        self._columns: list[tuple[Expression, Expression, Expression]] = []
        self._rows: list[tuple[Expression, Expression, Expression]] = []

    def parameter(self, name: str, size: int) -> Expression:
        self._parameters[name] = ca.SX.sym(name, size)
        return self._parameters[name]

    def variable(
        self, name: str, size: int, lower: Expression, upper: Expression, *, discrete: bool = False
    ) -> Expression:
        symbol = ca.SX.sym(name, size)
        self._variables[name] = slice(len(self.discrete), len(self.discrete) + size)
        self.discrete += [discrete] * size
        self._columns.append((symbol, _column(lower, size), _column(upper, size)))
        return symbol

    def require(self, lower: Expression, rows: Expression, upper: Expression) -> None:
        size = rows.numel()
        self._rows.append((rows, _column(lower, size), _column(upper, size)))
        self.constraints += size

    def close(self, cost: Expression) -> None:
        x, lower, upper = (ca.vertcat(*part) for part in zip(*self._columns, strict=True))
        rows, row_lower, row_upper = (ca.vertcat(*part) for part in zip(*self._rows, strict=True))
        zero = ca.SX.zeros(x.numel())
        constant = ca.substitute(rows, x, zero)
        linear = [
            ca.substitute(cost, x, zero),
            ca.densify(ca.gradient(cost, x)),
            ca.jacobian(rows, x),
        ]
        bounds = [lower, upper, row_lower - constant, row_upper - constant]
        parameters = ca.vertcat(*self._parameters.values())
        self._instance = ca.Function("instance", [parameters], [*linear, *bounds])

    def affine(self, rows: Expression) -> Floats:
        """[row, variable], and a last column for the constant, of rows without parameters."""
        x = ca.vertcat(*(symbol for symbol, _, _ in self._columns))
        constant = ca.substitute(rows, x, ca.SX.zeros(x.numel()))
        return np.array(ca.evalf(ca.horzcat(ca.jacobian(rows, x), constant)), dtype=np.float64)

    def instance(self, values: Mapping[str, ArrayLike]) -> Instance:
        vector = np.concatenate([np.ravel(values[name]) for name in self._parameters])
        return Instance(*self._instance.call([ca.DM(vector.astype(float))]))

    def pack(self, values: Mapping[str, ArrayLike]) -> Floats:
        """A point, from a value for each variable."""
        return np.concatenate([np.ravel(values[name]) for name in self._variables]).astype(float)

    def unpack(self, x: Floats, name: str) -> Floats:
        return x[self._variables[name]]


def _column(value: Expression, size: int) -> Expression:
    return ca.SX(value) + ca.SX.zeros(size)
