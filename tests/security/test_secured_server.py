"""The rules of a plant network, on a loopback port that is advertised under another name."""

import asyncio
import shutil
import threading
import time
from contextlib import AsyncExitStack

import pytest
import pytest_asyncio
from asyncua import ua
from asyncua.crypto import security_policies as policies
from cryptography import x509
from live_bench import PATIENCE_S, leak_check, until
from security.secured_rig import PASSWORD, certificate, refusal_of, secured
from structlog.testing import capture_logs

from controller.live.link import LinkError, connect
from controller.live.login import Login
from opcua_server.endpoint import Endpoint
from opcua_server.security import gate, limits, sessions
from opcua_server.security.caller import Role
from opcua_server.security.certificates import own_identity, thumbprint
from opcua_server.security.throttle import FIRST_DELAY_S, FREE_FAILURES
from opcua_server.security.trust import TrustList
from opcua_server.security.users import Users
from twin.errors import InputError
from twin.plantfile import load_plant, with_copies

pytestmark = pytest.mark.asyncio(loop_scope="module")

PLANT = with_copies(load_plant("workshop"), 6)
ADVERTISED = "opc.tcp://line.example:14840"  # only ever compared, never connected to
DENIED = "BadUserAccessDenied"
Ids = ua.ObjectIds


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def server(tmp_path_factory):
    options = {
        "advertised": Endpoint.parse(ADVERTISED),
        "limits": limits.SessionLimits(users=3, controllers=2, waiting=4),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sessions, "REVIEW_S", 0.05)
        async with leak_check(), secured(PLANT, tmp_path_factory.mktemp("data"), **options) as rig:
            yield rig


def trusted(server, name):
    """A client of its own, whose failed logins slow no other test."""
    TrustList(server.folder).trust(certificate(name))
    return certificate(name)


async def test_it_offers_encrypted_logins_only_at_the_address_in_its_certificate(server):
    client = await server.client(None, policy=None)
    endpoints = await client.connect_and_get_server_endpoints()
    offered = {(e.SecurityPolicyUri.split("#")[1], e.SecurityMode.name) for e in endpoints}
    assert offered == {(p, "SignAndEncrypt") for p in ("Basic256Sha256", "Aes256_Sha256_RsaPss")}
    for endpoint in endpoints:
        assert [endpoint.EndpointUrl] == endpoint.Server.DiscoveryUrls == [ADVERTISED]
        assert [token.TokenType.name for token in endpoint.UserIdentityTokens] == ["UserName"]
        extensions = x509.load_der_x509_certificate(endpoint.ServerCertificate).extensions
        names = {
            n.value for n in extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        }
        assert {"line.example", endpoint.Server.ApplicationUri} <= names


@pytest.mark.parametrize(
    "policy", [policies.SecurityPolicyBasic256Sha256, policies.SecurityPolicyAes256Sha256RsaPss]
)
async def test_a_user_reads_over_either_policy_and_a_renewed_channel(server, policy):
    async with server.session("viewer", policy=policy) as bench:
        await bench.client.open_secure_channel(renew=True)
        bench.client.uaclient.revolve_security_token()
        assert await bench.read("Cell1.Air.Pressure") == server.twin.read()["Cell1.Air.Pressure"]


async def test_an_unencrypted_channel_gets_no_session(server):
    for user in (None, "operator"):
        assert await server.refusal(user, policy=None) == "BadSecurityModeRejected"


async def test_a_channel_that_is_only_signed_is_refused(server):
    assert (
        await server.refusal("viewer", mode=ua.MessageSecurityMode.Sign)
        == "BadSecurityChecksFailed"
    )


async def test_a_short_key_is_refused(server):
    own = certificate("short", bits=1024)
    assert await server.refusal("viewer", own=own, bits=1024) == "BadCertificatePolicyCheckFailed"


async def test_a_large_request_before_the_login_is_refused(server):
    client = await server.client("viewer")
    client.name = "x" * limits.MAX_HANDSHAKE_BYTES
    assert await refusal_of(client) == "BadRequestTooLarge"


