"""`/metrics`, in Prometheus's text format. A Bad value is left out."""

import asyncio
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

from aiohttp import web
from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import Metric

from linetwin.dashboard.pages import Pages
from linetwin.dashboard.saving import Saving
from linetwin.dashboard.watch import Watch
from opcua_server.alarms.board import Alarm
from opcua_server.backends.simulated import SimulatedBackend
from opcua_server.server import Services
from twin.handover import Mode
from twin.plant import Plant
from twin.signals import PLANT_LIMIT, PLANT_POWER, Sample
from twin.supply import supplies_of

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
# A name that ends in _total is a counter's.
MEANINGS = {
    "healthy": "1 unless /healthz fails",
    "sample_age_seconds": "Time since the last sample",
    "period_seconds": "Real time from one sample to the next",
    "unanswered_periods_total": "Periods in which some cell in Mpc got no answer in time",
    "violation_seconds_total": "Time for which any tank was outside its limits",
    "dashboard_pages": "Open pages",
    "alarms_active": "Alarms that are active",
    "alarms_unacknowledged": "Alarms that nobody has acknowledged",
    "alarm_severity": "The severity of each active alarm",
    "plant_power_kw": "Mean power of all cells over the last period",
    "plant_power_limit_kw": "The plant's power limit; 0 for none",
    "samples_total": "Periods so far",
    "mode": "1 for the mode that is asked for",
    "active_mode": "1 for the mode that drives",
    "power_kw": "Mean power over the last period",
    "power_limit_kw": "The cell's power limit; 0 for none",
    "energy_kwh_total": "Energy so far",
    "estimated_saving_kwh": "Energy saved against a twin on the switches; an estimate",
    "solve_seconds": "Time that the controller took for its last decision",
    "fallbacks_total": "Decisions that were fallbacks",
    "pressure_bar": "Receiver pressure, gauge",
    "tank_level_meters": "Level in a coolant tank",
    "leak_liters_per_minute": "Estimated flow that no machine explains",
    "actuator_level": "The level in force",
    "actuator_available": "0 while it is out of service",
    "actuator_starts_total": "Starts so far",
    "actuator_running_hours_total": "Time above its first level so far",
}
_OF_CELL = {
    "samples_total": "Sample",
    "power_kw": "Power",
    "power_limit_kw": "PowerLimit",
    "energy_kwh_total": "Energy",
    "fallbacks_total": "Controller.Fallbacks",
}
_OF_ACTUATOR = {
    "actuator_level": "Actual",
    "actuator_available": "Available",
    "actuator_starts_total": "Starts",
    "actuator_running_hours_total": "RunningHours",
}
Row = tuple[str, dict[str, str], object]


@dataclass(frozen=True)
class _Snapshot:
    """A copy of one instant, for a thread to format."""

    plant: Plant
    values: Sample
    totals: dict[str, object]
    alarms: tuple[Alarm, ...]
    savings: dict[str, Saving]

    def collect(self) -> Iterator[Metric]:
        families = {}
        for name, meaning in MEANINGS.items():
            stem = name.removesuffix("_total")
            families[name] = Metric(
                f"linetwin_{stem}", meaning, "gauge" if stem == name else "counter"
            )
        for name, labels, value in self._rows():
            if isinstance(value, int | float):
                families[name].add_sample(f"linetwin_{name}", labels, float(value))
        yield from families.values()
        yield from ProcessCollector(registry=None).collect()

    def _rows(self) -> Iterator[Row]:
        values = self.values
        yield from ((name, {}, value) for name, value in self.totals.items())
        yield "plant_power_kw", {}, values[PLANT_POWER]
        yield "plant_power_limit_kw", {}, values[PLANT_LIMIT]
        yield "alarms_active", {}, sum(alarm.active for alarm in self.alarms)
        yield "alarms_unacknowledged", {}, sum(not alarm.acknowledged for alarm in self.alarms)
        for alarm in (alarm for alarm in self.alarms if alarm.active):
            yield "alarm_severity", {"cell": alarm.cell or "", "alarm": alarm.name}, alarm.severity
        for cell in self.plant.cells:
            root, own, saving = cell.name, {"cell": cell.name}, self.savings[cell.name]
            yield from ((name, own, values[f"{root}.{leaf}"]) for name, leaf in _OF_CELL.items())
            yield "estimated_saving_kwh", own, saving.switches_kwh - saving.plant_kwh
            if isinstance(solve_ms := values[f"{root}.Controller.SolveTime"], float):
                yield "solve_seconds", own, solve_ms / 1000
            for name, leaf in (("mode", "Mode"), ("active_mode", "ActiveMode")):
                if (now := values[f"{root}.{leaf}"]) is not None:
                    yield from ((name, own | {"mode": mode.name}, now == mode) for mode in Mode)
            for supply in supplies_of(cell, self.plant.control):
                within = own | {"supply": supply.name}
                leak = values[f"{root}.Controller.{supply.name}.Leak"]
                yield "leak_liters_per_minute", within, leak
                for store in supply.stores:
                    if supply.medium == "air":
                        yield "pressure_bar", own, values[store.id]
                    else:
                        tank = store.name.removesuffix("Level")
                        yield "tank_level_meters", own | {"tank": tank}, values[store.id]
                for source in supply.sources:
                    labels = within | {"actuator": source.actuator.name}
                    for name, leaf in _OF_ACTUATOR.items():
                        yield name, labels, values[f"{source.id}.{leaf}"]


class Metrics:
    def __init__(self, services: Services, watch: Watch, pages: Pages) -> None:
        self._services, self._watch, self._pages = services, watch, pages
        self._turn = asyncio.Lock()

    async def serve(self, _: web.Request) -> web.Response:
        async with self._turn:
            body = await asyncio.to_thread(generate_latest, self._snapshot())
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE})

    def _snapshot(self) -> _Snapshot:
        site, health, now = self._services.site, self._watch.health, time.monotonic()
        totals: dict[str, object] = {
            "healthy": health.verdict(now).status != "stalled",
            "sample_age_seconds": now - health.sampled_at,
            "period_seconds": health.period_s,
            "dashboard_pages": len(self._pages.open),
        }
        if isinstance(site.backend, SimulatedBackend):
            totals["unanswered_periods_total"] = site.backend.unanswered
            totals["violation_seconds_total"] = site.backend.twin.violation_s
        savings = {name: replace(saving) for name, saving in self._watch.savings.cells.items()}
        alarms = self._services.alarms.current()
        return _Snapshot(site.plant, dict(site.publisher.values), totals, alarms, savings)
