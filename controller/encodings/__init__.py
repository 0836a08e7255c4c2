"""Three ways to write "this actuator takes one of these levels" for a MILP solver."""

from controller.encodings.binary import binary
from controller.encodings.formulation import Formulation, LevelTable
from controller.encodings.polyhedral import polyhedral
from controller.encodings.rounding import rounding
from twin.options import Encoding

__all__ = ["Formulation", "LevelTable", "encode"]

_ENCODERS = {Encoding.ROUNDING: rounding, Encoding.BINARY: binary, Encoding.POLYHEDRAL: polyhedral}


def encode(encoding: Encoding, table: LevelTable) -> Formulation:
    return _ENCODERS[encoding](table)
