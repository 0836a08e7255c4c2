"""The password and the certificates of an OPC UA link, read once before connecting."""

import ipaddress
import os
import re
import socket
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psutil
import structlog
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from opcua_server.plc.mapfile import OpcUa
from opcua_server.plc.tagmap import TagMap
from twin import tomlfile
from twin.errors import InputError
from twin.signals import NAMESPACE

APPLICATION_URI = f"{NAMESPACE}:plc-client"
# A PLC whose clock was never set lives in the past, and must still accept the certificate.
VALID_FROM = datetime(1970, 1, 2, tzinfo=UTC)
VALID_FOR = timedelta(days=20 * 365)
MAX_FILE_BYTES = 2**16

log = structlog.get_logger()


@dataclass(frozen=True)
class Credentials:
    """Certificates and the key are DER, and empty without security."""

    application_uri: str = APPLICATION_URI
    plc_certificate: bytes = field(default=b"", repr=False)
    certificate: bytes = field(default=b"", repr=False)
    key: bytes = field(default=b"", repr=False)
    password: str = field(default="", repr=False)


def load(tagmap: TagMap) -> Credentials:
    """Makes the client's certificate if there is none yet. Raises InputError."""
    link = tagmap.file.opcua
    assert link
    if link.plc_certificate is None:
        return Credentials()
    try:
        own, key = tagmap.beside(link.client_certificate), tagmap.beside(link.client_key)
        if not os.path.lexists(own) and not os.path.lexists(key):
            create_certificate(own, key, APPLICATION_URI, link.client_names)
            log.info("made a client certificate for the PLC to trust", file=str(own))
        certificate = _certificate("client_certificate", own)
        return Credentials(
            _uri_in(certificate),
            _certificate("plc_certificate", tagmap.beside(link.plc_certificate)).public_bytes(
                Encoding.DER
            ),
            certificate.public_bytes(Encoding.DER),
            _key(key, certificate),
            _password(link, tagmap),
        )
    except InputError as error:
        raise InputError(f"{tagmap.path}: opcua.{error}") from None


def thumbprint(der: bytes) -> str:
    """As engineering tools show it."""
    return x509.load_der_x509_certificate(der).fingerprint(hashes.SHA1()).hex().upper()


def pem_in(data: bytes) -> bytes | None:
    """A file's PEM text, or None for DER. PowerShell's `>` writes it as UTF-16."""
    _, mark, rest = data.replace(b"\0", b"").partition(b"-----BEGIN")
    return mark + rest or None


def certificate_in(data: bytes) -> x509.Certificate:
    """Raises ValueError unless it is DER or PEM."""
    pem = pem_in(data)
    try:
        return x509.load_pem_x509_certificate(pem) if pem else x509.load_der_x509_certificate(data)
    except x509.InvalidVersion as error:
        raise ValueError(str(error)) from None


