"""`users`: who may log in to the server, and in which role."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from linetwin.commands.options import DataDirOption, JsonOption, PasswordFileOption
from twin.errors import InputError

if TYPE_CHECKING:
    from opcua_server.security.caller import Role
    from opcua_server.security.users import Users

app = typer.Typer(no_args_is_help=True, help="Manage users. A running server follows at once.")

_ROLES = "viewer, operator or controller."
NameArgument = Annotated[str, Argument(metavar="NAME", help="The user's name.")]


@app.command()
def add(
    name: NameArgument,
    role: Annotated[str, Option("--role", metavar="ROLE", help=_ROLES)] = "viewer",
    password_file: PasswordFileOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Add a user. On a terminal, it asks for the password."""
    users, chosen = _users(data_dir), _role(role)
    users.require_new(name)
    users.add(name, chosen, _password(password_file))
    print(f"Added {name} as {chosen} in {users.path}.")


@app.command("list")
def list_users(data_dir: DataDirOption = None, as_json: JsonOption = False) -> None:
    """List the users and their roles."""
    users = _users(data_dir)
    accounts = users.read()
    if as_json:
        print(json.dumps({"users": [{"name": n, "role": a.role} for n, a in accounts.items()]}))
    elif not accounts:
        print(f"No users in {users.path.parent}. Add one with `linetwin users add`.")
    else:
        width = max(map(len, accounts))
        for name, account in accounts.items():
            print(f"{name:{width}}  {account.role}")


@app.command()
def password(
    name: NameArgument, password_file: PasswordFileOption = None, data_dir: DataDirOption = None
) -> None:
    """Give a user a new password, which ends their sessions."""
    users = _users(data_dir)
    users.require(name)
    users.set_password(name, _password(password_file))
    print(f"Changed the password of {name}.")


@app.command()
def role(
    name: NameArgument,
    role: Annotated[str, Argument(metavar="ROLE", help=_ROLES)],
    data_dir: DataDirOption = None,
) -> None:
    """Change a user's role, in their open sessions too."""
    chosen = _role(role)
    _users(data_dir).set_role(name, chosen)
    print(f"{name} is now {chosen}.")


@app.command()
def remove(name: NameArgument, data_dir: DataDirOption = None) -> None:
    """Remove a user, which ends their sessions."""
    _users(data_dir).remove(name)
    print(f"Removed {name}.")


def _users(data_dir: Path | None) -> "Users":
    from opcua_server.security.folder import data_folder
    from opcua_server.security.users import Users

    return Users(data_folder(data_dir))


def _role(name: str) -> "Role":
    from opcua_server.security.caller import Role

    try:
        return Role(name.lower())
    except ValueError:
        raise InputError(f"{name!r} is not a role. Choose {_ROLES}") from None


def _password(file: Path | None) -> str:
    from linetwin.live.credentials import PASSWORD_VARIABLE, given_password

    if given := given_password(file):
        return given
    if not sys.stdin.isatty():
        raise InputError(
            "there is no terminal to ask for the password. "
            f"Set {PASSWORD_VARIABLE}, or pass --password-file (- reads stdin)."
        )
    return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
