"""Files that a command writes: refused before the work, and named when writing fails."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from twin.errors import InputError, RunError


def require_writable(
    outputs: Mapping[str, str | Path | None], inputs: Mapping[str, object]
) -> None:
    """Raises InputError unless each output, by option, can be written and is a file of its own.

    Leaves no file behind and changes none. `inputs` are keyed by what to call them, such as
    "the plant file"; those that are not paths of files are ignored.
    """
    # Path.is_file raises on a name that is too long.
    taken = {
        Path(source): f"{use}. It is an input of this run"
        for use, source in inputs.items()
        if isinstance(source, str | Path) and os.path.isfile(source)  # noqa: PTH113
    }
    made = []
    try:
        for option, path in ((key, Path(p)) for key, p in outputs.items() if p is not None):
            try:
                if path.is_fifo():  # opening it would end its reader
                    continue
                existed = path.exists()
                for other, use in taken.items():
                    if path.is_file() and path.samefile(other):
                        raise InputError(f"{option}: {path} is {use}. Give another file name.")
                path.open("ab").close()
            except OSError as error:
                raise InputError(
                    f"{option}: {path} cannot be written ({error.strerror}). "
                    "Check the folder and the name."
                ) from None
            if not existed:
                made.append(path.resolve())
            taken[path] = f"also the file of {option}"
    finally:
        for path in made:
            path.unlink()


@contextmanager
def writing(option: str, path: Path) -> Iterator[TextIO]:
    """`path`, emptied and open for text. A failure to write it becomes a RunError."""
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            yield file
    except OSError as error:
        # A failed write names no file; an error that names another is about something else.
        if error.filename not in (None, str(path)):
            raise
        raise RunError(
            f"{option}: writing {path} failed ({error.strerror}). "
            "Make room, or choose another file."
        ) from None
