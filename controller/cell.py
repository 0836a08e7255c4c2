"""One cell's part of the controller: its problems from a sample, its decision from their plans."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain

from controller.decision import Decision
from controller.estimation.balance import LEAK
from controller.estimation.machines import MachineTracker, number
from controller.estimation.observer import SupplyObserver
from controller.estimation.power import PowerForecast
from controller.limits import Draw, limit_in
from controller.planning.coupling import Load
from controller.planning.outlook import Outlook
from controller.planning.planner import SupplyPlanner
from controller.planning.problem import Plan, Problem
from controller.planning.rotation import Rotation
from controller.solvers.portfolio import Choice
from controller.solvers.solution import Origin, Solution
from controller.supply_report import SupplyReport
from controller.troubles import Troubles
from twin.handover import SAMPLE_MODULUS, Command, Mode
from twin.plant import Cell, Control
from twin.signals import (
    ENCODING_CHOICES,
    PLANT_LIMIT,
    SOLVER_CHOICES,
    Sample,
    Value,
    Writer,
    cell_signals,
)
from twin.supply import supplies_of

_SESSION_SIGNALS = ("Heartbeat", "Identity", "Leaving")  # the live loop writes these


class CellController:
    """Call `pose` with each sample, then `conclude` with a solution for each problem posed."""

    def __init__(self, cell: Cell, control: Control) -> None:
        self.name, self._control = cell.name, control
        self._supplies = supplies = supplies_of(cell, control)
        self._machines = [
            MachineTracker(f"{cell.name}.Machines.{machine.name}", machine, control.period_s)
            for machine in cell.machines
        ]
        self._observers = [SupplyObserver(supply, control, self._machines) for supply in supplies]
        self.planners = [SupplyPlanner(supply, control) for supply in supplies]
        self._sample_id, self._mode_id = f"{cell.name}.Sample", f"{cell.name}.Mode"
        watched = [key for observer in self._observers for key in observer.inputs]
        watched += [key for machine in self._machines for key in machine.inputs]
        self._rotations = [Rotation(supply) for supply in supplies]
        self._hours_ids = [
            [f"{source.id}.RunningHours" for source in supply.sources] if rotation else []
            for supply, rotation in zip(supplies, self._rotations, strict=True)
        ]
        self._limit_id, self._filed_limit_kw = f"{cell.name}.PowerLimit", cell.power_limit_kw
        watched += [*chain(*self._hours_ids), self._limit_id, f"{cell.name}.Power"]
        self._request_ids = [f"{cell.name}.Controller.Requested{n}" for n in ("Encoding", "Solver")]
        self._choices: dict[tuple[Value, Value], Choice] = {
            (e, s): Choice(encoding or control.encoding, solver or control.solver)
            for e, encoding in enumerate(ENCODING_CHOICES)
            for s, solver in enumerate(SOLVER_CHOICES)
        }
        self.inputs = (*watched, *self._request_ids, self._mode_id, self._sample_id)
        own = [s.id for s in cell_signals(cell, control) if s.writer is Writer.CONTROLLER]
        of_session = [f"{cell.name}.Controller.{name}" for name in _SESSION_SIGNALS]
        self._blank = dict.fromkeys(key for key in own if key not in of_session)
        self._sample: int | None = None
        self._commanding = False
        self._fault: str | None = None
        self._outlooks: list[Outlook] = []
        self._seen: Sample = {}
        self._posed: dict[str, Problem] = {}
        self._power: PowerForecast | None = None  # only while a limit asks for it
        self._follows = self._forecast_last = self._forecast_now = False
        self._fallbacks = 0
        self._troubles = Troubles(cell.name)

    def wish(self, sample: Sample) -> Choice:
        """What an operator has requested, with the controller's own options for the rest."""
        encoding_id, solver_id = self._request_ids
        request = (sample.get(encoding_id) or 0, sample.get(solver_id) or 0)
        return self._choices.get(request) or self._choices[0, 0]

    def pose(self, sample: Sample) -> dict[str, Problem]:
        """A problem for each supply, by its id; none if the measurements cannot be believed."""
        count = int(number(sample.get(self._sample_id)) or 0)
        follows = self._sample is not None and count == (self._sample + 1) % SAMPLE_MODULUS
        commanding = sample.get(self._mode_id) == Mode.Mpc
        if commanding and not self._commanding:
            for observer in self._observers:
                observer.forgive()
        self._sample, self._commanding = count, commanding
        self._seen, self._posed, self._follows = sample, {}, follows
        self._forecast_last, self._forecast_now = self._forecast_now, False
        for machine in self._machines:
            machine.update(sample, follows=follows)
        for observer in self._observers:
            observer.update(sample, follows=follows, commanded=commanding)
        self._fault = next(filter(None, (observer.fault for observer in self._observers)), None)
        if self._fault:
            return {}
        self._outlooks = [observer.outlook() for observer in self._observers]
        pairs = zip(self.planners, self._outlooks, strict=True)
        limited = bool(self.limit_kw or sample.get(PLANT_LIMIT))
        self._posed = {p.supply.id: p.problem(outlook, limited=limited) for p, outlook in pairs}
        return self._posed

    @property
    def limit_kw(self) -> float | None:
        return limit_in(self._seen, self._limit_id, self._filed_limit_kw)

    def draw(self, hints: Mapping[str, Plan]) -> Draw:
        """After `pose`, under a power limit. `hints` are by supply id."""
        if self._power is None:
            self._power = PowerForecast(self.name, self._supplies, self._machines, self._control)
        power, self._forecast_now = self._power, True
        follows = self._follows and self._forecast_last
        power.update(self._seen, follows=follows, believed=self._fault is None)
        loads = [
            Load(response, planner.load_factors(outlook, problem, hints.get(key)), hints.get(key))
            for (key, problem), planner, outlook, response in zip(
                self._posed.items(), self.planners, self._outlooks, power.responses, strict=False
            )
        ]
        # A switch may start its actuator at any time; an operator's level is likely to stay.
        by_hand = self._seen.get(self._mode_id) == Mode.Manual
        others_kw = power.present_kw if by_hand else power.highest_kw
        return Draw(
            self._posed, loads, power.unplanned_kw, others_kw, self._commanding, self.limit_kw
        )

    def conclude(
        self, solutions: Sequence[Solution], in_use: Choice, solve_ms: float, excess: str | None
    ) -> Decision:
        """`excess` says which power limit the plans will break, if any."""
        planned, setpoints = [], {}
        troubles = [self._fault, excess]
        for index, solution in enumerate(solutions):
            planner, observer = self.planners[index], self._observers[index]
            if rotation := self._rotations[index]:
                hours = [number(self._seen.get(key)) for key in self._hours_ids[index]]
                plan = rotation.apply(self._posed[planner.supply.id], solution.plan, hours)
                solution = replace(solution, plan=plan)
            balance = observer.stores[0].balance
            leak_l_min = 60 * float(balance.state[LEAK])
            planned.append(
                SupplyReport(planner, self._outlooks[index], solution, leak_l_min, balance.error_l)
            )
            troubles += [observer.overload(), observer.outside()]
            for source, levels in zip(planner.supply.sources, solution.plan, strict=True):
                setpoints[source.id] = source.actuator.levels[levels[0]]
        troubles += [f"fallback: {solution.trouble}" for solution in solutions if solution.trouble]
        origin = max((s.origin for s in solutions), key=list(Origin).index, default=None)
        optimal = bool(solutions) and all(solution.optimal for solution in solutions)
        self._fallbacks += origin is Origin.FALLBACK
        status = self._troubles.status(troubles)
        root = f"{self.name}.Controller"
        summary: dict[str, Value] = {
            f"{root}.Ready": self._fault is None,
            f"{root}.Status": status,
            f"{root}.Encoding": str(in_use.encoding),
            f"{root}.Solver": str(in_use.solver),
            f"{root}.Source": str(origin or ""),
            f"{root}.Optimal": optimal,
            f"{root}.SolveTime": solve_ms,
            f"{root}.Fallbacks": self._fallbacks,
        }

        def describe() -> dict[str, Value]:
            values = self._blank | summary
            for supply in planned:
                values |= supply.values(root)
            return values

        command = Command(self._sample or 0, setpoints if self._commanding else {}, self._fault)
        return Decision(command, origin, optimal, status, describe)
