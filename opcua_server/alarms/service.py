"""Attaches the alarms and the audit events to a server."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime

import structlog
from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from opcua_server.alarms.board import Alarm, Alarms
from opcua_server.alarms.conditions import Conditions
from opcua_server.alarms.delivery import Delivery
from opcua_server.alarms.events import alarm_event, audit_event, standard
from opcua_server.alarms.methods import bind_methods
from opcua_server.backends.simulated import SimulatedBackend
from opcua_server.site import OperatorWrite, Site
from twin.signals import Sample

FAULT_POLL_S = 1.0  # faults are also looked at with each sample, but samples may stop

log = structlog.get_logger()


@asynccontextmanager
async def raising_alarms(site: Site) -> AsyncIterator[Alarms]:
    """Enter it once the plant's nodes exist. What it yields lists alarms and acknowledges them."""
    plc = not isinstance(site.backend, SimulatedBackend)
    alarms = Alarms(site.plant, datetime.now(UTC), plc=plc)
    announcer = _Announcer(site, alarms)
    await announcer.install()
    site.publisher.listeners.append(announcer.observe)
    site.auditors.append(announcer.audit)
    task = asyncio.create_task(announcer.run(), name="alarms")
    try:
        yield alarms
    finally:
        site.publisher.listeners.remove(announcer.observe)
        site.auditors.remove(announcer.audit)
        task.cancel()
        await asyncio.wait([task])


class _Announcer:
    """Shows each change in the nodes and sends its event, in order, and off the control path."""

    def __init__(self, site: Site, alarms: Alarms) -> None:
        self._site, self._alarms = site, alarms
        self._conditions = Conditions(site.server.iserver, site.namespace)
        self._delivery = Delivery(site.server.iserver)
        self._changes: deque[Alarm] = deque()
        self._news = asyncio.Event()

    async def install(self) -> None:
        space = self._site.server.iserver.aspace
        await self._conditions.install(self._alarms.all())
        self._alarms.listeners.append(self._post)
        bind_methods(space, self._site.namespace, self._alarms, self._flush, self._refresh)
        auditing, now = standard(ObjectIds.Server_Auditing), datetime.now(UTC)
        audited = ua.DataValue(ua.Variant(True), ua.StatusCode(), now, now)  # type: ignore[arg-type]
        await space.write_attribute_value(auditing, AttributeIds.Value, audited)

    def observe(self, changed: Sample, now: datetime) -> None:
        self._alarms.observe(changed, self._site.publisher.values, now)
        self._alarms.mirror(self._site.faults, now)

    async def audit(self, write: OperatorWrite) -> None:
        site = self._site
        uri = site.server.get_application_uri()
        await self._delivery.send(audit_event(write, site.signals[write.node], site.namespace, uri))

    async def run(self) -> None:
        while True:
            self._alarms.mirror(self._site.faults, datetime.now(UTC))
            while self._changes:
                await self._announce(self._changes.popleft())
                await asyncio.sleep(0)  # a flood of alarms must not hold up a controller's answer
            self._news.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(FAULT_POLL_S):
                    await self._news.wait()

    def _post(self, alarm: Alarm) -> None:
        self._changes.append(alarm)
        self._news.set()

    async def _flush(self) -> None:
        while self._changes:
            await self._announce(self._changes.popleft())

    async def _announce(self, alarm: Alarm) -> None:
        try:
            await self._delivery.send(await self._conditions.show(alarm))
        except Exception:  # neither control nor the other alarms may end with it
            log.exception("an alarm could not be announced", alarm=alarm.id)

    async def _refresh(self, subscription: int, item: int | None) -> None:
        await self._flush()
        events = [alarm_event(alarm, self._site.namespace) for alarm in self._alarms.current()]
        await self._delivery.refresh(events, subscription, item)
