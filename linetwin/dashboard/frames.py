"""What a page is told again and again. Each frame is made on demand, once an edition."""

import json
import math
import time
from collections import defaultdict
from dataclasses import asdict

from linetwin.dashboard.description import Json
from linetwin.dashboard.saving import Saving
from linetwin.dashboard.watch import Watch
from opcua_server.alarms.board import Alarm
from opcua_server.server import Services
from twin.signals import PLANT, Value
from twin.supply import supplies_of

MAX_ALARMS = 50
_SUMMARY = ("Mode", "ActiveMode", "Reason", "Power", "PowerLimit", "Energy", "Controller.SolveTime")


class Frames:
    def __init__(self, services: Services, watch: Watch) -> None:
        self._services, self._watch = services, watch
        plant = services.site.plant
        self._ids: dict[str, list[str]] = defaultdict(list)
        for key, signal in services.site.signals.items():
            self._ids[signal.path[0]].append(key)
        self._stores = {
            cell.name: [s.id for supply in supplies_of(cell, plant.control) for s in supply.stores]
            for cell in plant.cells
        }
        self._made: dict[str | None, str] = {}
        self._edition = -1

    def text(self, cell: str | None) -> str:
        """The frame for a cell's page, or for the overview, as JSON. Null stands for Bad."""
        if self._edition != self._watch.edition:
            self._made, self._edition = {}, self._watch.edition
        if cell not in self._made:
            self._made[cell] = json.dumps(self._frame(cell), separators=(",", ":"))
        return self._made[cell]

    def _frame(self, cell: str | None) -> Json:
        watch, values = self._watch, self._services.site.publisher.values
        alarms = self._services.alarms.current()
        shown = [alarm for alarm in alarms if cell is None or alarm.cell in (cell, PLANT, None)]
        ids = self._ids[PLANT] + (self._ids[cell] if cell else [])
        savings, paced_by = watch.savings.cells, cell or next(iter(self._stores))
        frame: Json = {
            "now": time.time(),
            "time": watch.sample_times.get(paced_by),
            "sample": values[f"{paced_by}.Sample"],
            "period_s": watch.health.period_s,
            "health": asdict(watch.health.verdict(time.monotonic())),
            "values": {key: rounded(values[key]) for key in ids},
            "saving": asdict(savings[cell] if cell else Saving.total(savings.values())),
            "alarms": [_alarm(alarm) for alarm in shown[:MAX_ALARMS]],
            "alarms_here": len(shown),
            "alarms_in_all": len(alarms),
        }
        if cell is None:
            severities: dict[str | None, list[int]] = defaultdict(list)
            for alarm in alarms:
                if alarm.active:
                    severities[alarm.cell].append(alarm.severity)
            frame["cells"] = [
                {leaf: rounded(values[f"{name}.{leaf}"]) for leaf in _SUMMARY}
                | {"readings": [rounded(values[key]) for key in ids], "alarms": severities[name]}
                for name, ids in self._stores.items()
            ]
        return frame


def rounded(value: Value) -> object:
    """Short on the wire, and None for what JSON cannot hold. Distinct levels stay distinct."""
    if isinstance(value, tuple):
        return [rounded(entry) for entry in value]
    if isinstance(value, float):
        return float(f"{value:.9g}") if math.isfinite(value) else None
    return value


def _alarm(alarm: Alarm) -> Json:
    fields = ("id", "cell", "name", "severity", "message", "active", "acknowledged")
    raised = (alarm.raised or alarm.time).timestamp()
    return {key: getattr(alarm, key) for key in fields} | {
        "raised": raised,
        "event": alarm.event_id.hex(),
    }
