"""The OPC UA driver against a server with the habits of real PLCs."""

import asyncio
import ipaddress
import logging
import os
import shutil
import socket
import struct
import time
from datetime import UTC, datetime

import pytest
import pytest_asyncio
from asyncua import Client, ua
from asyncua.crypto.validator import CertificateValidator, CertificateValidatorOptions
from cryptography import x509
from live_bench import SteppedClock, leak_check, running, until
from plc_driving import (
    CLEAN,
    COMMAND,
    DIRTY,
    LOAD,
    LOADED,
    PRESSURE,
    PUMP,
    PUMPING,
    SAMPLE,
    VARIABLES,
    Cable,
    driving,
    reaches,
    reads,
    watch,
)
from plc_opcua_mock import IDS, PASSWORD, URI, MockPlc, refuse
from structlog.testing import capture_logs

from opcua_server.plc.credentials import create_certificate
from opcua_server.plc.driver import LinkState, Outcome

pytestmark = pytest.mark.asyncio(loop_scope="module")
SECURE = {"security": "Basic256Sha256", "plc_certificate": "plc.der"}
LOGIN = SECURE | {"username": "linetwin", "password_env": "TEST_PLC_PASSWORD"}


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def shared_plc(tmp_path_factory):
    async with MockPlc(tmp_path_factory.mktemp("plc")).serving() as plc:
        yield plc


@pytest_asyncio.fixture(loop_scope="module")
async def plc(shared_plc, tmp_path):
    await shared_plc.reset()
    shutil.copy(shared_plc.certificate, tmp_path / "plc.der")
    return shared_plc


async def beat(plc):
    for sample in range(100, 30000):
        await plc.set(SAMPLE, sample)
        await asyncio.sleep(0.02)


async def test_vendor_ids_are_kept_verbatim_and_values_converted(plc, tmp_path):
    async with leak_check(), driving(plc.map(tmp_path)) as driver:
        values = driver.snapshot.values
        assert [values[key] for key in (PRESSURE, CLEAN, DIRTY)] == pytest.approx([6.8, 0.45, 0.4])
        assert [values[key] for key in (LOADED, PUMPING, SAMPLE)] == [1, 120, 17]
    assert plc.habits.writes == []


async def test_writes_are_bare_typed_and_in_order(plc, tmp_path):
    take = "Cell1.Plc.Take"
    path = plc.map(tmp_path, {take: {"node": "i=12"}})  # of a vendor's own type
    async with Cable(plc.port) as cable:
        sent = bytearray()
        path.write_text(path.read_text().replace(str(plc.port), str(cable.port)))
        cable.tap = sent.extend
        async with driving(path) as driver:
            written = await driver.write({PUMP: 140.0, LOAD: 1.0, take: 17, COMMAND: 17})
            assert written.outcome is Outcome.DONE
            await reads(driver, PUMP, 140)
    variants = [item.Value.Value for item in plc.habits.writes]
    assert [(v.VariantType.name, v.Value) for v in variants] == [
        ("Float", 140.0),
        ("Boolean", True),
        ("UInt16", 17),
        ("Int16", 17),
    ]
    # On the wire: no index range, a mask with the value's bit alone, the type Float, the number.
    assert b"\xff\xff\xff\xff\x01\x0a" + struct.pack("<f", 140) in sent


@pytest.mark.parametrize(
    "bad", [{PUMP: 110}, {PUMP: float("nan")}, {COMMAND: 70000}, {LOADED: 1}, {"Cell1.Power": 1}]
)
async def test_one_value_that_does_not_fit_stops_the_whole_write(plc, tmp_path, bad):
    async with driving(plc.map(tmp_path)) as driver:
        assert (await driver.write({LOAD: 1} | bad)).outcome is Outcome.REFUSED
    assert plc.habits.writes == []


@pytest.mark.parametrize(
    ("status", "outcome"), [("BadOutOfRange", Outcome.REFUSED), ("BadTimeout", Outcome.UNKNOWN)]
)
async def test_nothing_follows_a_write_that_failed(plc, tmp_path, status, outcome):
    plc.habits.write_status = status
    async with driving(plc.map(tmp_path)) as driver:
        written = await driver.write({LOAD: 1, COMMAND: 17})
    assert (written.outcome, written.key) == (outcome, LOAD)
    assert status in written.reason
    assert len(plc.habits.writes) == 1


