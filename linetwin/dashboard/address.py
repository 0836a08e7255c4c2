"""Where the dashboard listens."""

import errno
import socket
from dataclasses import dataclass

from opcua_server.endpoint import Endpoint
from twin.errors import InputError, RunError

MAX_PORT = 65535


@dataclass(frozen=True)
class WebAddress:
    host: str
    port: int  # 0 for any that is free

    @property
    def is_loopback(self) -> bool:
        return Endpoint(self.host, self.port).is_loopback

    @property
    def url(self) -> str:
        """For a browser on this machine."""
        return Endpoint(self.host, self.port).local_url.replace("opc.tcp", "http", 1)

    def listen(self) -> socket.socket:
        """Raises InputError for an address that is not ours, and RunError for a port in use."""
        if not 0 <= self.port <= MAX_PORT:
            raise InputError(
                f"--web-port is {self.port}. Give 1 to {MAX_PORT}, or 0 for any free port."
            )
        foreign = InputError(
            f"--web-host: {self.host!r} is not an address of this machine. "
            "Use 127.0.0.1, or 0.0.0.0 for all of them."
        )
        if self.host.split() != [self.host]:
            raise foreign
        try:
            family, *_, address = socket.getaddrinfo(self.host, self.port, 0, socket.SOCK_STREAM)[0]
            return socket.create_server(address, family=family)
        except (UnicodeError, socket.gaierror):
            raise foreign from None
        except OSError as error:
            if error.errno == errno.EADDRNOTAVAIL:
                raise foreign from None
            trouble = "is in use" if error.errno == errno.EADDRINUSE else f"is refused ({error})"
            raise RunError(
                f"port {self.port} of {self.host}, for the dashboard, {trouble}. Choose another "
                "with --web-port (0 takes any free one), or pass --no-web."
            ) from None