async def test_an_encrypted_session_cannot_move_to_an_unencrypted_channel(server):
    async with server.session("operator") as bench:
        plain = await server.client(None, policy=None)
        await plain.connect_sessionless()
        token = bench.client.uaclient.protocol.authentication_token
        plain.uaclient.protocol.authentication_token = token
        with pytest.raises(ua.uaerrors.BadSecurityModeRejected):
            await plain.activate_session("operator", PASSWORD)
        with pytest.raises(ua.uaerrors.BadSessionIdInvalid):
            await plain.uaclient.protocol.send_request(ua.ReadRequest())
        await plain.disconnect_sessionless()
        assert await bench.status("Cell1.Sample") == "Good"


async def test_a_trusted_client_needs_a_login_and_the_uri_of_its_certificate(server):
    assert await server.refusal(None) == "BadIdentityTokenRejected"
    client = await server.client("viewer")
    client.application_uri = "urn:example:another"
    assert await refusal_of(client) == "BadCertificateUriInvalid"


async def test_an_untrusted_certificate_is_kept_until_someone_trusts_it(server):
    own, trust_list = certificate("newcomer"), TrustList(server.folder)
    assert await server.refusal("viewer", own=own) == "BadCertificateUntrusted"
    trust_list.trust(trust_list.find(thumbprint(own)[:8]))
    assert await server.refusal("viewer", own=own) == "Good"


@pytest.mark.parametrize("days", [(-9, -1), (1, 9)])
async def test_a_certificate_outside_its_dates_is_refused_though_trusted(server, days):
    own = certificate("dated", *days)
    (server.folder / "trusted" / "dated.der").write_bytes(own)
    assert await server.refusal("viewer", own=own) == "BadCertificateTimeInvalid"


async def test_wrong_passwords_are_refused_and_slowed_for_that_client_only(server):
    own = trusted(server, "forgetful")
    with capture_logs() as log:
        for user, password in (("operator", "wrong password"), (PASSWORD, "admin")):
            assert await server.refusal(user, password, own=own) == DENIED
        assert FREE_FAILURES == 2
        began = time.monotonic()
        assert await server.refusal("operator", "", own=own) == DENIED
        assert await server.refusal("operator", own=own) == "Good"
    assert time.monotonic() - began >= FIRST_DELAY_S
    assert sum(entry["event"] == "login failed" for entry in log) == 3
    assert "password" not in repr(log)
    assert await server.refusal("operator") == "Good"


async def test_others_are_served_while_a_password_is_hashed(server, monkeypatch):
    hashing, release = threading.Event(), threading.Event()

    def held(account, password, matches=gate.matches):
        hashing.set()
        return release.wait(PATIENCE_S) and matches(account, password)

    async with server.session("viewer") as bench:
        monkeypatch.setattr(gate, "matches", held)
        login = asyncio.create_task(server.refusal("operator"))
        await until(hashing.is_set)
        assert await bench.status("Cell1.Sample") == "Good"
        release.set()
        assert await login == "Good"


@pytest.mark.parametrize("change", ["password", "user", "certificate"])
async def test_open_sessions_follow_changes_of_users_and_certificates(server, change):
    users, name, own = Users(server.folder), f"loses-{change}", trusted(server, change)
    users.add(name, Role.OPERATOR, PASSWORD)
    async with server.session(name, own=own) as bench:
        [session] = server.services.site.server.iserver._external_sessions.values()
        assert await bench.write({"Cell5.Mode": 1}) == ["Good"]
        users.set_role(name, Role.VIEWER)
        await until(lambda: not session.login.caller.may_operate)
        assert await bench.write({"Cell5.Mode": 1}) == [DENIED]
        if change == "password":
            users.set_password(name, "another password")
        elif change == "user":
            users.remove(name)
        else:
            TrustList(server.folder).remove(own)
        await until(lambda: not session.login)
        with pytest.raises((ConnectionError, ua.UaError)):
            await bench.read("Cell1.Sample")


