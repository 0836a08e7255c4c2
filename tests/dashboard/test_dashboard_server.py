"""The web server's requests, on one real server whose periods pass when the test says so."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager
from types import SimpleNamespace

import aiohttp
import pytest
import pytest_asyncio
from live_bench import serving, until
from prometheus_client.parser import text_string_to_metric_families

from linetwin.dashboard import health, pages
from linetwin.dashboard.address import WebAddress
from linetwin.dashboard.service import showing
from twin.plantfile import load_plant

pytestmark = pytest.mark.asyncio(loop_scope="module")
ANY_PORT = WebAddress("127.0.0.1", 0)
ODD = '=a"b\\<i>{x}'


@asynccontextmanager
async def visiting(bench, read_only=None):
    async with (
        showing(bench.services, ANY_PORT, read_only) as dashboard,
        aiohttp.ClientSession(dashboard.url) as http,
    ):

        async def post(path, **body):
            async with http.post(path, json=body, headers={"Origin": dashboard.url}) as response:
                return (await response.json())["status"] if response.ok else response.status

        async def status(method, path, **options):
            async with http.request(method, path, **options) as response:
                return response.status

        await bench.step()
        watch, url = dashboard.watch, dashboard.url
        yield SimpleNamespace(
            bench=bench, http=http, post=post, status=status, watch=watch, url=url
        )


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def bench():
    plant = load_plant(copies=2)
    cells = (plant.cells[0], plant.cells[1].model_copy(update={"name": ODD}))
    async with serving(plant.model_copy(update={"cells": cells})) as served:
        yield served


@pytest_asyncio.fixture(loop_scope="module")
async def site(bench):
    async with visiting(bench) as visited:
        yield visited


async def next_frame(page):
    await page.send_str("next")
    return await page.receive_json()


async def test_a_write_gets_the_checks_and_the_audit_of_opc_ua(site):
    audited = []

    async def audit(write):
        audited.append((write.user, write.node, write.new))

    site.bench.site.auditors.append(audit)
    for node, value, status in [
        ("Cell1.Coolant.Pump.Setpoint", 120, "BadInvalidState"),
        ("Cell1.Mode", 1, "Good"),
        ("Cell1.Coolant.Pump.Setpoint", 121, "BadOutOfRange"),
        ("Cell1.Coolant.Pump.Setpoint", "120", "BadTypeMismatch"),
        ("Cell1.Coolant.Pump.Setpoint", 120, "Good"),
        ("Cell1.Air.AddedLeak", float("nan"), "BadOutOfRange"),
        ("Cell1.Air.AddedLeak", 10**400, "BadOutOfRange"),
        ("Cell1.Air.Pressure", 7, "BadNotWritable"),
        ("Cell1.Controller.Heartbeat", 1, "BadUserAccessDenied"),
        ("Cell9.Mode", 1, "BadNodeIdUnknown"),
    ]:
        assert await site.post("/api/write", node=node, value=value) == status, (node, value)
    assert await site.bench.read("Cell1.Coolant.Pump.Setpoint") == 120
    assert audited == [
        ("local dashboard", "Cell1.Mode", 1),
        ("local dashboard", "Cell1.Coolant.Pump.Setpoint", 120),
    ]
    assert await site.post("/api/write", node="Cell1.Mode", value=2) == "Good"


async def test_only_our_own_page_gets_through(site):
    stop = {"node": "Cell1.Machines.Mill.Running", "value": False}
    renamed = {"Host": "other.example", "Origin": "http://other.example"}
    foreign = [{"Origin": origin} for origin in ("null", "http://other.example", f"{site.url}0")]
    for headers in (renamed, *foreign):
        assert await site.status("POST", "/api/write", json=stop, headers=headers) == 403
        with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
            await site.http.ws_connect("/api/live", headers=headers)
    assert await site.status("POST", "/api/write", json=stop) == 403
    assert await site.bench.read(stop["node"]) is True
    for host, status in [("localhost:1", 200), ("[::1]", 200), ("127.0.0.1.example", 403)]:
        assert await site.status("GET", "/metrics", headers={"Host": host}) == status
    async with site.http.get("/") as response:
        policy = response.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy


async def test_a_malformed_request_is_refused(site):
    headers = {"Origin": site.url, "Content-Type": "application/json"}
    for body in (b"", b"[]", b"\xff", b"[" * 4000, b'{"node": 1}'):
        assert await site.status("POST", "/api/write", data=body, headers=headers) == 400
    assert await site.status("POST", "/api/write", data=b" " * 5000, headers=headers) == 413
    assert await site.status("POST", "/api/write", data="{}", headers={"Origin": site.url}) == 415
    assert await site.post("/api/acknowledge", alarm="x", event="no hex") == 400
    for query in ("", "span_s=nan", "span_s=0", "span_s=1e9"):
        assert await site.status("GET", f"/api/trends?{query}") == 400
    assert await site.status("GET", "/api/trends?span_s=1&cell=Cell9") == 404


async def test_a_read_only_dashboard_changes_nothing(bench):
    async with visiting(bench, "it shows a PLC") as site:
        assert await site.post("/api/write", node="Cell1.Mode", value=0) == 403
        assert await site.post("/api/acknowledge", alarm="x", event="00") == 403
    assert await bench.read("Cell1.Mode") != 0


async def test_trends_come_from_the_history(site):
    pressures = []
    for _ in range(3):
        await site.bench.step()
        pressures.append(await site.bench.read("Cell1.Air.Pressure"))
    async with site.http.get("/api/trends?cell=Cell1&span_s=600") as response:
        _, values = (await response.json())["series"]["Cell1.Air.Pressure"]
    assert values[-3:] == pytest.approx(pressures)


async def test_a_stalled_page_is_skipped_and_an_overview_gets_summaries(site):
    async with (
        site.http.ws_connect("/api/live?cell=Cell1") as stalled,
        site.http.ws_connect("/api/live") as overview,
    ):
        for page in (stalled, overview):
            await page.receive_json()
        first = await next_frame(stalled)
        for _ in range(3):
            await site.bench.step()
            frame = await next_frame(overview)
        # Anything queued for it would arrive before the present sample does.
        assert (await next_frame(stalled))["sample"] == first["sample"] + 3
    assert frame["values"].keys() == {"Plant.Power", "Plant.PowerLimit"}
    assert frame["cells"][1]["Power"] == pytest.approx(await site.bench.read(f"{ODD}.Power"))


async def test_pages_are_limited_and_a_closed_one_frees_its_place(site, monkeypatch):
    monkeypatch.setattr(pages, "MAX_PAGES", 2)
    async with AsyncExitStack() as stack:
        for _ in range(2):
            await stack.enter_async_context(site.http.ws_connect("/api/live"))
        with pytest.raises(aiohttp.WSServerHandshakeError, match="503"):
            await site.http.ws_connect("/api/live")
    await site.watch.newer_than(site.watch.edition)
    async with site.http.ws_connect("/api/live") as page:
        assert "plant" in await page.receive_json()


async def test_metrics_agree_with_opc_ua_and_leave_bad_values_out(site):
    async with site.http.get("/metrics") as response:
        families = list(text_string_to_metric_families(await response.text()))
    odd = {
        sample.name: sample.value
        for family in families
        for sample in family.samples
        if sample.labels == {"cell": ODD}
    }
    assert odd["linetwin_pressure_bar"] == await site.bench.read(f"{ODD}.Air.Pressure")
    assert odd["linetwin_energy_kwh_total"] == await site.bench.read(f"{ODD}.Energy")
    assert "linetwin_solve_seconds" not in odd


async def test_healthz_fails_while_no_sample_comes(site, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(health, "MIN_PATIENCE_S", 0.05)
        patch.setattr(health, "PATIENCE_PERIODS", 0)
        async with asyncio.timeout(30):
            while await site.status("GET", "/healthz") != 503:
                await site.watch.newer_than(site.watch.edition)
    sampled_at = site.watch.health.sampled_at
    await site.bench.step()
    await until(lambda: site.watch.health.sampled_at > sampled_at)
    assert await site.status("GET", "/healthz") == 200