async def test_a_write_that_times_out_is_unknown_and_is_not_repeated(plc, tmp_path):
    plc.habits.applying = asyncio.Event()
    async with driving(plc.map(tmp_path, timeout_s=1.0)) as driver:
        written = await driver.write({PUMP: 100, COMMAND: 17})
        assert (written.outcome, written.key) == (Outcome.UNKNOWN, PUMP)
        assert (await driver.write({COMMAND: 17})).outcome is Outcome.REFUSED
        plc.habits.applying.set()
        await reads(driver, PUMP, 100)  # it was applied after all
        assert driver.snapshot.values[COMMAND] == 0
    assert len(plc.habits.writes) == 1


async def test_a_namespace_that_moves_is_followed_even_within_a_session(plc, tmp_path):
    await plc.set(DIRTY, 500, namespace=3)
    async with driving(plc.map(tmp_path)) as driver:
        await plc.set_namespaces("urn:vendor:other", URI)
        await reads(driver, DIRTY, 0.5)
        await driver.write({COMMAND: 17})
    assert [item.NodeId.NamespaceIndex for item in plc.habits.writes] == [3]


async def test_one_short_session_is_held_and_always_closed(plc, tmp_path):
    plc.habits.max_sessions = 1
    other = Client(plc.url, timeout=60)
    await other.connect()
    async with driving(plc.map(tmp_path), LinkState.DOWN) as driver:
        assert "BadTooManySessions" in driver.link.reason
        await other.disconnect()
        await reaches(driver, LinkState.UP)
        [session] = plc.open_sessions
        assert session.session_timeout <= 10
        await plc.set_namespaces("urn:vendor:other", URI)
        await until(lambda: plc.open_sessions not in ([], [session]))
        await reaches(driver, LinkState.UP)
    await until(lambda: not plc.open_sessions)


async def test_a_subscription_that_dies_in_silence_loses_no_value_and_is_renewed(plc, tmp_path):
    async with driving(plc.map(tmp_path, timeout_s=1.0)) as driver, running(beat(plc)):
        await until(lambda: plc.habits.subscribed == len(IDS))
        for subscription in plc.server.iserver.subscription_service.subscriptions.values():
            subscription.monitored_item_srv.delete_all_monitored_items()
        await plc.set(DIRTY, 500)
        await reads(driver, DIRTY, 0.5)
        await until(lambda: plc.habits.subscribed == 2 * len(IDS))


async def test_a_notification_brings_a_reading(plc, tmp_path, monkeypatch):
    monkeypatch.setattr("opcua_server.plc.opcua_session.QUIET_POLLS", 1e9)
    monkeypatch.setattr("opcua_server.plc.opcua_session.LONGEST_QUIET_S", 1e9)
    async with driving(plc.map(tmp_path)) as driver:
        for sample in (18, 19, 20):
            await plc.set(SAMPLE, sample)
            await reads(driver, SAMPLE, sample)


async def test_a_plc_with_no_subscription_to_spare_is_polled(plc, tmp_path):
    plc.habits.subscriptions = False
    async with driving(plc.map(tmp_path)) as driver:
        await plc.set(SAMPLE, 18)
        await reads(driver, SAMPLE, 18)
    assert len(plc.habits.sessions) == 1


async def test_a_frozen_link_turns_all_bad_and_a_hung_attempt_is_given_up(plc, tmp_path):
    async with Cable(plc.port) as cable:
        link = {"endpoint": f"opc.tcp://127.0.0.1:{cable.port}"}
        async with driving(plc.map(tmp_path, link=link, timeout_s=0.3)) as driver:
            cable.open.clear()
            before = cable.connections
            await reaches(driver, LinkState.DOWN)
            assert set(driver.snapshot.values.values()) == {None}
            await until(lambda: cable.connections >= before + 3)  # a try, a query, another try
            cable.open.set()
            await reaches(driver, LinkState.UP)
            await cable.cut()
            await reaches(driver, LinkState.DOWN)
            await reaches(driver, LinkState.UP)


