"""One connection's requests, checked before asyncua serves them."""

import asyncio
import time
from typing import Any

import structlog
from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer, ServiceError
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import SessionState
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import struct_from_binary, uatcp_to_binary
from cryptography.exceptions import InvalidSignature

from opcua_server.security import limits
from opcua_server.security.caller import calling_as
from opcua_server.security.certificates import uris_in
from opcua_server.security.gate import Login, Peer
from opcua_server.security.limits import request_type
from opcua_server.security.session import Session
from opcua_server.security.sessions import Sessions
from opcua_server.security.slices import ITEM_SERVICES, serve_in_slices
from opcua_server.security.tokens import name_and_password

_TYPES: Any = ua.MessageType  # asyncua annotates these bytes as their class
_CREATE, _ACTIVATE = request_type("CreateSession"), request_type("ActivateSession")
_OPEN_TO_ALL = set(map(request_type, ("GetEndpoints", "FindServers", "CloseSession")))
_FORBIDDEN = {
    *map(request_type, ("AddNodes", "DeleteNodes", "AddReferences", "DeleteReferences")),
    *map(request_type, ("RegisterServer", "RegisterServer2", "HistoryUpdate")),
}

log = structlog.get_logger()


class Processor(UaProcessor):
    session: Session | None

    def __init__(
        self,
        server: InternalServer,
        transport: asyncio.Transport,
        sizes: TransportLimits,
        sessions: Sessions,
        turn: asyncio.Lock,
    ) -> None:
        super().__init__(server, transport, sizes)
        self._sessions, self._gate, self._turn = sessions, sessions.gate, turn

    @property
    def peer(self) -> Peer:
        policy = self._connection.security_policy
        sealed = self._connection.is_open() and policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
        return Peer(self.name[0] if self.name else "", policy.peer_certificate if sealed else None)

    @property
    def login(self) -> Login | None:
        return self.session.login if self.session and self.session.is_activated() else None

    def hang_up(self, status: int) -> None:
        if not self._transport.is_closing():
            code = ua.StatusCode(ua.UInt32(status))
            error = ua.ErrorMessage(code, ua.String(code.doc))
            self._transport.write(uatcp_to_binary(_TYPES.Error, error))
            self._transport.abort()

    def send_response(self, *arguments: Any, **options: Any) -> None:
        if self._may_send():
            super().send_response(*arguments, **options)  # type: ignore[no-untyped-call]

    def _send_encoded(self, response: bytes, request: int) -> None:
        if self._may_send():
            kind = _TYPES.SecureMessage
            self._transport.write(self._connection.message_to_binary(response, kind, request))

    def _may_send(self) -> bool:
        if self._transport.get_write_buffer_size() > limits.MAX_UNSENT_BYTES:
            self._transport.abort()  # the client asks, and does not read
        return not self._transport.is_closing()

    async def process(self, header: ua.Header, body: Buffer) -> bool:
        await asyncio.sleep(0)  # a client with many requests queued takes turns with the rest
        try:
            self._check_chunk(header, body)
            return bool(await super().process(header, body))  # type: ignore[no-untyped-call]
        except ServiceError as refusal:
            self.hang_up(refusal.code)
        except Exception as error:
            # asyncua would keep the connection, and leave its client waiting for an answer.
            log.debug("unreadable message", address=self.peer.address, error=repr(error))
            self.hang_up(StatusCodes.BadSecurityChecksFailed)
        return False

    def _check_chunk(self, header: ua.Header, body: Buffer) -> None:
        size = self._connection._incoming_size + header.body_size
        if self.login is None and size > limits.MAX_HANDSHAKE_BYTES:
            raise ServiceError(StatusCodes.BadRequestTooLarge)
        if header.MessageType == _TYPES.Hello:
            hello = struct_from_binary(ua.Hello, body.copy())
            if min(hello.ReceiveBufferSize, hello.SendBufferSize) < limits.MIN_CHUNK_BYTES:
                raise ServiceError(StatusCodes.BadTcpNotEnoughResources)
        elif header.MessageType == _TYPES.SecureOpen:
            sealed = body.copy(header.body_size)
            struct_from_binary(ua.AsymmetricAlgorithmHeader, sealed)
            if len(sealed) > limits.MAX_SEALED_BYTES:
                raise ServiceError(StatusCodes.BadRequestTooLarge)
        # An Acknowledge from a client would make asyncua adopt the limits in it.
        elif header.MessageType == _TYPES.Acknowledge or not self._connection.is_open():
            raise ServiceError(StatusCodes.BadTcpMessageTypeInvalid)

    async def _process_message(
        self, typeid: ua.NodeId, requesthdr: ua.RequestHeader, seqhdr: Any, body: Buffer
    ) -> Any:
        serve: Any = super()._process_message
        if typeid in (_CREATE, _ACTIVATE):
            await self._gate.admit(self.peer)
            response = await (
                self._create(body) if typeid == _CREATE else self._activate(requesthdr, body)
            )
            self.send_response(requesthdr.RequestHandle, seqhdr, response)
            return True
        if typeid in _OPEN_TO_ALL:
            return await serve(typeid, requesthdr, seqhdr, body)
        if typeid in _FORBIDDEN:
            raise ServiceError(StatusCodes.BadUserAccessDenied)
        if self.session is None or self.session.state is SessionState.Closed:
            raise ServiceError(StatusCodes.BadSessionIdInvalid)
        if self.login is None:
            raise ServiceError(StatusCodes.BadSessionNotActivated)
        limits.require_few_operations(typeid, body)
        with calling_as(self.login.caller):
            if (service := ITEM_SERVICES.get(typeid)) is None:
                return await serve(typeid, requesthdr, seqhdr, body)
            self.session_last_activity = time.monotonic()
            self.session.touch()
            handle = requesthdr.RequestHandle
            encoded = await serve_in_slices(service, self.session, handle, body, self._turn)
            self._send_encoded(encoded, seqhdr.RequestId)
            return True

    async def _create(self, body: Buffer) -> ua.CreateSessionResponse:
        asked = struct_from_binary(ua.CreateSessionParameters, body)
        peer, policy = self.peer, self._connection.security_policy
        if self.login:
            raise ServiceError(StatusCodes.BadTooManySessions)  # asyncua serves one a connection
        if peer.certificate:
            if asked.ClientDescription.ApplicationUri not in uris_in(peer.certificate):
                raise ServiceError(StatusCodes.BadCertificateUriInvalid)
            if len(asked.ClientNonce or b"") < 32:
                raise ServiceError(StatusCodes.BadNonceInvalid)
        if self.session:
            await self.session.close_session()
        self.session = Session(self.iserver, peer, self)
        result = await self.session.create_session(asked, sockname=self.sockname)
        result.MaxRequestMessageSize = ua.UInt32(limits.MAX_MESSAGE_BYTES)
        result.ServerCertificate = policy.host_certificate
        cryptography: Any = policy.asymmetric_cryptography
        proof = (policy.peer_certificate or b"") + (asked.ClientNonce or b"")
        result.ServerSignature.Signature = cryptography.signature(proof)
        result.ServerSignature.Algorithm = ua.String(policy.AsymmetricSignatureURI)
        return ua.CreateSessionResponse(Parameters=result)

    async def _activate(self, header: ua.RequestHeader, body: Buffer) -> ua.ActivateSessionResponse:
        """A session moves to a new connection only with the same certificate and the same user."""
        asked = struct_from_binary(ua.ActivateSessionParameters, body)
        session = self.session or self.iserver.lookup_external_session(header.AuthenticationToken)
        if not isinstance(session, Session) or session.peer.certificate != self.peer.certificate:
            raise ServiceError(StatusCodes.BadSessionIdInvalid)
        policy, nonce = self._connection.security_policy, session.nonce or b""
        cryptography: Any = policy.asymmetric_cryptography
        try:
            proof = (policy.host_certificate or b"") + nonce
            cryptography.verify(proof, asked.ClientSignature.Signature or b"")
        except InvalidSignature:
            raise ServiceError(StatusCodes.BadApplicationSignatureInvalid) from None
        login = await self._identify(asked.UserIdentityToken, nonce)
        moved = session is not self.session
        if moved and (session.login is None or session.login.caller.name != login.caller.name):
            raise ServiceError(StatusCodes.BadIdentityChangeNotSupported)
        await self._sessions.make_room(session, login)
        if session.state is SessionState.Closed:
            raise ServiceError(StatusCodes.BadSessionIdInvalid)
        if moved and isinstance(old := session.channel, Processor):
            old.session = None
        self.session = session
        return ua.ActivateSessionResponse(Parameters=session.activate(login, self))

    async def _identify(self, token: object, nonce: bytes) -> Login:
        peer = self.peer
        if isinstance(token, ua.UserNameIdentityToken):
            key, encrypted = self.iserver.private_key, peer.certificate is not None
            name, password = name_and_password(token, key, nonce, encrypted=encrypted)
            return await self._gate.log_in(peer, name, password)
        empty = isinstance(token, ua.ExtensionObject) and token.TypeId.is_null()
        if empty or isinstance(token, ua.AnonymousIdentityToken):
            return self._gate.anonymous(peer)
        raise ServiceError(StatusCodes.BadIdentityTokenRejected)

    async def close(self) -> None:
        self._publish_requests.clear()  # or they would take what waits for a client's return
        if self.session:
            self.session.channel = None
        await super().close()  # type: ignore[no-untyped-call]
