"""asyncua's server and its sockets, with our processor on every connection."""

import asyncio
from collections import Counter

from asyncua import ua
from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol
from asyncua.server.server import Server
from asyncua.ua.status_codes import StatusCodes

from opcua_server.endpoint import Endpoint
from opcua_server.security.certificates import Identity
from opcua_server.security.gate import Gate
from opcua_server.security.limits import MAX_CHUNK_BYTES, SessionLimits, state_limits
from opcua_server.security.processor import Processor
from opcua_server.security.sessions import Sessions

ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]


class GuardedServer(Server):
    def __init__(self, gate: Gate, limits: SessionLimits) -> None:
        super().__init__()
        self.sessions = Sessions(self.iserver, gate, limits)
        self._review: asyncio.Task[None] | None = None

    async def secure(self, identity: Identity, advertised: Endpoint | None) -> None:
        """Call between `init` and `start`."""
        if advertised:
            self.socket_address = (self.endpoint.hostname or "", self.endpoint.port or 0)
            self.set_endpoint(advertised.url)
            self.set_match_discovery_endpoint_url(False)
            self.set_match_discovery_client_ip(False)
        await self.load_certificate(identity.certificate, "der")
        await self.load_private_key(identity.key, format="der")
        if self.sessions.gate.policy.secure:
            self.set_security_policy(ENCRYPTED)
            self.set_identity_tokens([ua.UserNameIdentityToken])
        else:
            self.set_security_policy([ua.SecurityPolicyType.NoSecurity, *ENCRYPTED])
            self.set_identity_tokens([ua.AnonymousIdentityToken, ua.UserNameIdentityToken])
        await state_limits(self, self.sessions.limits)

    async def start(self) -> None:
        """As asyncua's, which offers no way to choose the class of a connection."""
        await self._setup_server_nodes()
        await self.iserver.start()
        self.bserver = _Listener(self)
        self.bserver.set_policies(self._policies)
        await self.bserver.start()
        self._review = asyncio.create_task(self.sessions.keep_reviewing(), name="session review")

    async def stop(self) -> None:
        if self._review:
            self._review.cancel()
            await asyncio.wait([self._review])
        await super().stop()


class _Listener(BinaryServer):
    def __init__(self, server: GuardedServer) -> None:
        host, port = server._get_bind_socket_info()
        assert host
        assert port
        super().__init__(server.iserver, host, port, server.limits)
        self._sessions = server.sessions
        self._turn = asyncio.Lock()  # held for a turn of the loop by a slice of a long request

    def _make_protocol(self) -> OPCUAProtocol:
        connection = _Connection(
            self.iserver, self._policies, self.clients, self.closing_tasks, self.limits
        )
        connection.sessions, connection.turn = self._sessions, self._turn
        return connection


class _Connection(OPCUAProtocol):
    sessions: Sessions
    turn: asyncio.Lock

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        if self.transport:
            self.processor = Processor(
                self.iserver, self.transport, self.limits, self.sessions, self.turn
            )
            self.processor.set_policies(self.policies)  # type: ignore[no-untyped-call]
            self._make_room()

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        # What is left starts with a header. asyncua would collect as much as that announces.
        announced = int.from_bytes(self._buffer[4:8], "little")
        too_large = max(announced, len(self._buffer)) > MAX_CHUNK_BYTES
        if too_large and isinstance(self.processor, Processor):
            self.processor.hang_up(StatusCodes.BadTcpMessageTooLarge)

    def _make_room(self) -> None:
        """Refusing newcomers would let idle sockets shut the controller out, so one of them goes.

        It is the oldest of the busiest address, and one with a trusted certificate comes last.
        """
        waiting = [
            client.processor
            for client in self.clients
            if isinstance(client.processor, Processor)
            and client.processor.login is None
            and client.transport
            and not client.transport.is_closing()
        ]
        if len(waiting) > self.sessions.limits.waiting:
            crowds, trusts = Counter(p.peer.address for p in waiting), self.sessions.gate.trusts
            loser = max(waiting[:-1], key=lambda p: (crowds[p.peer.address], not trusts(p.peer)))
            loser.hang_up(StatusCodes.BadTcpServerTooBusy)
