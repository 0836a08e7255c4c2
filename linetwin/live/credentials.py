"""Where the commands get passwords and certificates from. A password is never an argument."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from twin.errors import InputError
from twin.tomlfile import read_text

if TYPE_CHECKING:
    from controller.live.login import Login

PASSWORD_VARIABLE = "LINETWIN_PASSWORD"
MAX_LINE_BYTES = 4096


def given_password(file: Path | None) -> str | None:
    """From `file`, which is stdin if it is `-`, else from the environment. Raises InputError."""
    if file is None:
        return os.environ.get(PASSWORD_VARIABLE) or None
    try:
        if str(file) == "-":
            text = sys.stdin.buffer.readline(MAX_LINE_BYTES).decode("utf-8-sig")
        else:
            text = read_text(file)
    except (InputError, UnicodeDecodeError):
        text = ""
    password = text.strip("\r\n")
    if not password or not password.isprintable():
        # The name is left out: it may be the password itself, given by mistake.
        raise InputError(
            "--password-file: the file is missing or unreadable, or is not one line of text. "
            "Give a file that holds only the password."
        )
    return password


def controller_login(
    user: str | None, password_file: Path | None, server_file: Path | None, data_dir: Path | None
) -> "Login | None":
    """None with no user. Makes the controller's certificate if need be. Raises InputError."""
    if user is None:
        if password_file or server_file:
            option = "--password-file" if password_file else "--server-certificate"
            raise InputError(f"{option} needs --user. Name a user whose role is controller.")
        return None
    password = given_password(password_file)
    # The solvers' processes have no use for it.
    os.environ.pop(PASSWORD_VARIABLE, None)
    if not user.strip() or not password:
        raise InputError(
            f"--user needs a name and a password. Set {PASSWORD_VARIABLE}, or pass --password-file."
        )
    from controller.live.login import Login
    from opcua_server.security.certificates import (
        certificate_path,
        own_identity,
        read_certificate,
        thumbprint,
    )
    from opcua_server.security.folder import data_folder

    folder = data_folder(data_dir)
    try:
        server = read_certificate(server_file or certificate_path(folder, "server"))
    except InputError as error:
        trouble = str(error) if server_file else f"no server has a certificate in {folder}."
        raise InputError(
            f"--server-certificate: {trouble} Give a copy of the file that "
            "`linetwin certificates own server` names on the server."
        ) from None
    own = own_identity(folder, "controller")
    mark = thumbprint(own.certificate)
    return Login(user, password, own.uri, mark, own.certificate, own.key, server)