async def test_a_damaged_users_file_leaves_the_last_good_one_in_force(server, tmp_path):
    path = Users(server.folder).path
    assert await server.refusal("viewer") == "Good"
    shutil.copy(path, tmp_path)
    path.write_text("{")
    try:
        assert await server.refusal("viewer") == "Good"
    finally:
        shutil.copy(tmp_path / path.name, path)


async def test_a_subscription_belongs_to_its_session(server):
    async with server.session("controller") as owner, server.session("operator") as other:
        number = (await owner.client.create_subscription(1000)).subscription_id
        service = other.client.uaclient
        [deleted] = await service.delete_subscriptions([number])
        [taken] = await service.transfer_subscriptions(ua.TransferSubscriptionsParameters([number]))
        assert (deleted.name, taken.StatusCode.name) == ("BadSubscriptionIdInvalid", DENIED)
        assert (await owner.client.uaclient.delete_subscriptions([number]))[0].is_good()


async def test_users_cannot_take_the_sessions_of_controllers(server):
    async with AsyncExitStack() as stack:
        for _ in range(3):
            await stack.enter_async_context(server.session("viewer"))
        assert await server.refusal("operator") == "BadTooManySessions"
        assert await server.refusal("controller") == "Good"
    assert await server.refusal("operator") == "Good"


async def test_idle_connections_give_way_to_a_controller(server):
    port = Endpoint.parse(server.url).port
    idle = [await asyncio.open_connection("127.0.0.1", port) for _ in range(4)]
    assert await server.refusal("controller") == "Good"
    reply = await idle[0][0].read()
    assert int.from_bytes(reply[8:12], "little") == ua.StatusCodes.BadTcpServerTooBusy
    for _, writer in idle:
        writer.close()


async def test_the_stated_number_of_nodes_is_read_and_one_more_is_refused(server):
    async with server.session("viewer") as bench:
        stated = Ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead
        nodes = [bench.node("Cell1.Sample").nodeid] * await bench.client.get_node(
            stated
        ).read_value()
        read = bench.client.uaclient.read_attributes
        assert len(await read(nodes, ua.AttributeIds.Value)) == len(nodes)
        with pytest.raises(ua.uaerrors.BadTooManyOperations):
            await read([*nodes, nodes[0]], ua.AttributeIds.Value)


async def test_a_message_above_the_limit_is_refused(server):
    async with server.session("operator") as bench:
        assert await bench.write({"Cell6.Mode": "x" * 2**20}) == ["BadTypeMismatch"]
        with pytest.raises(ua.uaerrors.BadRequestTooLarge):
            await bench.write({"Cell6.Mode": "x" * limits.MAX_MESSAGE_BYTES})
    reader, writer = await asyncio.open_connection("127.0.0.1", Endpoint.parse(server.url).port)
    writer.write(b"HELF" + (limits.MAX_CHUNK_BYTES + 1).to_bytes(4, "little"))
    reply = await reader.read()
    writer.close()
    assert int.from_bytes(reply[8:12], "little") == ua.StatusCodes.BadTcpMessageTooLarge


async def test_the_controller_says_what_stands_in_its_way(server, tmp_path):
    own = own_identity(tmp_path, "controller")
    mark, pinned = thumbprint(own.certificate), own_identity(server.folder, "server").certificate

    async def answer(user, password=PASSWORD, expected=pinned):
        login = user and Login(user, password, own.uri, mark, own.certificate, own.key, expected)
        async with connect(server.url, lambda: None, login) as link:
            key = "Cell6.Controller.Heartbeat"
            return (await link.write({key: ua.DataValue(server.twin.periods)}))[key].name

    with pytest.raises(InputError, match="requires encryption and a login"):
        await answer(None)
    with pytest.raises(LinkError, match="--server-certificate"):
        await answer("controller", expected=certificate("another server"))
    with pytest.raises(LinkError, match=f"linetwin certificates trust {mark}"):
        await answer("controller")
    TrustList(server.folder).trust(own.certificate)
    with pytest.raises(InputError, match="name and password"):
        await answer("controller", "wrong password")
    with pytest.raises(InputError, match="does not let this login control"):
        await answer("operator")
    assert await answer("controller") == "Good"
