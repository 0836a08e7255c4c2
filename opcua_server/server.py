"""The OPC UA server: asyncua with its open defaults closed, in front of one backend."""

import asyncio
import gc
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from asyncua import ua
from asyncua.server.server import Server

from opcua_server.alarms.board import Alarms
from opcua_server.alarms.service import raising_alarms
from opcua_server.backends.interface import Backend
from opcua_server.backends.simulated import SimulatedBackend
from opcua_server.endpoint import Endpoint
from opcua_server.guard import WriteGuard
from opcua_server.history.recorder import History
from opcua_server.history.service import keeping_history
from opcua_server.nodes import add_nodes
from opcua_server.publisher import Publisher
from opcua_server.security.certificates import server_identity
from opcua_server.security.gate import Gate
from opcua_server.security.limits import SessionLimits
from opcua_server.security.listener import GuardedServer
from opcua_server.security.policy import OwnController, Policy, policy_for
from opcua_server.site import Site
from opcua_server.subscriptions import Subscriptions
from twin.duration import MAX_DURATION_S
from twin.plant import Plant
from twin.signals import NAMESPACE


@dataclass(frozen=True)
class Services:
    """A running server, for whatever else in its process shows or operates the plant."""

    site: Site
    guard: WriteGuard
    gate: Gate
    history: History
    alarms: Alarms


@asynccontextmanager
async def listening(
    plant: Plant,
    backend: Backend,
    endpoint: Endpoint,
    *,
    data_dir: Path | None = None,
    retention_s: float = MAX_DURATION_S,
    policy: Policy | None = None,
    own: OwnController | None = None,
    advertised: Endpoint | None = None,
    limits: SessionLimits | None = None,
) -> AsyncIterator[Services]:
    """Serve the plant's nodes. They are Bad until `backend.run(site.publisher.publish)` fills them.

    With no `data_dir` nothing is kept. With no `policy`, the address and the backend decide.
    Raises InputError for an endpoint or a folder that cannot be used, RunError for a port in use.
    """
    plc = not isinstance(backend, SimulatedBackend)
    policy = policy or policy_for(endpoint, advertised, plc=plc)
    async with AsyncExitStack() as stack:
        folder = data_dir or Path(stack.enter_context(TemporaryDirectory(prefix="linetwin-")))
        identity = await asyncio.to_thread(server_identity, folder, endpoint, advertised)
        gate = Gate(folder, policy, own)
        server = GuardedServer(gate, limits or SessionLimits())
        await _initialise(server, f"linetwin: {plant.name}", identity.uri, endpoint)
        await server.secure(identity, advertised)
        signals = backend.signals
        namespace = await add_nodes(server, signals.values())
        publisher = Publisher(server.iserver.aspace, signals, namespace)
        await publisher.reset()
        site = Site(server, plant, signals, namespace, backend, publisher)
        server.iserver.attribute_service = guard = WriteGuard(site)
        history = await stack.enter_async_context(keeping_history(site, folder, retention_s))
        alarms = await stack.enter_async_context(raising_alarms(site))
        await stack.enter_async_context(started(server, endpoint))
        yield Services(site, guard, gate, history, alarms)


@asynccontextmanager
async def started(server: Server, endpoint: Endpoint) -> AsyncIterator[None]:
    try:
        try:
            await server.start()
        except OSError as error:
            raise endpoint.explain(error) from None
        yield
    finally:
        await _stop(server)


async def bare_server(name: str, uri: str, endpoint: Endpoint) -> Server:
    """A server with the standard nodes only, for anonymous clients."""
    server = Server()
    await _initialise(server, name, uri, endpoint)
    return server


async def _initialise(server: Server, name: str, uri: str, endpoint: Endpoint) -> None:
    internal = server.iserver
    internal.subscription_service = Subscriptions(internal.aspace, internal)
    internal.isession.subscription_service = internal.subscription_service
    server.set_endpoint(endpoint.url)
    server.set_server_name(name)
    server.application_type = ua.ApplicationType.Server
    server.product_uri = NAMESPACE
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    # By default the user "admin", with any password, may rewrite and delete every node.
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    server.allow_remote_admin(False)
    gc.disable()  # the standard nodes are many, and none is garbage: this saves a quarter
    try:
        await server.init()
    finally:
        gc.enable()
    await server.set_application_uri(uri)
    release = version("linetwin")
    await server.set_build_info(
        NAMESPACE, "linetwin", "linetwin", release, release, datetime.now(UTC)
    )


async def _stop(server: Server) -> None:
    internal = server.iserver
    # asyncua would wait up to a second for its clock to tick.
    clock, internal.time_task = internal.time_task, None
    if clock:
        clock.cancel()
        await asyncio.wait([clock])
    await server.stop()
    # It also keeps the tasks of subscribed sessions, in case their clients come back.
    for session in list(internal._external_sessions.values()):
        await session.close_session()
