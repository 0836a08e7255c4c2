"""Reads an export onto one uniform grid. The parsers are imported only when a file is read."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from twin.errors import InputError
from twin.records.options import Column, Progress, ReadOptions
from twin.records.record import Record


def list_columns(path: Path, options: ReadOptions | None = None) -> list[str]:
    """The signals' names: from the head of a wide CSV file, else by one pass over the file."""
    with _explained(path):
        from twin.records.reading import names_in

        return names_in(path, options or ReadOptions())


def read_record(
    path: Path,
    columns: Sequence[Column],
    options: ReadOptions | None = None,
    progress: Progress | None = None,
) -> Record:
    """Raises InputError for a file that cannot be read, or can be read in more than one way."""
    with _explained(path):
        from twin.records.reading import record_in

        return record_in(path, columns, options or ReadOptions(), progress or (lambda share: None))


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        if error.name not in ("polars", "python_calamine"):
            raise
        raise InputError(
            f"reading an export needs {error.name}. In linetwin's folder and environment, run: "
            'pip install --constraint constraints.txt --editable ".[identify]"'
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
