"""The driver for either protocol: a new session for each attempt, checked before it is used."""

import asyncio
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import structlog

from opcua_server.plc.datatypes import DataType, Raw
from opcua_server.plc.driver import Link, LinkState, Outcome, Snapshot, TagValue, Written
from opcua_server.plc.session import Bad, Connector, LinkError, RefusedError, Session, survey
from opcua_server.plc.tagmap import TagMap, printable
from twin.clock import Clock

FIRST_RETRY_S = 0.1
LONGEST_RETRY_S = 5.0
SETTLED_S = 10.0  # a link that drops sooner does not start the back-off anew

log = structlog.get_logger()


def connector_for(tagmap: TagMap) -> Connector:
    """Raises InputError for a password or a certificate that cannot be read."""
    if tagmap.file.modbus:
        from opcua_server.plc import modbus

        return partial(modbus.connect, tagmap)
    from opcua_server.plc import credentials, opcua

    return partial(opcua.connect, tagmap, credentials.load(tagmap))


@dataclass(frozen=True)
class _Checked:
    """A session whose tags all fit the map. There is no other way to write."""

    session: Session
    types: Mapping[str, DataType]
    dropped: asyncio.Future[str] = field(default_factory=asyncio.Future)


class ReconnectingDriver:
    """Fills `Driver`. The clock stamps values; waits are for the network, and in real time."""

    def __init__(self, tagmap: TagMap, connect: Connector, clock: Clock) -> None:
        self._map, self._connect, self._clock = tagmap, connect, clock
        self._checked: _Checked | None = None
        self._proven = False
        self._unbelieved: set[str] = set()
        self._news = asyncio.Event()
        self.link = Link(LinkState.DOWN, "not connected yet")
        keys = tagmap.tags
        self.snapshot = Snapshot(dict.fromkeys(keys), -math.inf, dict.fromkeys(keys, clock.now()))

    async def run(self) -> None:
        wait_s, now = FIRST_RETRY_S, asyncio.get_running_loop().time
        while True:
            began = now()
            try:
                async with self._connect() as session:
                    await self._use(session)
            except LinkError as error:
                self._lose(LinkState.DOWN, printable(str(error)))
            if now() - began > SETTLED_S:
                wait_s = FIRST_RETRY_S
            await asyncio.sleep(wait_s)
            wait_s = min(2 * wait_s, LONGEST_RETRY_S)

    async def updated(self, since: Snapshot | None = None) -> Snapshot:
        since = since or self.snapshot
        while self.snapshot is since:
            await self._news.wait()
        return self.snapshot

    async def write(self, values: Mapping[str, TagValue]) -> Written:
        checked, tags, key = self._checked, self._map.tags, next(iter(values), "")
        if checked is None:
            return Written(Outcome.REFUSED, key, f"no link: {self.link.reason}")
        raws: dict[str, Raw] = {}
        for name, value in values.items():
            try:
                if name not in tags:
                    raise ValueError("is not in the map")
                raws[name] = tags[name].encode(value, checked.types[name])
            except ValueError as error:
                return Written(Outcome.REFUSED, key, f"{name}: {error}")
        try:
            async with asyncio.timeout(self._map.file.timeout_s):
                for key, raw in raws.items():
                    if self._checked is not checked:
                        return Written(Outcome.REFUSED, key, f"no link: {self.link.reason}")
                    await checked.session.write(tags[key], checked.types[key], raw)
        except RefusedError as error:
            return Written(Outcome.REFUSED, key, str(error))
        except (LinkError, TimeoutError) as error:
            reason = f"the write of {key} was not confirmed: {str(error) or 'no answer'}"
            # Nothing more may follow on this connection a write whose fate is open.
            if self._checked is checked:
                self._lose(LinkState.DOWN, reason)
                checked.dropped.set_result(reason)
            return Written(Outcome.UNKNOWN, key, reason)
        return Written(Outcome.DONE)

    async def _use(self, session: Session) -> None:
        """Values turn Bad here, before the time that it takes to close the session."""
        findings = await survey(session, self._map)
        # Until the map has once made sense, an odd value may as well be the wrong variable.
        faults = {
            key: found.fault or found.doubt
            for key, found in findings.items()
            if found.fault or (found.doubt and not self._proven)
        }
        if faults:
            self._lose(LinkState.WRONG_MAP, self._map.complaint(faults))
            return
        self._proven = True
        checked = _Checked(session, {k: f.datatype for k, f in findings.items() if f.datatype})
        reading = asyncio.create_task(self._read(checked))
        reason = "stopped"
        try:
            await asyncio.wait([reading, checked.dropped], return_when=asyncio.FIRST_COMPLETED)
            reason = checked.dropped.result() if checked.dropped.done() else reading.result()
        finally:
            if not checked.dropped.done():
                checked.dropped.set_result(reason)
            reading.cancel()
            self._lose(LinkState.DOWN, reason)
            await asyncio.wait([reading])

    async def _read(self, checked: _Checked) -> str:
        """Returns why it cannot go on."""
        try:
            while True:
                asked_at = self._clock.now()
                raws = await checked.session.read()
                if checked.dropped.done():
                    return checked.dropped.result()
                self._checked = checked
                self._report(Link(LinkState.UP))
                self._publish({key: self._value(key, raw) for key, raw in raws.items()}, asked_at)
                await checked.session.due()
        except LinkError as error:
            return printable(str(error))

    def _value(self, key: str, raw: Raw | Bad) -> TagValue | None:
        try:
            if isinstance(raw, Bad):
                raise ValueError(raw.reason)
            value = self._map.tags[key].decode(raw)
        except ValueError as error:
            if key not in self._unbelieved:
                log.warning("PLC value is Bad", tag=key, reason=str(error))
            self._unbelieved.add(key)
            return None
        self._unbelieved.discard(key)
        return value

    def _lose(self, state: LinkState, reason: str) -> None:
        self._checked = None
        if self._report(Link(state, reason)):
            self._publish({}, -math.inf)

    def _report(self, link: Link) -> bool:
        if link == self.link:
            return False
        self.link = link
        if link.state is LinkState.UP:
            log.info("PLC link is up", tags=len(self._map.tags))
        elif link.reason != "stopped":
            log.warning("PLC link is down", state=link.state.value, reason=link.reason)
        return True

    def _publish(self, read: Mapping[str, TagValue | None], read_at: float) -> None:
        old, now = self.snapshot, self._clock.now()
        values = {key: read.get(key) for key in self._map.tags}
        changed_at = {
            k: old.changed_at[k] if v == old.values[k] else now for k, v in values.items()
        }
        self.snapshot = Snapshot(values, read_at, changed_at)
        self._news.set()
        self._news = asyncio.Event()
