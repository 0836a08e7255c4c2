"""The controller's choices, apart from the plant file so that `--help` need not import it."""

from enum import StrEnum


class Encoding(StrEnum):
    """How "one of these levels" is written as variables and linear constraints."""

    ROUNDING = "rounding"
    BINARY = "binary"
    POLYHEDRAL = "polyhedral"


class Solver(StrEnum):
    """What solves the planning problem."""

    CBC = "cbc"
    BONMIN = "bonmin"
    HIGHS = "highs"
    DP = "dp"


class Objective(StrEnum):
    """`economic` also values the state at the horizon's end; `horizon` is the paper's cost."""

    ECONOMIC = "economic"
    HORIZON = "horizon"
