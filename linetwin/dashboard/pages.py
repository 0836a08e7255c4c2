"""The open pages: a WebSocket for each, and the history that fills its trends."""

import asyncio
import json
import math
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from aiohttp import WSMsgType, web

from linetwin.dashboard.description import describe_cell, describe_plant, trend_ids
from linetwin.dashboard.frames import Frames, rounded
from linetwin.dashboard.watch import Watch
from opcua_server.history.recorder import Series
from opcua_server.server import Services
from twin.errors import RunError

MAX_PAGES = 64
MAX_SPAN_S = 86_400
TREND_POINTS = 1500
PING_S = 30.0


class Pages:
    """A page gets a frame only once it has asked for it, so nothing queues for a stalled one."""

    def __init__(self, services: Services, watch: Watch, read_only: str | None) -> None:
        self.open: set[asyncio.BaseTransport] = set()
        self._services, self._watch = services, watch
        self._frames = Frames(services, watch)
        self._site = site = services.site
        self._cells = {cell.name: cell for cell in site.plant.cells}
        self._plant = describe_plant(site.plant, site.signals)
        self._plant |= {"plc": watch.plc, "read_only": read_only}
        self._reading = asyncio.Lock()

    async def live(self, request: web.Request) -> web.StreamResponse:
        """With no `cell`, or an unknown one, the page gets the overview."""
        transport, site = request.transport, self._site
        if transport is None or len(self.open) >= MAX_PAGES:
            raise web.HTTPServiceUnavailable(text=f"{MAX_PAGES} pages are open. Close one.")
        cell = self._cells.get(request.query.get("cell", ""))
        if "cell" not in request.query and len(self._cells) == 1:
            cell = site.plant.cells[0]
        socket = web.WebSocketResponse(heartbeat=PING_S, compress=False, max_msg_size=64)
        self.open.add(transport)
        try:
            await socket.prepare(request)
            with suppress(ConnectionError):
                parts = describe_cell(cell, site.plant.control, site.signals) if cell else None
                await socket.send_json({"plant": self._plant, "cell": parts})
                edition = -1
                while (await socket.receive()).type is WSMsgType.TEXT:
                    await self._watch.newer_than(edition)
                    edition = self._watch.edition
                    await socket.send_str(self._frames.text(cell.name if cell else None))
        finally:
            self.open.discard(transport)
        return socket

    async def trends(self, request: web.Request) -> web.Response:
        try:
            span_s = float(request.query.get("span_s", ""))
        except ValueError:
            span_s = math.nan
        if not 0 < span_s <= MAX_SPAN_S:
            raise web.HTTPBadRequest(text=f"Give span_s, above 0 and at most {MAX_SPAN_S}.")
        name = request.query.get("cell", "")
        if name and name not in self._cells:
            raise web.HTTPNotFound(text="The plant has no such cell.")
        ids = trend_ids(self._cells.get(name), self._site.plant.control)
        # One at a time, so that an OPC UA client's HistoryRead never waits behind many.
        async with self._reading:
            end = datetime.now(UTC)
            start = end - timedelta(seconds=span_s)
            try:
                series = await self._services.history.read(ids, start, end, TREND_POINTS)
            except RunError:  # the History alarm says why
                return web.json_response({"series": None})
            text = await asyncio.to_thread(_as_json, series, end)
        return web.json_response(text=text)

    def drop_all(self) -> None:
        """With no closing handshake, which a stalled page would never answer."""
        for transport in tuple(self.open):
            if isinstance(transport, asyncio.WriteTransport):
                transport.abort()


def _as_json(series: dict[str, Series], end: datetime) -> str:
    columns = {
        key: [each.time_s.tolist(), rounded(tuple(each.values.tolist()))]
        for key, each in series.items()
    }
    return json.dumps({"end": end.timestamp(), "series": columns}, separators=(",", ":"))
