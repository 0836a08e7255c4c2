"""The trust list: one file for each client certificate, under `trusted` or `rejected`."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509

from opcua_server.security.certificates import read_certificate, thumbprint
from opcua_server.security.folder import changing, replace_file
from twin.errors import InputError

MAX_REJECTED = 50
MIN_PREFIX = 8


@dataclass(frozen=True)
class Entry:
    path: Path
    der: bytes
    trusted: bool


def in_date(der: bytes) -> bool:
    certificate = x509.load_der_x509_certificate(der)
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


class TrustList:
    """Keeps nothing in memory, so that every process sees each change."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._trusted, self._rejected = folder / "trusted", folder / "rejected"

    def trusted(self) -> set[bytes]:
        return {entry.der for entry in self._read(self._trusted)}

    def entries(self) -> list[Entry]:
        return self._read(self._trusted) + self._read(self._rejected)

    def find(self, prefix: str) -> bytes:
        """The certificate whose thumbprint starts so. Raises InputError."""
        start = prefix.replace(":", "").replace(" ", "").upper()
        found = {entry.der for entry in self.entries() if thumbprint(entry.der).startswith(start)}
        if len(start) < MIN_PREFIX or len(found) != 1:
            raise InputError(
                f"{prefix!r} does not name one certificate in {self._folder}. Give at least "
                f"{MIN_PREFIX} digits of a thumbprint from `linetwin certificates list`."
            )
        return found.pop()

    def trust(self, der: bytes) -> None:
        if not in_date(der):
            raise InputError(
                f"certificate {thumbprint(der)} has expired or is not yet valid. "
                "Check this machine's clock, or make a new one in the client."
            )
        with changing(self._folder):
            replace_file(self._trusted / f"{thumbprint(der)}.der", der)
            _unlink(self._read(self._rejected), der)

    def remove(self, der: bytes) -> None:
        with changing(self._folder):
            _unlink(self.entries(), der)

    def reject(self, der: bytes) -> bool:
        """Keep it for trusting later; the oldest make room. Returns whether it is new."""
        path = self._rejected / f"{thumbprint(der)}.der"
        with changing(self._folder):
            if path.exists():
                return False
            replace_file(path, der)
            others = [other for other in self._rejected.glob("*.der") if other != path]
            others.sort(key=lambda other: other.stat().st_mtime_ns, reverse=True)
            for old in others[MAX_REJECTED - 1 :]:
                old.unlink()
        return True

    def _read(self, shelf: Path) -> list[Entry]:
        entries = []
        for path in sorted(shelf.glob("[!.]*")):
            with suppress(InputError):  # what is no certificate lets nobody in
                entries.append(Entry(path, read_certificate(path), shelf == self._trusted))
        return entries


def _unlink(entries: list[Entry], der: bytes) -> None:
    for entry in entries:
        if entry.der == der:
            entry.path.unlink(missing_ok=True)