@pytest.mark.parametrize("year", [1990, 2090])
async def test_steady_values_are_aged_by_our_clock_whatever_the_plcs_says(plc, tmp_path, year):
    clock, stamp = SteppedClock(), datetime(year, 1, 1, tzinfo=UTC)
    async with driving(plc.map(tmp_path), clock=clock) as driver:
        clock.time = 50
        await plc.set(SAMPLE, 18, SourceTimestamp=stamp, ServerTimestamp=stamp)
        await reads(driver, SAMPLE, 18)
        clock.time = 100
        await watch(driver, lambda: driver.snapshot.age_s(100) == 0)
        snapshot = driver.snapshot
    assert snapshot.values[DIRTY] == 0.4
    assert (snapshot.changed_at[DIRTY], snapshot.changed_at[SAMPLE]) == (0, 50)


async def test_the_advertised_address_is_not_used(plc, tmp_path, monkeypatch):
    server = plc.server.iserver
    monkeypatch.setattr(server, "match_discovery_endpoint_url", False)
    monkeypatch.setattr(server, "match_discovery_source_ip", False)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"opc.tcp://127.0.0.1:{deaf.getsockname()[1]}"
        for endpoint in server.endpoints:
            monkeypatch.setattr(endpoint, "EndpointUrl", url)
        offers = await Client(plc.url, timeout=60).connect_and_get_server_endpoints()
        assert {offer.EndpointUrl for offer in offers} == {url}
        async with driving(plc.map(tmp_path, link=SECURE)) as driver:
            assert driver.snapshot.values[SAMPLE] == 17


@pytest.mark.parametrize("advertised", [True, False])
async def test_requests_are_split_to_the_plcs_limit(plc, tmp_path, advertised):
    plc.habits.max_operations = 3
    await plc.advertise_limit(3 if advertised else 0)
    async with driving(plc.map(tmp_path)) as driver:
        assert None not in driver.snapshot.values.values()
        await until(lambda: plc.habits.subscribed == len(IDS))
    assert (plc.habits.too_large == 0) == advertised


@pytest.mark.parametrize("status", ["BadSensorFailure", "UncertainLastUsableValue"])
async def test_only_a_good_and_credible_value_is_passed_on(plc, tmp_path, status):
    async with driving(plc.map(tmp_path)) as driver:
        await plc.set(DIRTY, 410, StatusCode=ua.StatusCode(getattr(ua.StatusCodes, status)))
        await plc.set(CLEAN, 32767)
        await plc.set(PRESSURE, float("nan"))
        await plc.set(PUMPING, 9)
        await reads(driver, PUMPING, None)
        await driver.updated()
        bad = {key for key, value in driver.snapshot.values.items() if value is None}
        assert bad == {DIRTY, CLEAN, PRESSURE, PUMPING}
        await plc.set_namespaces(URI)  # a new session does not take a failed sensor for a bad map
        await until(lambda: len(plc.habits.sessions) == 2)
        await reaches(driver, LinkState.UP)


async def test_a_slow_second_does_not_drop_the_link(plc, tmp_path):
    async with Cable(plc.port) as cable:
        link = {"endpoint": f"opc.tcp://127.0.0.1:{cable.port}"}
        async with driving(plc.map(tmp_path, link=link)) as driver:
            cable.open.clear()
            # The stall is the fault under test: longer than asyncua's probe and its timeout.
            began = time.monotonic()
            await until(lambda: time.monotonic() > began + 2.3)
            cable.open.set()
            await plc.set(SAMPLE, 18)
            await reads(driver, SAMPLE, 18)
        assert cable.connections == 1


async def test_a_wrong_map_lists_every_bad_tag_and_nothing_is_written(plc, tmp_path):
    wrong = {
        PRESSURE: ({"node": "s=Presure"}, "no node s=Presure"),
        CLEAN: ({"node": "s=Text"}, "type String"),
        DIRTY: ({"unit": "m"}, "not credible"),
        LOADED: ({"node": "s=Array"}, "an array"),
        PUMP: ({"node": "s=Small"}, "140 does not fit the type SINT"),
        PUMPING: ({"node": "s=Folder"}, "not a variable"),
        SAMPLE: ({"namespace": "urn:gone"}, f"one of: urn:vendor:server, {URI}"),
        COMMAND: ({"node": "s=Fixed"}, "read only"),
    }
    path = plc.map(tmp_path, {key: change for key, (change, _) in wrong.items()})
    async with driving(path, LinkState.WRONG_MAP) as driver:
        lines = dict(line.strip().split(": ", 1) for line in driver.link.reason.splitlines()[1:])
        assert lines.keys() == wrong.keys()
        for key, (_, words) in wrong.items():
            assert words in lines[key]
        assert (await driver.write({LOAD: 1})).outcome is Outcome.REFUSED
        assert driver.snapshot.values == dict.fromkeys(VARIABLES)
    assert plc.habits.writes == []


