"""Addresses are judged as text here; no socket is opened."""

import pytest

from opcua_server.endpoint import Endpoint
from opcua_server.security.policy import policy_for
from twin.errors import InputError


@pytest.mark.parametrize(
    "url",
    [
        *("", "127.0.0.1:4840", "http://127.0.0.1:4840", "opc.tcp://", "opc.tcp://[::1"),
        *("opc.tcp://127.0.0.1:0", "opc.tcp://127.0.0.1:70000", "opc.tcp://127.0.0.1:port"),
        *("opc.tcp://a b:4840", "opc.tcp://a..b:4840", "opc.tcp://admin:secret@127.0.0.1"),
    ],
)
def test_a_bad_address_is_refused_with_an_example(url):
    with pytest.raises(InputError, match=r"--endpoint.*opc\.tcp://127\.0\.0\.1:4840") as refusal:
        Endpoint.parse(url)
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "[::1]"])
def test_loopback_needs_no_flag(host):
    endpoint = Endpoint.parse(f"opc.tcp://{host}/line")
    assert not policy_for(endpoint).secure
    assert endpoint.url == endpoint.local_url == f"opc.tcp://{host}:4840/line"


@pytest.mark.parametrize(("host", "local"), [("0.0.0.0", "127.0.0.1"), ("[::]", "[::1]")])
def test_any_other_address_needs_a_login_or_the_insecure_flag(host, local):
    endpoint = Endpoint.parse(f"opc.tcp://{host}:5000")
    assert policy_for(endpoint).secure
    assert not policy_for(endpoint, insecure=True).secure
    assert endpoint.local_url == f"opc.tcp://{local}:5000"
