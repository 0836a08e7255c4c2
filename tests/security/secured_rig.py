"""A server with users and a trust list, and clients with certificates of their own."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding
from live_bench import PATIENCE_S, Bench, SteppedClock, free_url, running

from opcua_server.backends.simulated import SimulatedBackend
from opcua_server.endpoint import Endpoint
from opcua_server.security.caller import Role
from opcua_server.security.trust import TrustList
from opcua_server.security.users import Users
from opcua_server.server import Services, listening
from twin.plant import Plant
from twin.simulator import Twin

PASSWORD = "pässword for tests"
URI = "urn:example:panel"


@cache
def private_key(bits: int) -> rsa.RSAPrivateKey:
    return rsa.generate_private_key(65537, bits)


@cache
def certificate(
    name: str = "panel", from_day: int = -1, to_day: int = 30, bits: int = 2048
) -> bytes:
    """All of them share one key, so only the certificate tells them apart."""
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    key, now = private_key(bits), datetime.now(UTC)
    return (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now + timedelta(from_day))
        .not_valid_after(now + timedelta(to_day))
        .add_extension(x509.SubjectAlternativeName([x509.UniformResourceIdentifier(URI)]), False)
        .sign(key, hashes.SHA256())
        .public_bytes(Encoding.DER)
    )


@dataclass
class Secured:
    url: str
    folder: Path
    twin: Twin
    clock: SteppedClock
    services: Services

    async def client(
        self,
        user: str | None,
        password: str = PASSWORD,
        *,
        own: bytes | None = None,
        policy: type | None = SecurityPolicyBasic256Sha256,
        mode: ua.MessageSecurityMode = ua.MessageSecurityMode.SignAndEncrypt,
        bits: int = 2048,
    ) -> Client:
        """Not yet connected. With no `policy` the channel is unencrypted."""
        client = Client(self.url, timeout=PATIENCE_S, watchdog_intervall=PATIENCE_S)
        client.application_uri = URI
        if policy:
            pair = ((self.folder / "own" / "server.der").read_bytes(), own or certificate())
            # Not set_security, which takes longer to check the key than the login does.
            client.security_policy = policy(
                *map(x509.load_der_x509_certificate, pair),
                private_key(bits),
                mode,
            )
            client.uaclient.set_security(client.security_policy)
        if user:
            client.set_user(user)
            client.set_password(password)
        return client

    @asynccontextmanager
    async def session(self, user: str | None, **options) -> AsyncIterator[Bench]:
        site = self.services.site
        async with await self.client(user, **options) as client:
            yield Bench(
                self.url,
                self.twin,
                self.clock,
                site.publisher,
                client,
                site.namespace,
                self.services,
            )

    async def refusal(self, user: str | None, *arguments, **options) -> str:
        return await refusal_of(await self.client(user, *arguments, **options))

    async def read(self, bench: Bench, nodes: Mapping[object, ua.NodeId], attribute: int) -> dict:
        values = await bench.client.uaclient.read_attributes(list(nodes.values()), attribute)
        return {key: data.Value.Value for key, data in zip(nodes, values, strict=True)}


async def refusal_of(client: Client) -> str:
    """The name of the status that connecting ends with."""
    try:
        async with client:
            return "Good"
    except ua.UaStatusCodeError as error:
        return ua.StatusCode(error.code).name


@asynccontextmanager
async def secured(plant: Plant, folder: Path, **options) -> AsyncIterator[Secured]:
    """Each role has a user of its own name. `options` are those of `listening`."""
    for role in Role:
        Users(folder).add(role.value, role, PASSWORD)
    TrustList(folder).trust(certificate())
    url, twin, clock = free_url(), Twin(plant), SteppedClock()
    backend = SimulatedBackend(twin, clock)
    async with (
        listening(plant, backend, Endpoint.parse(url), data_dir=folder, **options) as services,
        running(backend.run(services.site.publisher.publish)),
    ):
        yield Secured(url, folder, twin, clock, services)
