"""The application, and its Python API. Names load on first use, so that `--help` is quick."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from controller.studies.simulation.result import Result
    from linetwin.simulation import simulate
    from twin.errors import InputError
    from twin.plantfile import load_plant

__all__ = ["InputError", "Result", "load_plant", "simulate"]

_HOMES = {
    "InputError": "twin.errors",
    "Result": "controller.studies.simulation.result",
    "load_plant": "twin.plantfile",
    "simulate": "linetwin.simulation",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
