"""Forecasts a cell's electric power, for a limit on it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from controller.estimation.machines import MachineTracker, number
from twin.cycle import Floats, Profile
from twin.equipment import Consumer
from twin.plant import Control
from twin.power import PowerModel
from twin.rating import actuator_peak_kw, machine_peak_kw
from twin.signals import Sample
from twin.supply import Source, Supply

LEAST_MARGIN_KW = 0.01
_FORGETTING_S = 300.0
_WARM_UP_PERIODS = 10
# A meter beyond this times the rated peak is faulty. One such reading would be an hour's margin.
_CREDIBLE_TIMES_PEAK, _LEAST_PEAK_KW = 10, 1.0


@lru_cache(maxsize=512)
def _impulse(consumer: Consumer, step_s: float) -> Floats:
    return PowerModel.of(consumer, step_s).impulse()


class _Lag:
    """One consumer's power model, and as much of its past static power as still matters."""

    def __init__(self, consumer: Consumer, control: Control) -> None:
        plain = Consumer(
            name="any", power_lag_s=consumer.power_lag_s, power_model=consumer.power_model
        )
        self._impulse, self._steps = _impulse(plain, control.step_s), control.steps
        self._past_kw: Floats | None = None
        pulse = np.zeros(control.horizon * control.steps)
        pulse[: control.steps] = 1
        self.response = self._means(np.convolve(pulse, self._impulse)[: len(pulse)])

    def forget(self) -> None:
        self._past_kw = None

    def follow(self, static_kw: Floats) -> Floats:
        """Each period's mean power for this static power by step. The first period becomes past."""
        memory = len(self._impulse) - 1
        past_kw = np.full(memory, static_kw[0]) if self._past_kw is None else self._past_kw
        whole_kw = np.concatenate((past_kw, static_kw))
        self._past_kw = whole_kw[self._steps : self._steps + memory]
        return self._means(np.convolve(whole_kw, self._impulse, "valid"))

    def _means(self, by_step: Floats) -> Floats:
        means: Floats = by_step.reshape(-1, self._steps).mean(axis=1)
        return means


class PowerForecast:
    """Call `update` with each sample. Forecasts have a value for each period of the plan."""

    def __init__(
        self,
        cell: str,
        supplies: Sequence[Supply],
        machines: Sequence[MachineTracker],
        control: Control,
    ) -> None:
        self._power_id, self._control = f"{cell}.Power", control
        self._machines = [
            (tracker, Profile.of_power(tracker.machine), _Lag(tracker.machine, control))
            for tracker in machines
        ]
        self._actuators = [
            (supply, source, _Lag(source.actuator, control))
            for supply in supplies
            for source in supply.sources
        ]
        self.responses = [
            np.array([lag.response for own, _, lag in self._actuators if own is supply])
            for supply in supplies
        ]
        self._times_s = np.arange((1 + control.horizon) * control.steps + 1) * control.step_s
        peak_kw = sum(actuator_peak_kw(supply, source) for supply, source, _ in self._actuators)
        peak_kw += sum(machine_peak_kw(tracker.machine) for tracker in machines)
        self._credible_kw = _CREDIBLE_TIMES_PEAK * max(peak_kw, _LEAST_PEAK_KW)
        self._known = 0  # samples in a row
        self._due_kw = self._error_kw = 0.0
        self.unplanned_kw = np.zeros(control.horizon)  # machines, lags and the margin
        self.present_kw = self.highest_kw = 0.0  # the actuators' static power: now, and at most

    def update(self, sample: Sample, *, follows: bool, believed: bool) -> None:
        """The machine trackers must have seen `sample` already. `believed` is of its pressure."""
        self._known = self._known + 1 if follows else 0
        self._learn(number(sample.get(self._power_id)))
        total_kw = np.zeros(1 + self._control.horizon)
        self.present_kw = self.highest_kw = 0.0
        for tracker, profile, lag in self._machines:
            if not follows:
                lag.forget()
            total_kw += lag.follow(self._machine_kw(tracker, profile))
        for supply, source, lag in self._actuators:
            if not follows:
                lag.forget()
            static_kw = np.zeros(len(self._times_s) - 1)
            static_kw[: self._control.steps] = self._actuator_kw(supply, source, sample, believed)
            total_kw += lag.follow(static_kw)
        self._due_kw = float(total_kw[0])
        self.unplanned_kw = total_kw[1:] + LEAST_MARGIN_KW + self._error_kw

    def _learn(self, measured_kw: float | None) -> None:
        """Keep the most by which the meter has lately been above the forecast."""
        self._error_kw *= max(0.0, 1 - self._control.period_s / _FORGETTING_S)
        if any(tracker.surprised for tracker, _, _ in self._machines):
            self._known = 0  # the lags hold a past that did not happen
        if measured_kw is None or measured_kw > self._credible_kw:
            return
        if self._known >= _WARM_UP_PERIODS:
            self._error_kw = max(self._error_kw, measured_kw - self._due_kw)

    def _machine_kw(self, tracker: MachineTracker, profile: Profile) -> Floats:
        if tracker.position_s is None:
            worst_kw = 0.0 if tracker.running is False else profile.peak
            return np.full(len(self._times_s) - 1, worst_kw)
        energy_kj = profile.total(tracker.position_s + tracker.pace * self._times_s)
        return np.diff(energy_kj) / (tracker.pace * self._control.step_s)

    def _actuator_kw(self, supply: Supply, source: Source, sample: Sample, believed: bool) -> float:
        """Its static power until the next sample; the highest where a signal is Bad."""
        feed, actuator = supply.stores[0], source.actuator
        reading = number(sample.get(feed.id)) if believed else None
        actual = number(sample.get(f"{source.id}.Actual"))
        rise = supply.capacity_l_min / 60 * self._control.period_s / feed.litres_per_unit
        factor = source.power_factor(feed.high if reading is None else reading + rise / 2)
        static_kw = highest_kw = max(actuator.power_kw) * factor
        if actual is not None and actual in actuator.levels:
            level = actuator.levels.index(actual)
            static_kw = actuator.power_kw[level] * (factor if level else 1.0)
        self.present_kw += static_kw
        self.highest_kw += highest_kw
        return static_kw
