"""An `opc.tcp` address, and whether this machine may and can serve on it."""

import errno
import ipaddress
import socket
from dataclasses import dataclass
from typing import Self
from urllib.parse import urlsplit

from twin.errors import InputError, RunError

DEFAULT_PORT = 4840
_LOOPBACK_OF_WILDCARD = {"0.0.0.0": "127.0.0.1", "::": "::1"}


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int
    path: str = ""

    @classmethod
    def parse(cls, url: str, option: str = "--endpoint") -> Self:
        """Raises InputError unless `url` reads opc.tcp://HOST[:PORT][/PATH]."""
        remedy = f"Write it like opc.tcp://127.0.0.1:{DEFAULT_PORT}, with a port from 1 to 65535."
        if "@" in url:
            raise InputError(f"{option} holds a login, which has no place in an address. {remedy}")
        try:
            parts = urlsplit(url.strip())
            host, port = parts.hostname or "", parts.port
            host.encode("idna")  # as the resolver will
            valid = parts.scheme == "opc.tcp" and host.split() == [host] and port != 0
        except ValueError:
            valid = False
        if not valid:
            raise InputError(f"{option} is {url!r}. {remedy}")
        return cls(host, port or DEFAULT_PORT, parts.path)

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"opc.tcp://{host}:{self.port}{self.path}"

    @property
    def local(self) -> "Endpoint":
        """Where a client on this machine connects; a wildcard address is only for listening."""
        return Endpoint(_LOOPBACK_OF_WILDCARD.get(self.host, self.host), self.port, self.path)

    @property
    def local_url(self) -> str:
        return self.local.url

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def require_free(self) -> None:
        """Raises what listening would raise, without keeping the port."""
        try:
            family, *_, address = socket.getaddrinfo(self.host, self.port, 0, socket.SOCK_STREAM)[0]
            socket.create_server(address, family=family).close()
        except OSError as error:
            raise self.explain(error) from None

    def explain(self, error: OSError) -> InputError | RunError:
        """A failure to listen here, as one line for the user."""
        if error.errno == errno.EADDRINUSE:
            return RunError(
                f"port {self.port} of {self.host} is in use. Stop the program that holds it, "
                "or choose another port with --endpoint."
            )
        if isinstance(error, socket.gaierror) or error.errno == errno.EADDRNOTAVAIL:
            return InputError(
                f"--endpoint: {self.host} is not an address of this machine. Use 127.0.0.1."
            )
        return RunError(f"cannot listen on {self.url}: {error}. Choose another --endpoint.")
