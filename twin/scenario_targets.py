"""Finds, in one plant, the machines, supplies, actuators and sensors that events name."""

import fnmatch
import re
from collections import Counter
from dataclasses import dataclass

from twin.errors import InputError
from twin.plant import Plant
from twin.scenario import Event, Kind, Scenario
from twin.supply import supplies_of
from twin.tomlfile import suggest

MAX_EFFECTS = 200_000

# Every other kind acts on a sensor.
_ACTS_ON = {
    Kind.STOP: "machine",
    Kind.RESTART: "machine",
    Kind.PACE: "machine",
    Kind.DEMAND: "machine",
    Kind.LEAK: "supply",
    Kind.DELIVERY: "actuator",
    Kind.UNAVAILABLE: "actuator",
}


@dataclass(frozen=True)
class Effect:
    """One event on one of its targets. `number` counts the file's events from 1."""

    number: int
    event: Event
    cell: str
    target: str
    first_s: float
    seed: int


def effects_of(scenario: Scenario, plant: Plant) -> tuple[Effect, ...]:
    """In the file's order. Raises InputError for an event that does not fit the plant."""
    nodes = _nodes(plant)
    period_s = plant.control.period_s
    effects: list[Effect] = []
    for number, event in enumerate(scenario.events, start=1):
        place = f"scenario {scenario.name!r}: events[{number}]"
        if event.every and event.every < period_s:
            raise InputError(
                f"{place}.every: is {event.every:g} s, less than the plant's period of "
                f"{period_s:g} s. Lengthen it."
            )
        noun = _ACTS_ON.get(event.kind, "sensor")
        cell_of = nodes[noun]
        targets: list[str] = []
        for pattern in event.target:
            found = _matches(pattern, cell_of)
            if not found and not event.optional:
                raise InputError(
                    f"{place}.target: the plant has no {noun} {pattern!r} for kind "
                    f"'{event.kind}' to act on. {_hint(pattern, cell_of)}"
                )
            targets += found
        earlier: Counter[str] = Counter()
        for target in dict.fromkeys(targets):
            cell = cell_of[target]
            first_s = event.at + earlier[cell] * event.stagger
            effects.append(Effect(number, event, cell, target, first_s, scenario.seed))
            earlier[cell] += 1
        if len(effects) > MAX_EFFECTS:
            raise InputError(
                f"{place}: the events so far have more than {MAX_EFFECTS} targets in all. "
                "Repeat events with `every`, or name fewer targets."
            )
    return tuple(effects)


def _nodes(plant: Plant) -> dict[str, dict[str, str]]:
    """For each sort of target, its node ids and their cells."""
    nodes: dict[str, dict[str, str]] = {"machine": {}, "supply": {}, "actuator": {}, "sensor": {}}
    for cell in plant.cells:
        for supply in supplies_of(cell, plant.control):
            nodes["supply"][supply.id] = cell.name
            nodes["actuator"] |= {source.id: cell.name for source in supply.sources}
            nodes["sensor"] |= {store.id: cell.name for store in supply.stores}
        for machine in cell.machines:
            node_id = f"{cell.name}.Machines.{machine.name}"
            nodes["machine"][node_id] = cell.name
            nodes["sensor"][f"{node_id}.CyclePosition"] = cell.name
    return nodes


def _matches(pattern: str, cell_of: dict[str, str]) -> list[str]:
    if pattern in cell_of:
        return [pattern]
    # Only `*` is special: names may hold brackets and question marks.
    fits = re.compile(fnmatch.translate(re.sub(r"([\[?])", r"[\1]", pattern))).match
    return [node_id for node_id in cell_of if fits(node_id)]


def _hint(pattern: str, cell_of: dict[str, str]) -> str:
    if not cell_of:
        return "Remove the event."
    if pattern.startswith("*"):
        return suggest(pattern, [f"*{key.removeprefix(cell)}" for key, cell in cell_of.items()])
    endings = [key for key in cell_of if key.casefold().endswith(f".{pattern.casefold()}")]
    return f"Did you mean {endings[0]!r}?" if endings else suggest(pattern, cell_of)
