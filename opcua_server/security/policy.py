"""What a server asks of its clients, decided from its address and its options."""

import secrets
from dataclasses import dataclass, field

from opcua_server.endpoint import Endpoint
from opcua_server.security.caller import Role
from twin.errors import InputError

OWN_CONTROLLER = "own controller"  # no user's name has a space


@dataclass(frozen=True)
class Policy:
    """`anonymous` holds the roles of a client with no login. None: encrypt and log in."""

    anonymous: frozenset[Role] | None

    @property
    def secure(self) -> bool:
        return self.anonymous is None


OPEN = Policy(frozenset({Role.OPERATOR, Role.CONTROLLER}))
READ_ONLY = Policy(frozenset({Role.VIEWER}))
SECURE = Policy(None)


@dataclass(frozen=True)
class OwnController:
    """The login of the controller that `run` starts. It lasts for one run, and is in no file."""

    certificate: bytes = field(repr=False)
    password: str = field(default_factory=secrets.token_urlsafe, repr=False)


def policy_for(
    endpoint: Endpoint,
    advertised: Endpoint | None = None,
    *,
    plc: bool = False,
    secure: bool = False,
    insecure: bool = False,
    anonymous_control: bool = False,
) -> Policy:
    """Raises InputError for options that contradict each other or would expose a PLC."""
    if secure and (insecure or anonymous_control):
        other = "--insecure" if insecure else "--allow-anonymous-control"
        raise InputError(f"--secure and {other} contradict each other. Leave one out.")
    # A loopback port that is advertised under another name is forwarded from the network.
    private = endpoint.is_loopback and (advertised is None or advertised.is_loopback)
    if plc and anonymous_control and not private:
        raise InputError(
            "--allow-anonymous-control would let anyone who reaches the port drive the PLC. "
            "Serve on 127.0.0.1, or leave it out."
        )
    if secure or not (private or insecure):
        return SECURE
    return READ_ONLY if plc and not anonymous_control else OPEN
