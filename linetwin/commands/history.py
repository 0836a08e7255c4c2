"""`export history`: a time range of the recorded signals, or of operators' writes, as CSV."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Annotated, TextIO

from typer import Argument, Option

from linetwin.commands.options import DataDirOption
from linetwin.time_range import parse_range
from opcua_server.history.database import (
    FAILURES,
    Source,
    UnusableError,
    history_path,
    is_damage,
)
from twin.errors import InputError, RunError

RecordedArgument = Annotated[
    str,
    Argument(metavar="PLANT", help="The plant as it was served, or a history file (.sqlite)."),
]
FromOption = Annotated[
    str | None,
    Option(
        "--from",
        metavar="TIME",
        help="Such as '2026-03-01 08:00', 08:00, yesterday or '2h ago'. Default: the oldest.",
    ),
]
ToOption = Annotated[
    str | None,
    Option("--to", metavar="TIME", help="A date alone includes that day. Default: the newest."),
]
OutputOption = Annotated[
    Path | None,
    Option("--output", "-o", metavar="FILE.csv", help="The file to write. Default: stdout."),
]
SourceOption = Annotated[
    Source | None, Option(case_sensitive=False, help="Which to export, if both were recorded.")
]
WritesOption = Annotated[
    bool, Option("--writes", help="List operators' writes instead: who, when, old and new value.")
]
TimestampsOption = Annotated[
    bool, Option("--timestamps", help="Add the column time_utc after time_s.")
]


def export_history(
    plant: RecordedArgument = "workshop",
    start: FromOption = None,
    end: ToOption = None,
    output: OutputOption = None,
    data_dir: DataDirOption = None,
    source: SourceOption = None,
    writes: WritesOption = False,
    timestamps: TimestampsOption = False,
) -> None:
    """Write a time range of the history as CSV, in the trace format. The server may be running."""
    from opcua_server.history import export
    from opcua_server.history.points import EARLIEST, LATEST, to_micros

    first, last = parse_range(start, end, datetime.now())
    low = EARLIEST if first is None else to_micros(first)
    high = LATEST if last is None else to_micros(last) - 1
    path = _history_file(plant, data_dir, source)
    if output and output.suffix.lower().startswith(".sqlite"):
        raise InputError(f"--output {output}: that is a history file's name. End it in .csv.")
    with _explained(path), _opened(output) as file:
        if writes:
            count = export.export_writes(path, file, low, high)
        else:
            count = export.export_trace(path, file, low, high, wall_time=timestamps)
    if output:
        print(f"Wrote {count:,} row{'s' * (count != 1)} to {output}.", file=sys.stderr)


def _history_file(plant: str, data_dir: Path | None, source: Source | None) -> Path:
    from opcua_server.security.folder import data_folder
    from twin.plantfile import load_plant

    if plant.lower().endswith(".sqlite"):
        if not Path(plant).is_file():
            raise InputError(f"{plant}: there is no such file. Check the folder and the name.")
        return Path(plant)
    name, folder = load_plant(plant).name, data_folder(data_dir)
    paths = [history_path(folder, name, one) for one in ([source] if source else Source)]
    found = [path for path in paths if path.is_file()]
    if len(found) > 1:
        raise InputError(
            f"{name!r} has a history of the twin and one of a PLC. "
            "Choose with --source twin or --source plc."
        )
    if not found:
        others = ", ".join(sorted(path.name for path in paths[0].parent.glob("*.sqlite")))
        raise InputError(
            f"{name!r} has no history in {paths[0].parent}. Give the plant and the --data-dir "
            "that the server had" + (f", or the path of one of these: {others}." if others else ".")
        )
    return found[0]


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except UnusableError as error:
        raise InputError(str(error)) from None
    except BrokenPipeError:
        raise  # typer ends quietly, as `| head` expects
    except OSError as error:
        raise RunError(
            f"the CSV cannot be written ({error.strerror}). Make room, or choose another --output."
        ) from None
    except FAILURES as error:
        if is_damage(error):
            raise InputError(
                f"{path} is damaged ({error}). Try another time range, or a copy from a backup."
            ) from None
        raise RunError(
            f"{path} cannot be read ({error}). Run this as the user that runs the server."
        ) from None


@contextmanager
def _opened(output: Path | None) -> Iterator[TextIO]:
    """An earlier file of that name is replaced only by a whole export."""
    if output is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        yield sys.stdout
        sys.stdout.flush()
        return
    try:
        direct = output.exists() and not output.is_file()  # a pipe or a device
        target = output if direct else output.resolve()
        draft = target if direct else target.with_name(f".{target.name}.part")
        file = draft.open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(
            f"--output {output}: cannot be written ({error.strerror}). "
            "Check the folder and the name."
        ) from None
    try:
        with file:
            yield file
        if not direct:
            draft.replace(target)
    finally:
        if not direct:
            draft.unlink(missing_ok=True)
