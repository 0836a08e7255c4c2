"""The estimated saving: each cell against a twin of itself that runs on the switches."""

import asyncio
import time
from collections.abc import Iterable
from dataclasses import dataclass

from controller.studies.simulation.energy import stock_price_kj_l
from twin.handover import SAMPLE_MODULUS, Mode
from twin.plant import Cell, Control, Plant
from twin.signals import Sample
from twin.simulator import KJ_PER_KWH, CellTwin

SLICE_S = 0.002  # of work, before the server's other tasks get their turn


@dataclass
class Saving:
    """Compressors and pumps only, corrected for stock, over the periods that were Good."""

    plant_kwh: float = 0.0
    switches_kwh: float = 0.0
    duration_s: float = 0.0

    @classmethod
    def total(cls, parts: Iterable["Saving"]) -> "Saving":
        whole = cls()
        for part in parts:
            whole.plant_kwh += part.plant_kwh
            whole.switches_kwh += part.switches_kwh
            whole.duration_s = max(whole.duration_s, part.duration_s)
        return whole


class SwitchTwin:
    """Takes a cell's samples in order. It gets the plant's machine states, leaks and outages."""

    def __init__(self, cell: Cell, control: Control, *, plc: bool) -> None:
        self.saving = Saving()
        self._twin = twin = CellTwin(cell, control, Mode.Local)
        self._plc, self._period_s = plc, control.period_s
        self._counter = f"{cell.name}.Sample"
        self._stores = [store.id for p in twin.supplies for store in p.supply.stores]
        # Corrected energy is linear in the meters and the stock: the kWh for each unit of these.
        self._weights = {f"{key}.Energy": 1.0 for key in twin.drives}
        for supply in (physics.supply for physics in twin.supplies):
            feed, price_kj_l = supply.stores[0], stock_price_kj_l(supply, control)
            self._weights[feed.id] = -price_kj_l * feed.litres_per_unit / KJ_PER_KWH
        self.inputs = [self._counter, *self._stores, *self._weights]
        self.inputs += [f"{key}.Available" for key in twin.drives]
        self.inputs += [f"{key}.AddedLeak" for key in twin.added_leaks_l_min]
        self.inputs += [f"{key}.{x}" for key in twin.machines for x in ("Running", "CyclePosition")]
        self._before: tuple[Sample, int, float] | None = None
        self._started = False

    def step(self, now: Sample) -> None:
        """`now` holds the `inputs`. A period counts if both of its ends are Good."""
        last, self._before = self._before, None
        numbers = {key: value for key, value in now.items() if isinstance(value, int | float)}
        if not all(key in numbers for key in (self._counter, *self._stores, *self._weights)):
            return
        count = int(numbers[self._counter])
        plant_kwh = sum(weight * numbers[key] for key, weight in self._weights.items())
        self._before = now, count, plant_kwh
        if not self._started:
            self._started = True
            for physics in self._twin.supplies:
                physics.readings = [numbers[store.id] for store in physics.supply.stores]
        if last is None or (count - last[1]) % SAMPLE_MODULUS != 1:
            return
        self._follow(last[0], now)
        start_kwh = self._corrected_kwh()
        self._twin.advance()
        self.saving.switches_kwh += self._corrected_kwh() - start_kwh
        self.saving.plant_kwh += plant_kwh - last[2]
        self.saving.duration_s += self._period_s

    def _follow(self, before: Sample, now: Sample) -> None:
        twin = self._twin
        # The twin applies an operator's write to the whole period in which it falls.
        states = before if self._plc else now
        for key, tool in twin.machines.items():
            tool.running = states[f"{key}.Running"] is None or bool(states[f"{key}.Running"])
            if isinstance(position_s := before[f"{key}.CyclePosition"], int | float):
                tool.position_s = position_s
        for key, drive in twin.drives.items():
            drive.available = now[f"{key}.Available"] is not False
        for key, known in twin.added_leaks_l_min.items():
            if isinstance(flow := now[f"{key}.AddedLeak"], int | float) and flow != known:
                twin.open_leak(key, flow)

    def _corrected_kwh(self) -> float:
        twin = self._twin
        stock = sum(self._weights[p.supply.stores[0].id] * p.readings[0] for p in twin.supplies)
        return stock + sum(drive.meter.energy_kj for drive in twin.drives.values()) / KJ_PER_KWH


class Savings:
    """`note` only copies a few values. The twins run later, in `catch_up`."""

    def __init__(self, plant: Plant, *, plc: bool) -> None:
        self._twins = {cell.name: SwitchTwin(cell, plant.control, plc=plc) for cell in plant.cells}
        self._noted: dict[str, list[Sample]] = {name: [] for name in self._twins}
        self.cells = {name: twin.saving for name, twin in self._twins.items()}

    def note(self, cell: str, values: Sample) -> None:
        self._noted[cell].append({key: values[key] for key in self._twins[cell].inputs})

    async def catch_up(self) -> None:
        pause_at = time.perf_counter() + SLICE_S
        for name, twin in self._twins.items():
            # All of a cell's samples at once, or a fast plant would outrun us.
            samples, self._noted[name] = self._noted[name], []
            for sample in samples:
                twin.step(sample)
            if time.perf_counter() > pause_at:
                await asyncio.sleep(0)
                pause_at = time.perf_counter() + SLICE_S
