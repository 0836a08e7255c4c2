"""The closed loop offline: the live loop's twin, controller and delay, with no clock to wait on."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import TextIO

from controller.studies.simulation.actual import require_match, with_limits_of
from controller.studies.simulation.recording import Recording
from controller.studies.simulation.result import Result
from controller.studies.simulation.tally import DecisionTally, PlantTally
from twin.handover import Mode
from twin.plant import Plant
from twin.scenario import Scenario
from twin.scenario_player import Player
from twin.scenario_targets import Effect, effects_of
from twin.signals import Sample
from twin.simulator import Twin
from twin.trace import TraceWriter

Progress = Callable[[str, float], None]
"""Takes the name of a stage, and the share of it that is done."""
Timer = Callable[[], float]


@dataclass(frozen=True)
class Study:
    """What the runs of one comparison share. The controller knows only `model`."""

    model: Plant
    physics: Plant
    periods: int
    scenario: Scenario | None = None
    effects: tuple[Effect, ...] = ()

    @classmethod
    def of(
        cls,
        plant: Plant,
        duration_s: float,
        *,
        actual: Plant | None = None,
        scenario: Scenario | None = None,
    ) -> "Study":
        """Raises InputError if `actual` or `scenario` does not fit the plant."""
        if actual:
            require_match(plant, actual)
        physics = with_limits_of(plant, actual) if actual else plant
        effects = effects_of(scenario, physics) if scenario else ()
        return cls(plant, physics, max(1, plant.control.periods(duration_s)), scenario, effects)

    @property
    def events_not_reached(self) -> int:
        periods = self.physics.control.periods
        reached = {e.number for e in self.effects if periods(e.first_s) < self.periods}
        return len({effect.number for effect in self.effects} - reached)


def run(
    study: Study,
    *,
    mpc: bool = True,
    trace: TextIO | None = None,
    progress: Progress | None = None,
    timer: Timer = time.perf_counter,
    keep: Callable[[Recording], None] | None = None,
) -> Result:
    """Run under the MPC, or else under the local switches. `timer` times each decision.

    With `keep`, the run is recorded, and `keep` is handed the recording at the end.
    """
    twin = Twin(study.physics, Mode.Mpc if mpc else Mode.Local)
    player = Player(study.effects, twin)
    writer = TraceWriter(trace, study.physics) if trace else None
    plant, decisions = PlantTally(twin, study.periods), DecisionTally(twin)
    recording = Recording(twin, study.periods) if keep else None
    stage = "Simulating" if mpc else "Simulating the switches"
    if progress and mpc:
        progress("Starting the controller", 0.0)
    with _controller(study.model, twin, decisions, timer) if mpc else nullcontext() as answer:
        began = time.perf_counter()
        for period in range(study.periods):
            player.play(period)
            plant.note()
            if recording:
                recording.note()
            if writer or answer:
                sample = twin.read()
                if writer:
                    writer.write(twin.time_s, sample)
                if answer:
                    answer(player.measure(sample))
            twin.advance()
            plant.note_power()
            if recording:
                recording.note_power()
            if progress:
                progress(stage, (period + 1) / study.periods)
        wall_s = time.perf_counter() - began
        supplies = plant.supplies(decisions)
    if keep and recording:
        keep(recording)
    actuators = plant.actuators()
    starts = sum(actuator.starts for actuator in actuators.values())
    return Result(
        plant=study.model.name,
        controller="mpc" if mpc else "switch",
        encoding=study.model.control.encoding.value if mpc else None,
        solver=study.model.control.solver.value if mpc else None,
        actual=None if study.physics is study.model else study.physics.name,
        scenario=study.scenario.name if study.scenario else None,
        events_not_reached=study.events_not_reached,
        duration_s=twin.time_s,
        wall_s=wall_s,
        energy_kwh=plant.energy_kwh(),
        peak_kw=twin.peak_kw,
        violation_s=twin.violation_s,
        starts=starts,
        starts_per_hour=plant.per_hour(starts),
        held_periods=sum(actuator.held_periods for actuator in actuators.values()),
        local_s=plant.local_s,
        decisions=study.periods,
        proven_optimal=decisions.proven_optimal,
        fallbacks=decisions.fallbacks,
        deadline_misses=decisions.deadline_misses,
        solve_ms=decisions.solve_ms(),
        cells=plant.cells(supplies, decisions),
        supplies=supplies,
        actuators=actuators,
        power_limits=plant.power_limits(),
    )


@contextmanager
def _controller(
    model: Plant, twin: Twin, tally: DecisionTally, timer: Timer
) -> Iterator[Callable[[Sample], None]]:
    """A started controller, as a function that answers one sample of `twin`."""
    # Only here, so that a run under the switches loads no solver.
    from controller.controller import BUDGET_SHARE, Controller

    period_s = model.control.period_s
    with Controller(model) as controller:

        def answer(sample: Sample) -> None:
            began = timer()
            decisions = controller.decide(
                dict.fromkeys(twin.cells, sample), BUDGET_SHARE * period_s
            )
            solve_s = timer() - began
            late = solve_s > period_s
            tally.note(decisions, solve_s, late=late)
            # Live, a late answer would be to a sample that has passed.
            if not late:
                for name, decision in decisions.items():
                    twin.cells[name].handover.offer(decision.command)

        yield answer
