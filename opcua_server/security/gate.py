"""Judges certificates and logins by the data folder as it is now."""

import asyncio
import secrets
import time
from dataclasses import dataclass, field
from pathlib import Path

import structlog
from asyncua.common.utils import ServiceError
from asyncua.ua.status_codes import StatusCodes
from cryptography import x509

from opcua_server.security.caller import Caller, Role
from opcua_server.security.certificates import has_usable_key, thumbprint
from opcua_server.security.policy import OWN_CONTROLLER, OwnController, Policy
from opcua_server.security.throttle import Throttle
from opcua_server.security.trust import TrustList, in_date
from opcua_server.security.users import ANONYMOUS, Users, matches, normal
from twin.errors import InputError, RunError

log = structlog.get_logger()


@dataclass(frozen=True)
class Peer:
    """`certificate` is that of an encrypted channel, whose other end has proved to hold its key."""

    address: str
    certificate: bytes | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Login:
    caller: Caller
    peer: Peer
    hash: str | None = field(default=None, repr=False)  # of the password, for a user in the file

    @property
    def revocable(self) -> bool:
        """Whether it rests on something in the data folder."""
        return self.caller.name != OWN_CONTROLLER and bool(self.hash or self.peer.certificate)


class Gate:
    """A refusal is a ServiceError with the status for the client. Files are read in threads."""

    def __init__(self, folder: Path, policy: Policy, own: OwnController | None = None) -> None:
        """Raises InputError for a damaged users file."""
        self.policy = policy
        self._own = own
        self._users, self._trust_list = Users(folder), TrustList(folder)
        self.accounts = self._users.read()
        self._trusted: set[bytes] = set()
        self._damage: str | None = None
        self._throttle = Throttle()
        self._hashing, self._reading, self._rejecting = (asyncio.Lock() for _ in range(3))

    async def refresh(self) -> None:
        """A damaged users file leaves the last good one in force, so control goes on."""
        async with self._reading:
            try:
                self._trusted = await asyncio.to_thread(self._trust_list.trusted)
                self.accounts = await asyncio.to_thread(self._users.read)
                self._damage = None
            except (InputError, OSError) as error:
                if self._damage != str(error):
                    log.warning("keeping the users as last read", reason=str(error))
                self._damage = str(error)

    async def admit(self, peer: Peer) -> None:
        """Whether this channel may carry a session."""
        if peer.certificate is None:
            if self.policy.secure:
                raise ServiceError(StatusCodes.BadSecurityModeRejected)
            return
        if not self._is_own(peer):
            await self.refresh()
        if not in_date(peer.certificate):
            raise ServiceError(StatusCodes.BadCertificateTimeInvalid)
        if not has_usable_key(x509.load_der_x509_certificate(peer.certificate)):
            raise ServiceError(StatusCodes.BadCertificatePolicyCheckFailed)
        if not self.trusts(peer):
            await self._reject(peer.certificate, peer.address)
            raise ServiceError(StatusCodes.BadCertificateUntrusted)

    def trusts(self, peer: Peer) -> bool:
        return self._is_own(peer) or peer.certificate in self._trusted

    def anonymous(self, peer: Peer) -> Login:
        if self.policy.anonymous is None:
            raise ServiceError(StatusCodes.BadIdentityTokenRejected)
        return Login(Caller(ANONYMOUS, self.policy.anonymous), peer)

    async def log_in(self, peer: Peer, name: str, password: str) -> Login:
        own, name = self._own, normal(name)
        is_own = own and name == OWN_CONTROLLER and self._is_own(peer)
        if own and is_own and secrets.compare_digest(password.encode(), own.password.encode()):
            return Login(Caller(name, frozenset({Role.CONTROLLER})), peer)
        attempts = self._throttle.of(peer)
        async with attempts.turn:
            await asyncio.sleep(attempts.wait_s(time.monotonic()))
            await self.refresh()
            if not self.accounts:
                raise ServiceError(StatusCodes.BadIdentityTokenRejected)
            account = self.accounts.get(name)
            # A name that is no user's may be a password in the wrong field, so it is not kept.
            known = name if account else ""
            attempts.begin(known, time.monotonic())
            async with self._hashing:
                correct = await asyncio.to_thread(matches, account, password)
            if account is None or not correct:
                log.warning("login failed", user=known or None, address=peer.address)
                raise ServiceError(StatusCodes.BadUserAccessDenied)
            attempts.succeed(known)
        log.info("logged in", user=name, role=account.role.value, address=peer.address)
        return Login(Caller(name, frozenset({account.role})), peer, account.hash)

    def renew(self, login: Login) -> Login | None:
        """The login with its present role, or None if its certificate or password has gone."""
        peer, name = login.peer, login.caller.name
        if peer.certificate and not (self.trusts(peer) and in_date(peer.certificate)):
            return None
        if login.hash is None:
            return login
        account = self.accounts.get(name)
        if account is None or account.hash != login.hash:
            return None
        return Login(Caller(name, frozenset({account.role})), peer, login.hash)

    def _is_own(self, peer: Peer) -> bool:
        return self._own is not None and peer.certificate == self._own.certificate

    async def _reject(self, certificate: bytes, address: str) -> None:
        try:
            async with self._rejecting:
                new = await asyncio.to_thread(self._trust_list.reject, certificate)
        except (InputError, RunError) as error:
            log.warning("cannot keep a rejected certificate", reason=str(error))
            return
        if new:
            remedy = f"linetwin certificates trust {thumbprint(certificate)}"
            log.warning("certificate rejected", address=address, if_it_is_yours=remedy)
