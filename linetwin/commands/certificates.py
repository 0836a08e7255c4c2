"""`certificates`: which clients the server trusts, and our own certificates."""

import json
import os
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument

from linetwin.commands.options import AdvertiseOption, DataDirOption, JsonOption

if TYPE_CHECKING:
    from opcua_server.security.trust import TrustList

app = typer.Typer(
    no_args_is_help=True, help="Manage trusted clients. A running server follows at once."
)

CertificateArgument = Annotated[
    str,
    Argument(metavar="CERTIFICATE", help="A DER or PEM file, or the start of a listed thumbprint."),
]


class Owner(StrEnum):
    SERVER = "server"
    CONTROLLER = "controller"


@app.command("list")
def list_certificates(data_dir: DataDirOption = None, as_json: JsonOption = False) -> None:
    """List the clients' certificates: those trusted, and those that the server has rejected."""
    from opcua_server.security.certificates import describe

    rows = [
        {"state": "trusted" if entry.trusted else "rejected"} | describe(entry.der)
        for entry in _trust_list(data_dir).entries()
    ]
    if as_json:
        print(json.dumps({"certificates": rows}))
    elif not rows:
        print("No certificates. A client's is listed once it has tried to connect.")
    else:
        for row in rows:
            print(f"{row['state']:8}  {_line(row)}")


@app.command()
def trust(certificate: CertificateArgument, data_dir: DataDirOption = None) -> None:
    """Let a client connect. Compare the thumbprint with the one that the client shows."""
    from opcua_server.security.certificates import describe

    trust_list = _trust_list(data_dir)
    der = _named(certificate, trust_list)
    trust_list.trust(der)
    print(f"Trusted {_line(describe(der))}")


@app.command()
def remove(certificate: CertificateArgument, data_dir: DataDirOption = None) -> None:
    """Forget a client's certificate, which ends its sessions."""
    from opcua_server.security.certificates import describe, thumbprint

    trust_list = _trust_list(data_dir)
    der = trust_list.find(thumbprint(_named(certificate, trust_list)))
    trust_list.remove(der)
    print(f"Removed {_line(describe(der))}")


@app.command()
def own(
    owner: Annotated[Owner, Argument(case_sensitive=False, help="Whose.")] = Owner.SERVER,
    advertise: AdvertiseOption = None,
    data_dir: DataDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the certificate of this machine's server or controller, made if there is none."""
    from opcua_server.endpoint import Endpoint
    from opcua_server.security.certificates import describe, own_identity, server_identity
    from opcua_server.security.folder import data_folder

    folder = data_folder(data_dir)
    if advertise is not None and owner is Owner.SERVER:
        address = Endpoint.parse(advertise, "--advertise")
        identity = server_identity(folder, address, address)
    else:
        identity = own_identity(folder, owner)
    row = describe(identity.certificate) | {"file": str(identity.path)}
    print(json.dumps(row) if as_json else f"{_line(row)}\n{identity.path}")


def _trust_list(data_dir: Path | None) -> "TrustList":
    from opcua_server.security.folder import data_folder
    from opcua_server.security.trust import TrustList

    return TrustList(data_folder(data_dir))


def _named(certificate: str, trust_list: "TrustList") -> bytes:
    from opcua_server.security.certificates import read_certificate

    if os.path.lexists(certificate) or certificate.strip("0123456789abcdefABCDEF: "):
        return read_certificate(Path(certificate))
    return trust_list.find(certificate)


def _line(row: dict[str, str]) -> str:
    """A stranger chooses the subject and the URI, so they are quoted and cannot move the cursor."""
    return f"{row['thumbprint']}  until {row['expires']}  {row['subject']!r}  {row['uri']!r}"