async def test_a_tag_that_leaves_the_plc_stops_all_writes_until_it_is_back(plc, tmp_path):
    objects, node = plc.server.nodes.objects, ua.NodeId("Meter", 2)
    meter = await objects.add_variable(node, "Meter", 5.0)
    path = plc.map(tmp_path, {"Cell1.Power": {"node": "s=Meter", "unit": "kW"}})
    async with driving(path) as driver:
        await meter.delete()
        await reaches(driver, LinkState.WRONG_MAP, "Cell1.Power")
        assert (await driver.write({LOAD: 1})).outcome is Outcome.REFUSED
        await objects.add_variable(node, "Meter", 6.0)
        await reads(driver, "Cell1.Power", 6)


async def test_the_client_certificate_lasts_and_names_this_machine(plc, tmp_path):
    options, seen = CertificateValidatorOptions, []
    strict = CertificateValidator(options.EXT_VALIDATION | options.PEER_CLIENT)

    async def validate(certificate, application):
        await strict(certificate, application)
        seen.append(certificate)

    plc.server.set_certificate_validator(validate)
    path = plc.map(tmp_path, link=SECURE | {"client_names": ["edge.example", "192.0.2.7"]})
    for _ in range(2):
        async with driving(path):
            pass
    first, second = seen
    assert first == second
    names = first.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    assert {socket.gethostname(), "edge.example"} <= set(names.get_values_for_type(x509.DNSName))
    addresses = {ipaddress.ip_address(text) for text in ("127.0.0.1", "192.0.2.7")}
    assert addresses <= set(names.get_values_for_type(x509.IPAddress))
    if os.name == "posix":
        assert (tmp_path / "linetwin-client.key").stat().st_mode & 0o077 == 0


async def test_a_plc_that_does_not_trust_us_yet_is_explained(plc, tmp_path):
    async def distrust(*_):
        refuse("BadCertificateUntrusted")

    plc.server.set_certificate_validator(distrust)
    async with driving(plc.map(tmp_path, link=SECURE), LinkState.DOWN) as driver:
        assert "trusted certificates" in driver.link.reason
        plc.server.set_certificate_validator(None)
        await reaches(driver, LinkState.UP)


async def test_a_server_with_another_certificate_gets_no_login(plc, tmp_path, monkeypatch):
    monkeypatch.setenv("TEST_PLC_PASSWORD", PASSWORD)
    create_certificate(tmp_path / "other.der", tmp_path / "other.key", "urn:vendor:server")
    path = plc.map(tmp_path, link=LOGIN | {"plc_certificate": "other.der"}, timeout_s=0.3)
    async with driving(path, LinkState.DOWN) as driver:
        await reaches(driver, LinkState.DOWN, "is not the one in plc_certificate")
    assert plc.habits.logins == []


async def test_a_policy_that_the_plc_lacks_is_not_traded_for_another(plc, tmp_path):
    path = plc.map(tmp_path, link=SECURE | {"security": "Aes256Sha256RsaPss"}, timeout_s=0.3)
    async with driving(path, LinkState.DOWN) as driver:
        await reaches(driver, LinkState.DOWN, "It offers Basic256Sha256 (SignAndEncrypt), none")
    assert plc.habits.sessions == []


async def test_a_password_logs_in_and_reaches_no_log(plc, tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG, logger="asyncua.client")
    monkeypatch.setenv("TEST_PLC_PASSWORD", "wrong horse")
    (tmp_path / "secret").write_text(f"{PASSWORD}\r\n", encoding="utf-8-sig", newline="")
    with capture_logs() as logs:
        async with driving(plc.map(tmp_path, link=LOGIN), LinkState.DOWN) as driver:
            assert "Check username and the password" in driver.link.reason
        link = SECURE | {"username": "linetwin", "password_file": "secret"}
        async with driving(plc.map(tmp_path, link=link)):
            assert plc.habits.logins[-1] == "linetwin"
    assert logs
    assert "horse" not in f"{logs} {caplog.text}"
