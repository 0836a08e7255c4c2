"""Attaches the web server to a running OPC UA server."""

import asyncio
import time
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import structlog
from aiohttp import web

from linetwin.dashboard.access import add_headers, same_site_only
from linetwin.dashboard.address import WebAddress
from linetwin.dashboard.metrics import Metrics
from linetwin.dashboard.operation import Operation
from linetwin.dashboard.pages import Pages
from linetwin.dashboard.watch import Watch
from opcua_server.server import Services

MAX_BODY_BYTES = 4096
STOP_S = 0.2
STATIC = Path(__file__).with_name("static")
# Not left to `mimetypes`, which takes them from the registry on Windows.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}

log = structlog.get_logger()


@dataclass(frozen=True)
class Dashboard:
    url: str
    watch: Watch


@asynccontextmanager
async def showing(
    services: Services, address: WebAddress, read_only: str | None, controlled: Collection[str] = ()
) -> AsyncIterator[Dashboard]:
    """Enter it before the first sample. `read_only` is the reason to refuse every change, if any.

    Raises what `WebAddress.listen` raises.
    """
    watch = Watch(services.site, controlled)
    pages, operation = Pages(services, watch, read_only), Operation(services, read_only)
    app = web.Application(
        middlewares=[same_site_only(loopback=address.is_loopback)], client_max_size=MAX_BODY_BYTES
    )
    app.on_response_prepare.append(add_headers)
    app.add_routes(
        [
            *(web.get(path, partial(_file, file)) for path, file in _files().items()),
            web.get("/api/live", pages.live),
            web.get("/api/trends", pages.trends),
            web.post("/api/write", operation.write),
            web.post("/api/acknowledge", operation.acknowledge),
            web.get("/metrics", Metrics(services, watch, pages).serve),
            web.get("/healthz", partial(_health, watch)),
        ]
    )
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=STOP_S)
    with address.listen() as listener:
        await runner.setup()
        services.site.publisher.listeners.append(watch.observe)
        services.alarms.listeners.append(watch.wake)
        task = asyncio.create_task(_keep(watch, services), name="dashboard")
        try:
            await web.SockSite(runner, listener).start()
            yield Dashboard(replace(address, port=listener.getsockname()[1]).url, watch)
        finally:
            pages.drop_all()
            task.cancel()
            await asyncio.wait([task])
            await runner.cleanup()


async def _keep(watch: Watch, services: Services) -> None:
    try:
        await watch.run()
    except Exception as error:  # control must not end with it
        log.exception("the dashboard has failed")
        services.site.faults["Dashboard"] = f"It has failed ({error!r}). Restart the server."
    finally:
        services.site.publisher.listeners.remove(watch.observe)
        services.alarms.listeners.remove(watch.wake)


def _files() -> dict[str, Path]:
    files = {f"/static/{file.name}": file for file in STATIC.iterdir() if file.suffix in _TYPES}
    # Found without importing plotly, which is slow.
    if (plotly := find_spec("plotly")) and plotly.origin:
        files["/static/plotly.js"] = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    return files | {"/": STATIC / "index.html"}


async def _file(file: Path, _: web.Request) -> web.StreamResponse:
    return web.FileResponse(file, headers={"Content-Type": f"{_TYPES[file.suffix]}; charset=utf-8"})


async def _health(watch: Watch, _: web.Request) -> web.Response:
    verdict = watch.health.verdict(time.monotonic())
    body = {"status": verdict.status, "reason": verdict.reason}
    return web.json_response(body, status=503 if verdict.status == "stalled" else 200)
