"""The packages of the `identify` extra, which are imported only when a fit needs them."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from twin.errors import InputError

_PACKAGES = {"sippy_unipi": "sippy-unipi", "threadpoolctl": "threadpoolctl"}


def require_extra() -> None:
    if missing := ", ".join(name for module, name in _PACKAGES.items() if not find_spec(module)):
        raise InputError(
            f"identify needs {missing}. In linetwin's folder and environment, run: "
            'pip install --constraint constraints.txt --editable ".[identify]"'
        )


def sippy() -> ModuleType:
    return import_module("sippy_unipi")


@contextmanager
def one_thread() -> Iterator[None]:
    """A fit solves thousands of tiny systems, for which BLAS threads only wait on each other."""
    with import_module("threadpoolctl").threadpool_limits(1):
        yield
