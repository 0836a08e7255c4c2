"""The twin as a backend, paced by a clock."""

import asyncio
from collections.abc import Callable, Collection

import structlog

from opcua_server.backends.interface import Publish
from twin.clock import Clock
from twin.handover import Command, Mode
from twin.signals import PLANT_LIMIT, Sample, Signal, Value, signal_table
from twin.simulator import CellTwin, Twin

# The share of a period by which a sample may be late and still keep to the schedule.
MAX_LATENESS = 0.1
MAX_HOLD_S = 60.0

log = structlog.get_logger()


class SimulatedBackend:
    """Advances `twin` once every `period_s / speed` seconds of `clock`.

    The first period starts once the controller has answered sample 0 of the cells in `hold_for`,
    or after MAX_HOLD_S. The run ends after `periods`, if given. `record` gets the simulated time
    and the sample that start each period.
    """

    def __init__(
        self,
        twin: Twin,
        clock: Clock,
        *,
        speed: float = 1.0,
        hold_for: Collection[str] = (),
        periods: int | None = None,
        record: Callable[[float, Sample], None] | None = None,
    ) -> None:
        self.twin = twin
        self.signals = signal_table(twin.plant)
        self.period_s = twin.plant.control.period_s / speed
        self.unanswered = 0  # periods in which some cell in Mpc got no answer in time
        self._clock = clock
        self._periods = periods
        self._record = record
        self._waiting_for = set(hold_for)
        self._all_answered = asyncio.Event()

    async def run(self, publish: Publish) -> None:
        sample = self._read()
        await publish(sample)
        if self._waiting_for:
            await self._hold()
        deadline = self._clock.now()
        while self._periods is None or self.twin.periods < self._periods:
            if self._record:
                self._record(self.twin.time_s, sample)
            deadline += self.period_s
            await self._clock.sleep_until(deadline)
            self._advance()
            sample = self._read()
            # Catching up after a stall would leave the controller no time to answer.
            if self._clock.now() - deadline > MAX_LATENESS * self.period_s:
                deadline = self._clock.now()
            await publish(sample)

    async def write(self, signal: Signal, value: float) -> Sample:
        if signal.default is not None:
            return {signal.id: value}
        if signal.id == PLANT_LIMIT:
            self.twin.power_limit_kw = value
            return self.twin.totals()
        cell = self.twin.cells[signal.path[0]]
        owner = ".".join(signal.path[:-1])
        match signal.path[-1]:
            case "Mode":
                cell.select(Mode(int(value)))
            case "Setpoint":
                cell.ask(owner, value)
            case "Running":
                cell.machines[owner].running = bool(value)
            case "Available":
                cell.drives[owner].available = bool(value)
            case "PowerLimit":
                cell.power_limit_kw = value
            case "AddedLeak":
                cell.open_leak(owner, value)
            case _:
                raise NotImplementedError(f"the twin has no input behind {signal.id}")
        return self._read_cell(cell)

    async def command(self, cell: str, command: Command) -> bool:
        if not self.twin.cells[cell].handover.offer(command):
            return False
        self._waiting_for.discard(cell)
        if not self._waiting_for:
            self._all_answered.set()
        return True

    async def _hold(self) -> None:
        async with asyncio.TaskGroup() as group:
            timer = group.create_task(self._clock.sleep_until(self._clock.now() + MAX_HOLD_S))
            answer = group.create_task(self._all_answered.wait())
            await asyncio.wait((timer, answer), return_when=asyncio.FIRST_COMPLETED)
            timer.cancel()
            answer.cancel()
        if self._waiting_for:
            log.warning("starting without the controller", waited_s=MAX_HOLD_S)

    def _advance(self) -> None:
        handovers = (cell.handover for cell in self.twin.cells.values())
        self.unanswered += any(h.mode is Mode.Mpc and not h.answered for h in handovers)
        self.twin.advance()

    def _read(self) -> Sample:
        values = self.twin.totals()
        for cell in self.twin.cells.values():
            values.update(self._read_cell(cell))
        return values

    def _read_cell(self, cell: CellTwin) -> Sample:
        values: dict[str, Value] = {f"{cell.name}.Period": self.period_s}
        values |= {f"{key}.AddedLeak": flow for key, flow in cell.added_leaks_l_min.items()}
        cell.read_into(values)
        return values