def create_certificate(path: Path, key_path: Path, uri: str, names: tuple[str, ...] = ()) -> None:
    """A self-signed certificate for this machine's names and addresses. Never overwrites."""
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "linetwin")])
    usage = x509.KeyUsage(True, True, True, True, False, True, False, False, False)
    roles = x509.ExtendedKeyUsage(
        [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    )
    alternatives = [x509.UniformResourceIdentifier(uri), *_own_names(names)]
    public = key.public_key()
    certificate = (
        x509.CertificateBuilder(subject, subject, public, x509.random_serial_number())
        .not_valid_before(VALID_FROM)
        .not_valid_after(datetime.now(UTC) + VALID_FOR)
        .add_extension(x509.SubjectAlternativeName(alternatives), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(roles, critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
    )
    encoding = Encoding.PEM if path.suffix.lower() == ".pem" else Encoding.DER
    private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    made: list[Path] = []
    try:
        for target, data, mode in (
            (key_path, private, 0o600),
            (path, certificate.public_bytes(encoding), 0o644),
        ):
            target.parent.mkdir(parents=True, exist_ok=True)
            target.touch(mode, exist_ok=False)
            made.append(target)
            target.write_bytes(data)
    except OSError as error:
        for target in made:
            target.unlink()
        raise InputError(
            f"client_certificate: {error.filename} cannot be written ({error.strerror}). "
            "Name two files in a folder that this user may write to."
        ) from None


def _own_names(extra: tuple[str, ...]) -> list[x509.GeneralName]:
    addresses = [
        address.address.partition("%")[0]
        for interface in psutil.net_if_addrs().values()
        for address in interface
        if address.family in (socket.AF_INET, socket.AF_INET6)
    ]
    names: list[x509.GeneralName] = []
    for name in dict.fromkeys([socket.gethostname(), *extra, *addresses]):
        try:
            names.append(x509.IPAddress(ipaddress.ip_address(name)))
        except ValueError:
            with suppress(UnicodeError):
                names.append(x509.DNSName(name.encode("idna").decode()))
    return names


def _bytes(key: str, path: Path, remedy: str) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_FILE_BYTES)
    except OSError as error:
        raise InputError(f"{key}: {path} cannot be read ({error.strerror}). {remedy}") from None


def _certificate(key: str, path: Path) -> x509.Certificate:
    remedy = (
        "Export the server's certificate from the PLC's engineering tool to this file."
        if key == "plc_certificate"
        else "Restore it, or remove both it and client_key to have new ones made."
    )
    data = _bytes(key, path, remedy)
    try:
        found = certificate_in(data)
        public = found.public_key()
    except (ValueError, UnsupportedAlgorithm):
        raise InputError(f"{key}: {path} is not a DER or PEM certificate. {remedy}") from None
    if not isinstance(public, rsa.RSAPublicKey) or public.key_size < 2048:
        raise InputError(f"{key}: {path} has no RSA key of 2048 bits or more. Make a new one.")
    # Trust rests on the file, not on its dates, which a PLC with a wrong clock gets wrong.
    if not found.not_valid_before_utc <= datetime.now(UTC) <= found.not_valid_after_utc:
        log.warning("certificate is outside its dates; renew it", file=str(path))
    return found


def _uri_in(certificate: x509.Certificate) -> str:
    """A server refuses a client whose URI is not that of its certificate."""
    with suppress(x509.ExtensionNotFound, ValueError):
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
        for uri in names.value.get_values_for_type(x509.UniformResourceIdentifier):
            return uri
    raise InputError("client_certificate: has no application URI. Use an OPC UA certificate.")


def _key(path: Path, certificate: x509.Certificate) -> bytes:
    remedy = "Restore it, or remove both it and client_certificate to have new ones made."
    data = _bytes("client_key", path, remedy)
    try:
        if pem := pem_in(data):
            key = serialization.load_pem_private_key(pem, None)
        else:
            key = serialization.load_der_private_key(data, None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(f"client_key: {path} is not a key with no passphrase. {remedy}") from None
    if key.public_key() != certificate.public_key():
        raise InputError(f"client_key: {path} is not the key of client_certificate. {remedy}")
    return key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption())


def _password(link: OpcUa, tagmap: TagMap) -> str:
    """No message repeats a setting that might be the password, typed in the wrong place."""
    if name := link.password_env:
        password = os.environ.get(name, "") if name.isprintable() else ""
        if password and password.isprintable():
            return password
        shown = name if re.fullmatch(r"[A-Z]+(_[A-Z0-9]+)+", name) else "that it names"
        raise InputError(f"password_env: the variable {shown} holds no password. Set it.")
    return _password_in(tagmap.beside(link.password_file)) if link.password_file else ""


def _password_in(path: Path) -> str:
    """A stray character would be tried without end, and a PLC may lock the user out for that."""
    lines = []
    with suppress(InputError):
        lines = [line for line in tomlfile.read_text(path).split("\n") if line.strip()]
    if not lines:
        raise InputError(
            "password_file: the file is missing, empty or cannot be read. "
            "Check its path, which counts from the map's folder."
        )
    password, *more = lines
    if more or not password.isprintable() or password != password.strip():
        raise InputError(
            "password_file: the file should hold only the password, on one line with no space "
            "around it. If such a space belongs to the password, use password_env."
        )
    return password
