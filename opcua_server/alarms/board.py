"""The state of every alarm, and what changes it: samples, the server's faults and operators."""

import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

import structlog
from asyncua.ua.status_codes import StatusCodes

from opcua_server.alarms.rule import Trigger
from opcua_server.alarms.table import FAULT_SEVERITY, cell_rules, power_rule
from opcua_server.security.caller import Caller
from opcua_server.written import MAX_TEXT_LENGTH, RefusedError
from twin.plant import Plant
from twin.signals import PLANT, Sample

log = structlog.get_logger()


def new_event_id() -> bytes:
    return uuid.uuid4().bytes


def folder_id(cell: str | None) -> str:
    return f"{cell or 'Server'}.Alarms"


@dataclass(frozen=True)
class Alarm:
    """One alarm at one moment. Each change makes a new one, with a new `event_id`."""

    cell: str | None  # `Plant` for the whole plant; None for a fault of the server itself
    name: str
    source: str | None  # the node id of what is in trouble
    severity: int  # 1 to 1000
    description: str
    message: str
    time: datetime  # of the last change
    active: bool = False
    acknowledged: bool = True
    raised: datetime | None = None
    cleared: datetime | None = None
    comment: str = ""
    user: str = ""  # who last acknowledged it or commented
    commented: datetime | None = None
    event_id: bytes = field(default_factory=new_event_id)

    @property
    def id(self) -> str:
        """Its node id."""
        return f"{folder_id(self.cell)}.{self.name}"

    @property
    def retained(self) -> bool:
        return self.active or not self.acknowledged


class Alarms:
    """`listeners` get each alarm as it changes, and must return at once."""

    def __init__(self, plant: Plant, now: datetime, *, plc: bool) -> None:
        self.listeners: list[Callable[[Alarm], None]] = []
        self._alarms: dict[str, Alarm] = {}
        self._acknowledged: dict[str, bytes] = {}  # the EventId that each was acknowledged with
        self._faults: dict[str, str] = {}
        self._triggers: dict[str, dict[str, Trigger]] = {}  # by the cell's counter, then alarm
        owners = [(c.name, c.name, [*cell_rules(c, plant.control, plc=plc)]) for c in plant.cells]
        owners.append((PLANT, plant.cells[0].name, [power_rule(PLANT)]))
        for owner, counting, rules in owners:
            triggers = self._triggers.setdefault(f"{counting}.Sample", {})
            for rule in rules:
                meaning = rule.description
                alarm = Alarm(owner, rule.name, rule.source, rule.severity, meaning, "", now)
                self._alarms[alarm.id], triggers[alarm.id] = alarm, Trigger(rule, plant.control)

    def all(self) -> tuple[Alarm, ...]:
        return tuple(self._alarms.values())

    def current(self) -> tuple[Alarm, ...]:
        """Those that are active or unacknowledged: the most severe first, then the latest."""
        retained = (alarm for alarm in self._alarms.values() if alarm.retained)
        return tuple(sorted(retained, key=lambda a: (a.severity, a.raised), reverse=True))

    def acknowledge(
        self, alarm_id: str, event_id: bytes, caller: Caller, comment: str = ""
    ) -> None:
        """`event_id` shows which state the operator saw. Raises RefusedError."""
        alarm = self._find(alarm_id, caller)
        if alarm.acknowledged and event_id in (alarm.event_id, self._acknowledged.get(alarm_id)):
            raise RefusedError(StatusCodes.BadConditionBranchAlreadyAcked)
        self._sign(alarm, event_id, caller, comment, "alarm acknowledged", acknowledged=True)
        self._acknowledged[alarm_id] = event_id

    def add_comment(self, alarm_id: str, event_id: bytes, caller: Caller, comment: str) -> None:
        """Raises RefusedError."""
        self._sign(self._find(alarm_id, caller), event_id, caller, comment, "alarm commented")

    def observe(self, changed: Sample, values: Sample, now: datetime) -> None:
        """Judge each cell that has a new sample."""
        for counter, triggers in self._triggers.items():
            if changed.get(counter) is not None:
                for key, trigger in triggers.items():
                    if (finding := trigger.step(values)) is not None:
                        message = finding if isinstance(finding, str) else None
                        self._turn(self._alarms[key], message, now)

    def mirror(self, faults: Mapping[str, str], now: datetime) -> None:
        """Keep one alarm active for each of the server's own faults, by the part at fault."""
        if faults == self._faults:
            return
        for part in self._faults | dict(faults):
            alarm = Alarm(
                None, part, None, FAULT_SEVERITY, f"A fault in the server: {part}", "", now
            )
            alarm, message = self._alarms.get(alarm.id, alarm), faults.get(part)
            if alarm.active != (message is not None):
                self._turn(alarm, message, now)
            elif message != alarm.message:
                self._change(alarm, now, message=message)
        self._faults = dict(faults)

    def _turn(self, alarm: Alarm, message: str | None, now: datetime) -> None:
        if message is None:
            log.info("alarm cleared", alarm=alarm.id)
            self._change(alarm, now, active=False, cleared=now)
            return
        log.warning("alarm raised", alarm=alarm.id, severity=alarm.severity, message=message)
        self._acknowledged.pop(alarm.id, None)
        fresh = replace(alarm, comment="", user="", commented=None, raised=now, cleared=None)
        self._change(fresh, now, active=True, acknowledged=False, message=message)

    def _find(self, alarm_id: str, caller: Caller) -> Alarm:
        if not caller.may_operate:
            raise RefusedError(StatusCodes.BadUserAccessDenied)
        if alarm_id not in self._alarms:
            raise RefusedError(StatusCodes.BadNodeIdInvalid)
        return self._alarms[alarm_id]

    def _sign(
        self, alarm: Alarm, event_id: bytes, caller: Caller, comment: str, act: str, **changes: Any
    ) -> None:
        if event_id != alarm.event_id:
            raise RefusedError(StatusCodes.BadEventIdUnknown)
        if len(comment) > MAX_TEXT_LENGTH:
            raise RefusedError(StatusCodes.BadInvalidArgument)
        # Text that is not UTF-8 arrives with surrogates, which no log or client could take.
        comment, now = comment.encode(errors="replace").decode(), datetime.now(UTC)
        log.info(act, alarm=alarm.id, user=caller.name, comment=comment)
        if comment:
            changes |= {"comment": comment, "commented": now}
        self._change(alarm, now, user=caller.name, **changes)

    def _change(self, alarm: Alarm, now: datetime, **changes: Any) -> None:
        alarm = self._alarms[alarm.id] = replace(
            alarm, time=now, event_id=new_event_id(), **changes
        )
        for listener in self.listeners:
            listener(alarm)
