"""Where the dashboard listens, when it may write, and when the loop counts as stalled."""

import socket
from dataclasses import replace

import pytest
from live_bench import free_url

from linetwin.dashboard.address import WebAddress
from linetwin.dashboard.health import Health
from linetwin.live.settings import check_settings
from opcua_server.endpoint import Endpoint
from opcua_server.security.policy import SECURE
from twin.errors import InputError
from twin.plantfile import load_plant


def test_only_the_open_twin_on_loopback_may_be_operated(tmp_path):
    unset = dict.fromkeys(("advertise", "duration", "trace", "map_path"))
    unset |= dict.fromkeys(("secure", "insecure", "anonymous_control"), False)
    given = {"url": free_url(), "data_dir": tmp_path, "retention": "1h", "speed": 1}
    settings = check_settings(load_plant(), web=WebAddress("127.0.0.1", 0), **given, **unset)
    assert settings.web_read_only is None
    for change, reason in [
        ({"tagmap": object()}, "PLC"),
        ({"policy": SECURE}, "login"),
        ({"web": WebAddress("0.0.0.0", 0)}, "network"),
        ({"endpoint": Endpoint("0.0.0.0", 4840)}, "network"),
        ({"advertised": Endpoint("hall.example", 4840)}, "network"),
    ]:
        assert reason in replace(settings, **change).web_read_only


@pytest.mark.parametrize(
    ("host", "port", "option"),
    [("127.0.0.1", -1, "port"), ("127.0.0.1", 65536, "port"), ("", 0, "host"), ("a b", 0, "host")],
)
def test_a_bad_address_names_its_option(host, port, option):
    with pytest.raises(InputError, match=f"--web-{option}"):
        WebAddress(host, port).listen()


async def test_a_web_port_in_use_is_one_line_and_no_web_needs_none(processes):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        options = (f"--web-port={port}", "--speed=100", "--duration=1s")
        refused = processes.start("serve", f"--endpoint={free_url()}", *options)
        assert await refused.exit_status() == 1
        without = processes.start("serve", f"--endpoint={free_url()}", *options, "--no-web")
        assert await without.exit_status() == 0
    [line] = refused.stderr.splitlines()
    assert f"port {port} of 127.0.0.1, for the dashboard, is in use" in line
    assert "http" not in without.stdout


def test_health_follows_the_samples_the_plc_and_our_own_controller():
    health = Health(0, period_s=2, controlled=["Cell1"])
    assert (health.verdict(50).status, health.verdict(70).status) == ("starting", "stalled")
    health.answered(50, ["Cell1"])
    assert health.verdict(56).status == "ok"
    assert health.verdict(57).reason == "no sample for 7 s"
    health.sampled(58, in_sight=False)
    assert health.verdict(58).reason == "nothing from the PLC for 8 s"
    health.sampled(60, in_sight=True)
    health.answered(60, ["Cell2"])
    assert health.verdict(60).reason == "no answer from the controller for 10 s"
    health.answered(61, ["Cell1"])
    assert health.verdict(61).status == "ok"


def test_a_server_without_its_own_controller_needs_no_answers():
    health = Health(0, period_s=1)
    health.sampled(100, in_sight=True)
    assert health.verdict(101).status == "ok"
