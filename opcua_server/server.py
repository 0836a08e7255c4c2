"""The OPC UA server: asyncua with its open defaults closed, in front of one backend."""

import asyncio
import gc
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from asyncua import ua
from asyncua.server.server import Server
from asyncua.server.subscription_service import SubscriptionService

from opcua_server.backends.interface import Backend
from opcua_server.endpoint import Endpoint
from opcua_server.guard import Access, WriteGuard
from opcua_server.nodes import add_nodes
from opcua_server.publisher import Publisher
from twin.plant import Plant
from twin.signals import NAMESPACE, signal_table

MIN_PUBLISHING_INTERVAL_MS = 2.0


@asynccontextmanager
async def listening(
    plant: Plant,
    backend: Backend,
    endpoint: Endpoint,
    *,
    insecure: bool = False,
    access: Access = Access.OPERATE,
) -> AsyncIterator[Publisher]:
    """Serve the plant's nodes. They are Bad until `backend.run(publisher.publish)` fills them.

    Raises InputError for an endpoint that may not be used, and RunError for a port in use.
    """
    endpoint.require_private(insecure=insecure)
    server = await bare_server(f"linetwin: {plant.name}", f"{NAMESPACE}:server", endpoint)
    space, signals = server.iserver.aspace, signal_table(plant)
    namespace = await add_nodes(server, signals.values())
    publisher = Publisher(space, signals, namespace)
    await publisher.reset()
    guard = WriteGuard(space, signals, namespace, backend, publisher, access)
    server.iserver.attribute_service = guard
    async with started(server, endpoint):
        yield publisher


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


class _TimedSubscriptions(SubscriptionService):
    """With an interval of 0, asyncua notifies in the middle of a sample. So revise it."""

    async def create_subscription(
        self, params: ua.CreateSubscriptionParameters, *args: Any, **kwargs: Any
    ) -> ua.CreateSubscriptionResult:
        asked_ms = params.RequestedPublishingInterval
        params.RequestedPublishingInterval = ua.Double(max(MIN_PUBLISHING_INTERVAL_MS, asked_ms))
        return await super().create_subscription(params, *args, **kwargs)


async def bare_server(name: str, uri: str, endpoint: Endpoint) -> Server:
    """A server with the standard nodes only, for anonymous clients."""
    server = Server()
    internal = server.iserver
    internal.subscription_service = _TimedSubscriptions(internal.aspace, iserver=internal)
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
    return server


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
