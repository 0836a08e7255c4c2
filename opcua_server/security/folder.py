"""The data folder, and writing to it beside other servers and commands."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout
from platformdirs import user_data_path

from twin.errors import InputError, RunError

DATA_DIR_VARIABLE = "LINETWIN_DATA_DIR"
LOCK_TIMEOUT_S = 30


def data_folder(given: Path | None = None) -> Path:
    """The folder of --data-dir, else of the environment, else the user's. It may not exist yet."""
    folder = given or os.environ.get(DATA_DIR_VARIABLE)
    return Path(folder or user_data_path("linetwin", appauthor=False)).absolute()


@contextmanager
def changing(folder: Path) -> Iterator[None]:
    """Makes the folder, and keeps other writers out. Raises InputError if it cannot be written."""
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        with FileLock(folder / ".lock", LOCK_TIMEOUT_S):
            yield
    except Timeout:
        raise RunError(f"another linetwin keeps {folder} locked. Stop it, and try again.") from None
    except OSError as error:
        raise InputError(
            f"--data-dir: cannot write to {folder} ({error.strerror}). "
            "Choose a folder that this user may write to."
        ) from None


def replace_file(path: Path, content: bytes) -> None:
    """A reader, or a crash, finds the old content or the new. Only the owner may read it."""
    path.parent.mkdir(0o700, exist_ok=True)
    handle, name = tempfile.mkstemp(dir=path.parent, prefix=".new-")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        Path(name).replace(path)
    finally:
        Path(name).unlink(missing_ok=True)
