"""Opens and closes the one OPC UA session, and says in plain words why that failed."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies
from asyncua.ua.uaerrors import UaStatusCodeError

from opcua_server.plc.credentials import Credentials, thumbprint
from opcua_server.plc.mapfile import OpcUa
from opcua_server.plc.opcua_session import OpcUaSession, describe_failure
from opcua_server.plc.session import LinkError
from opcua_server.plc.tagmap import TagMap

SESSION_TIMEOUT_MS = 10_000  # a PLC has few sessions, and keeps a lost one for this long
CLOSE_TIMEOUT_S = 1.0
CONNECT_TIMEOUTS = 5  # a small PLC takes seconds over the handshake's RSA
# Our own reads watch the link. asyncua's probe would drop it after one slow second.
PROBE_INTERVAL_S = 1e9

_POLICIES: dict[str, type[security_policies.SecurityPolicy]] = {
    "none": security_policies.SecurityPolicyNone,
    "Basic256Sha256": security_policies.SecurityPolicyBasic256Sha256,
    "Aes128Sha256RsaOaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "Aes256Sha256RsaPss": security_policies.SecurityPolicyAes256Sha256RsaPss,
}
_LOGIN = "Check username and the password, and that the PLC allows this kind of login."
_TRUST = "Add the file of client_certificate to the PLC's trusted certificates."
_REMEDIES = {
    "BadTooManySessions": "Close another client; a lost session frees itself after its timeout.",
    "BadUserAccessDenied": f"{_LOGIN} With security, it must also trust client_certificate.",
    "BadIdentityTokenRejected": _LOGIN,
    "BadIdentityTokenInvalid": _LOGIN,
    "BadSecurityChecksFailed": _TRUST,
    "BadCertificateUntrusted": _TRUST,
    "BadCertificateInvalid": _TRUST,
    "BadCertificateTimeInvalid": "Set the PLC's clock, and check the dates of client_certificate.",
    "BadCertificateHostNameInvalid": (
        "Add the name under which the PLC sees this machine to client_names, "
        "and remove client_certificate and client_key to have new ones made."
    ),
}


@asynccontextmanager
async def connect(tagmap: TagMap, credentials: Credentials) -> AsyncIterator[OpcUaSession]:
    """Goes to the map's endpoint, whatever address the PLC advertises. Raises LinkError."""
    link = tagmap.file.opcua
    assert link
    client = Client(link.endpoint, CONNECT_TIMEOUTS * tagmap.file.timeout_s, PROBE_INTERVAL_S)
    client.name = client.description = "linetwin"
    client.application_uri = credentials.application_uri
    client.session_timeout = SESSION_TIMEOUT_MS
    session = OpcUaSession(client, tagmap)
    client.connection_lost_callback = session.lost
    if link.username:
        # At DEBUG, asyncua logs each request, and the login is one.
        requests = logging.getLogger("asyncua.client.ua_client.UASocketProtocol")
        requests.setLevel(max(logging.INFO, requests.getEffectiveLevel()))
        client.set_user(link.username)
        client.set_password(credentials.password)
    try:
        try:
            if link.security != "none":
                # The channel is sealed with this certificate's key, so no other server can answer.
                await client.set_security(
                    _POLICIES[link.security],
                    credentials.certificate,
                    credentials.key,
                    server_certificate=credentials.plc_certificate,
                    mode=_mode(link),
                )
            await client.connect()
        except Exception as error:  # asyncua passes on whatever a peer's bytes cause
            reason = await _explain(error, link, credentials, tagmap.file.timeout_s)
            raise LinkError(f"{link.endpoint}: {reason}") from None
        yield session
    finally:
        await _close(client)


def _mode(link: OpcUa) -> ua.MessageSecurityMode:
    return ua.MessageSecurityMode["None_" if link.security == "none" else link.mode]


async def _explain(error: Exception, link: OpcUa, own: Credentials, timeout_s: float) -> str:
    if isinstance(error, socket.gaierror):
        return "the host name is not known. Check the endpoint."
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there. Check the endpoint, and that the PLC's OPC UA server is on."
    mismatch = await _mismatch(link, own, timeout_s)
    if mismatch:
        return mismatch
    if isinstance(error, UaStatusCodeError):
        name = ua.StatusCode(error.code).name
        return f"the PLC refuses the session ({name}). {_REMEDIES.get(name, '')}".strip()
    # Many servers hang up on a certificate that they do not trust, and give no reason.
    remedy = _TRUST if mismatch == "" and link.security != "none" else "Check the endpoint."
    return f"{describe_failure(error)}. {remedy}"


async def _mismatch(link: OpcUa, own: Credentials, timeout_s: float) -> str | None:
    """How the PLC's offer differs from the map; None if it makes none. Only ever for a message."""
    client = Client(link.endpoint, timeout_s)
    try:
        offers = await client.connect_and_get_server_endpoints()
        wanted = (_POLICIES[link.security].URI, _mode(link))
        fitting = [o for o in offers if (o.SecurityPolicyUri, o.SecurityMode) == wanted]
        if not fitting:
            names = {policy.URI: name for name, policy in _POLICIES.items()}
            known = {
                f"{names[o.SecurityPolicyUri]} ({o.SecurityMode.name.rstrip('_')})"
                for o in offers
                if o.SecurityPolicyUri in names
            }
            listed = ", ".join(sorted(known)) or "only policies that are no longer safe"
            return f"the PLC does not offer this security and mode. It offers {listed}."
        shown = fitting[0].ServerCertificate or b""
        if own.plc_certificate and not shown.startswith(own.plc_certificate):
            return (
                "the PLC's certificate is not the one in plc_certificate (thumbprint "
                f"{thumbprint(own.plc_certificate)}). If it was renewed, export it again. "
                "If not, another device answers at this address."
            )
    except Exception:
        return None
    finally:
        client.disconnect_socket()
    return ""


async def _close(client: Client) -> None:
    protocol = client.uaclient.protocol
    closing = asyncio.create_task(client.disconnect())
    try:
        await asyncio.wait([closing], timeout=CLOSE_TIMEOUT_S)
    finally:
        if protocol and protocol.transport:
            protocol.transport.abort()  # fails the requests that a frozen PLC leaves open
        await closing
