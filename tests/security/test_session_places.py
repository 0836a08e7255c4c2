"""Sessions on a loopback server: the places of anonymous clients, and coming back to one."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager

import pytest
import pytest_asyncio
from asyncua import ua
from live_bench import PATIENCE_S, leak_check, until
from security.secured_rig import PASSWORD, certificate, secured

from opcua_server.security.limits import SessionLimits
from opcua_server.security.trust import TrustList
from twin.plantfile import load_plant

pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def server(tmp_path_factory):
    folder, limits = tmp_path_factory.mktemp("data"), SessionLimits(anonymous=2)
    async with leak_check(), secured(load_plant("workshop"), folder, limits=limits) as rig:
        yield rig


async def lost_session(server, user, **options):
    """Subscribes to `Sample` and loses its connection. Returns the server's session."""
    client = await server.client(user, **options)
    await client.connect()
    subscription = await client.create_subscription(10)
    key = ua.NodeId("Cell1.Sample", server.services.site.namespace)
    await subscription.subscribe_data_change(client.get_node(key))
    protocol = client.uaclient.protocol
    session = server.services.site.server.iserver.lookup_external_session(
        protocol.authentication_token
    )
    protocol.transport.abort()
    await until(lambda: session.channel is None)
    await client.disconnect()
    return session


@asynccontextmanager
async def resuming(server, session, user, **options):
    client = await server.client(user, **options)
    await client.connect_sessionless()
    try:
        client.uaclient.protocol.authentication_token = session.auth_token
        client._server_nonce = session.nonce
        await client.activate_session(user, PASSWORD)
        yield client
        await client.close_session()
    finally:
        await client.disconnect_sessionless()


async def test_anonymous_clients_cannot_take_the_places_of_users(server):
    lost = await lost_session(server, None, policy=None)
    async with AsyncExitStack() as stack:
        for _ in range(2):
            await stack.enter_async_context(server.session(None, policy=None))
        assert not lost.is_activated(), "it should have given way to the second"
        assert await server.refusal(None, policy=None) == "BadTooManySessions"
        assert await server.refusal("operator") == await server.refusal("controller") == "Good"
    assert await server.refusal(None, policy=None) == "Good"


async def test_only_its_own_user_and_certificate_resume_a_session_with_its_subscription(server):
    session = await lost_session(server, "operator")
    TrustList(server.folder).trust(certificate("another"))
    for user, options, refusal in (
        ("viewer", {}, ua.uaerrors.BadIdentityChangeNotSupported),
        ("operator", {"own": certificate("another")}, ua.uaerrors.BadSessionIdInvalid),
        ("operator", {"policy": None}, ua.uaerrors.BadSessionIdInvalid),
    ):
        with pytest.raises(refusal):
            async with resuming(server, session, user, **options):
                pass
    await server.clock.step()
    async with resuming(server, session, "operator") as client, asyncio.timeout(PATIENCE_S):
        seen = []
        while server.twin.periods not in seen:
            message = (await client.uaclient.publish([])).Parameters.NotificationMessage
            items = (item for data in message.NotificationData for item in data.MonitoredItems)
            seen += [item.Value.Value.Value for item in items]
        mode = client.get_node(ua.NodeId("Cell1.Mode", server.services.site.namespace))
        await mode.write_value(0)
        assert await mode.read_value() == 0
