"""Plays a scenario's events on a twin, and on what its sensors report."""

import heapq
import random
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from twin.scenario import ENDS, FAULTS, Event, Kind
from twin.scenario_targets import Effect
from twin.signals import Sample, Value
from twin.simulator import Twin

_END, _BEGIN = 0, 1  # in one period, what ends comes before what begins


@dataclass
class _Sensor:
    """What stands between a true value and its reading."""

    noise: random.Random
    sigma: float = 0.0
    fault: Event | None = None
    held: float | None = None  # the reading at which it froze

    def read(self, true: Value) -> Value:
        if not isinstance(true, float):
            return true
        reading = true + self.noise.gauss(0.0, self.sigma) if self.sigma else true
        if self.fault is None:
            return reading
        match self.fault.kind:
            case Kind.FROZEN:
                self.held = reading if self.held is None else self.held
                return self.held
            case Kind.OFFSET:
                return reading + self.fault.amount
            case Kind.FIXED:
                return self.fault.amount
            case _:
                return None


class Player:
    """Where events overlap on a target, leaks add up; of any other kind the latest holds.

    Effects on cells that the twin lacks are left out.
    """

    def __init__(self, effects: Iterable[Effect], twin: Twin) -> None:
        self._twin = twin
        self._control = twin.plant.control
        self._effects = [effect for effect in effects if effect.cell in twin.cells]
        # (period, end or begin, index of the effect, repeats so far)
        self._agenda = sorted(
            (self._control.periods(effect.first_s), _BEGIN, index, 0)
            for index, effect in enumerate(self._effects)
        )
        self._in_force: dict[str, dict[int, Event]] = {}  # by target, the oldest first
        self._sensors: dict[str, _Sensor] = {}

    def play(self, period: int) -> None:
        """Set the twin up for the period that begins. Call it for each period, in order."""
        while self._agenda and self._agenda[0][0] <= period:
            _, step, index, repeats = heapq.heappop(self._agenda)
            effect = self._effects[index]
            in_force = self._in_force.setdefault(effect.target, {})
            in_force.pop(index, None)
            if step == _BEGIN:
                self._schedule(index, repeats, period)
                if ended := ENDS.get(effect.event.kind):
                    for key in [key for key, event in in_force.items() if event.kind in ended]:
                        del in_force[key]
                else:
                    in_force[index] = effect.event
            self._apply(effect, list(in_force.values()))

    def measure(self, sample: Sample) -> Sample:
        """The sample as the controller's sensors report it. Call it once a period."""
        if not self._sensors:
            return sample
        return {**sample, **{key: s.read(sample[key]) for key, s in self._sensors.items()}}

    def _schedule(self, index: int, repeats: int, period: int) -> None:
        """Note the end and the next repeat of an effect that begins."""
        effect, periods = self._effects[index], self._control.periods
        event = effect.event
        began_s = effect.first_s + repeats * (event.every or 0.0)
        if event.duration:
            end = max(period + 1, periods(began_s + event.duration))
            heapq.heappush(self._agenda, (end, _END, index, repeats))
        if event.every and repeats + 1 != event.times:
            again = max(period + 1, periods(began_s + event.every))
            heapq.heappush(self._agenda, (again, _BEGIN, index, repeats + 1))

    def _apply(self, effect: Effect, events: list[Event]) -> None:
        cell, target = self._twin.cells[effect.cell], effect.target
        if tool := cell.machines.get(target):
            tool.running = _latest(events, {Kind.STOP}) is None
            tool.pace = _amount(events, Kind.PACE, 1.0)
            for medium in tool.demand_factor:
                on_medium = [event for event in events if event.medium in (None, medium)]
                tool.demand_factor[medium] = _amount(on_medium, Kind.DEMAND, 1.0)
        elif drive := cell.drives.get(target):
            drive.delivery_factor = _amount(events, Kind.DELIVERY, 1.0)
            drive.available = _latest(events, {Kind.UNAVAILABLE}) is None
        elif effect.event.kind is Kind.LEAK:
            physics = next(physics for physics in cell.supplies if physics.supply.id == target)
            new_l_min = sum(event.amount for event in events)
            physics.leak_l_min = physics.supply.stores[0].leak_l_min + new_l_min
        else:
            if target not in self._sensors:
                # A stream of its own, so that one sensor's noise does not depend on the others.
                self._sensors[target] = _Sensor(random.Random(f"{effect.seed} {target}"))
            sensor, fault = self._sensors[target], _latest(events, FAULTS)
            sensor.sigma = _amount(events, Kind.NOISE, 0.0)
            if fault is not sensor.fault:
                sensor.fault, sensor.held = fault, None


def _latest(events: list[Event], kinds: Collection[Kind]) -> Event | None:
    return next((event for event in reversed(events) if event.kind in kinds), None)


def _amount(events: list[Event], kind: Kind, normal: float) -> float:
    event = _latest(events, {kind})
    return normal if event is None else event.amount
