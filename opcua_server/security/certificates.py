"""Certificate files, and the lasting identities of the server and the controller."""

import errno
import hashlib
import ipaddress
import os
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    load_pem_private_key,
)

from opcua_server.endpoint import Endpoint
from opcua_server.plc.credentials import MAX_FILE_BYTES, certificate_in, create_certificate, pem_in
from opcua_server.security.folder import changing, replace_file
from twin.errors import InputError
from twin.signals import NAMESPACE

KEY_BITS = range(2048, 4097)  # what both security policies allow
MAX_SHOWN = 200


@dataclass(frozen=True)
class Identity:
    """The certificate and the key are DER."""

    path: Path
    uri: str
    certificate: bytes = field(repr=False)
    key: bytes = field(repr=False)


def thumbprint(der: bytes) -> str:
    """SHA-1, as OPC UA clients show it. It names a certificate; trust compares all its bytes."""
    return hashlib.sha1(der, usedforsecurity=False).hexdigest().upper()


def read_certificate(path: Path) -> bytes:
    """A DER or PEM file, as DER. Raises InputError."""
    try:
        with path.open("rb") as file:
            found = certificate_in(file.read(MAX_FILE_BYTES))
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    except ValueError:
        raise InputError(f"{path} is not a certificate. Give one as DER or PEM.") from None
    if not has_usable_key(found):
        raise InputError(f"{path} has no RSA key of 2048 to 4096 bits. Make a new certificate.")
    return found.public_bytes(Encoding.DER)


def has_usable_key(certificate: x509.Certificate) -> bool:
    try:
        key = certificate.public_key()
    except (ValueError, UnsupportedAlgorithm):
        return False
    return isinstance(key, rsa.RSAPublicKey) and key.key_size in KEY_BITS


def describe(der: bytes) -> dict[str, str]:
    certificate = x509.load_der_x509_certificate(der)
    try:
        subject = certificate.subject.rfc4514_string()
    except (ValueError, TypeError, KeyError):
        subject = "unreadable"
    return {
        "thumbprint": thumbprint(der),
        "expires": certificate.not_valid_after_utc.date().isoformat(),
        "subject": subject[:MAX_SHOWN],
        "uri": ", ".join(uris_in(der))[:MAX_SHOWN],
    }


def uris_in(der: bytes) -> list[str]:
    return _alternative_names(der).get_values_for_type(x509.UniformResourceIdentifier)


def names_host(der: bytes, host: str) -> bool:
    names = _alternative_names(der)
    try:
        return ipaddress.ip_address(host) in names.get_values_for_type(x509.IPAddress)
    except ValueError:
        wanted = host.encode("idna").decode().lower()
        return wanted in map(str.lower, names.get_values_for_type(x509.DNSName))


def _alternative_names(der: bytes) -> x509.SubjectAlternativeName:
    with suppress(
        x509.ExtensionNotFound, x509.DuplicateExtension, x509.UnsupportedGeneralNameType, ValueError
    ):
        extensions = x509.load_der_x509_certificate(der).extensions
        return extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    return x509.SubjectAlternativeName([])


def server_identity(folder: Path, endpoint: Endpoint, advertised: Endpoint | None) -> Identity:
    """Never replaces a certificate, which clients have trusted. Raises InputError."""
    host = (advertised or endpoint).local.host
    identity = own_identity(folder, "server", (host,))
    if advertised and not names_host(identity.certificate, host):
        raise InputError(
            f"--advertise: the server's certificate does not name {host}. Remove {identity.path} "
            "to have a new one made, which every client must then trust."
        )
    return identity


def certificate_path(folder: Path, name: str) -> Path:
    return folder / "own" / f"{name}.der"


def own_identity(folder: Path, name: str, hosts: tuple[str, ...] = ()) -> Identity:
    """That of the "server" or the "controller", made if there is none. Raises InputError."""
    path = certificate_path(folder, name)
    key_path = path.with_name(f"{name}-key.pem")
    if not os.path.lexists(path):
        with changing(folder), tempfile.TemporaryDirectory(dir=folder, prefix=".new-") as scratch:
            if not os.path.lexists(path):  # another process may have been first
                new, new_key = Path(scratch, path.name), Path(scratch, key_path.name)
                try:
                    create_certificate(new, new_key, f"{NAMESPACE}:{name}", ("localhost", *hosts))
                except InputError:  # its words are for a tag map
                    raise OSError(errno.EIO, "a new certificate cannot be stored") from None
                if os.path.lexists(key_path):  # it may be the only copy of a user's own
                    key_path.rename(key_path.with_suffix(f".replaced-{time.time_ns()}.pem"))
                # The certificate comes last, so a crash in between leaves no half identity.
                replace_file(key_path, new_key.read_bytes())
                replace_file(path, new.read_bytes())
    remedy = f"Restore it, or remove {path.name} to have both made anew."
    certificate = read_certificate(path)
    try:
        key = load_pem_private_key(pem_in(key_path.read_bytes()) or b"", None)
        exposed = os.name == "posix" and key_path.stat().st_mode & 0o077
    except (OSError, ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(f"{key_path} is not a readable key with no passphrase. {remedy}") from None
    if exposed:
        raise InputError(f"{key_path} is open to other users. Run chmod 600 on it.")
    if key.public_key() != x509.load_der_x509_certificate(certificate).public_key():
        raise InputError(f"{key_path} is not the key of {path.name}. {remedy}")
    if not (uris := uris_in(certificate)):
        raise InputError(f"{path} has no application URI. Use an OPC UA certificate.")
    private = key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption())
    return Identity(path, uris[0], certificate, private)
