"""The `linetwin` command: its subcommands, and the exit status of each kind of failure."""

import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from linetwin.commands import (
    bench,
    calibrate,
    certificates,
    compare,
    history,
    identify,
    live,
    nodeset,
    plant,
    plc,
    simulate,
    users,
)
from linetwin.commands.environment import read_environment
from twin.errors import InputError, RunError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    live.run,
    live.serve,
    live.control,
    simulate.simulate,
    plant.init,
    plant.check,
    compare.compare,
    bench.bench,
    identify.identify,
    calibrate.calibrate,
):
    app.command()(command)
app.add_typer(plc.app, name="plc")
app.add_typer(users.app, name="users")
app.add_typer(certificates.app, name="certificates")
export = typer.Typer(no_args_is_help=True, help="Write the history or the model to a file.")
export.command("history")(history.export_history)
export.command("model")(nodeset.export_model)
app.add_typer(export, name="export")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"linetwin {version('linetwin')}")
        raise typer.Exit


@app.callback()
def _linetwin(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Digital twin and energy controller for the air and coolant of a machining line."""


read_environment(app)


def main() -> None:
    """Exit with 0 on success, 2 for bad input and 1 for any other failure."""
    # A name that the console's code page lacks must not stop a run.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="linetwin")
    except (InputError, RunError, OSError) as error:
        print(f"error: {error}", *getattr(error, "__notes__", ()), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
