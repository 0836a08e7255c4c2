"""Calibrates every cell of a plant, one fit after another."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from importlib.util import find_spec

from twin.calibration.actuator_power import fit_power
from twin.calibration.draw import Drawer
from twin.calibration.findings import Estimate, Findings
from twin.calibration.flows import fit_flows
from twin.calibration.inputs import METERS, inputs_of, machine_id
from twin.calibration.machine_cycle import fit_cycle, running_of
from twin.calibration.observed import Observed
from twin.calibration.replay import Comparison, compare
from twin.calibration.shared_meter import Shared, fit_shared
from twin.cycle import Floats
from twin.identification.extra import one_thread
from twin.plant import Cell, Plant
from twin.plant_edit import Key
from twin.signals import PLANT_POWER
from twin.supply import supplies_of

Progress = Callable[[str, float], None]
_STAGES = 5


@dataclass
class Calibration:
    estimates: list[Estimate] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    comparisons: list[Comparison] = field(default_factory=list)
    changes: dict[Key, object] = field(default_factory=dict)  # for `plant_edit`


def calibrate(
    plant: Plant, signals: Mapping[str, Floats], step_s: float, progress: Progress | None = None
) -> Calibration:
    """`signals` are those of `conversion.signals_of`, in rows that are `step_s` apart."""
    if PLANT_POWER in signals:
        signals = {f"{plant.cells[0].name}.Power": signals[PLANT_POWER], **signals}
    observed, result = Observed(signals, step_s, plant.control), Calibration()
    for index, cell in enumerate(plant.cells):
        own = inputs_of(plant.model_copy(update={"cells": (cell,)}))
        if not any(key in observed for key in own):
            result.notes.append(f"{cell.name}: left as it was, since the record has none of it.")
            continue
        findings = Findings(cell)
        with one_thread() if find_spec("threadpoolctl") else nullcontext():
            for stage, _ in enumerate(_fit_cell(cell, findings, result, observed), 1):
                if progress:
                    progress("Fitting", (index + stage / _STAGES) / len(plant.cells))
        order = {key: place for place, key in enumerate(_subjects(cell, observed))}
        result.estimates += sorted(findings.estimates, key=lambda e: order[e.subject])
        result.notes += findings.notes
        result.changes |= findings.changes(("cells", index))
    return result


def _subjects(cell: Cell, observed: Observed) -> Iterator[str]:
    for supply in supplies_of(cell, observed.control):
        yield from (supply.id, *(source.id for source in supply.sources))
    yield from (machine_id(cell, machine.name) for machine in cell.machines)
    yield f"{cell.name}.Power"


def _fit_cell(
    cell: Cell, findings: Findings, result: Calibration, observed: Observed
) -> Iterator[None]:
    """Yields after each stage."""
    on_shared_meter = f"{cell.name}.Power" in observed
    for supply in supplies_of(cell, observed.control):
        for source in supply.sources:
            missing = [n for n in ("Actual", "Power") if f"{source.id}.{n}" not in observed]
            if not missing:
                fit_power(findings, supply, source, observed)
            elif missing != ["Power"] or not on_shared_meter:
                lacks = " and ".join(missing)
                findings.notes.append(f"{source.id}: its powers are left, for lack of {lacks}.")
    yield None
    drawers = list(_drawers(cell, findings, observed))
    shared = fit_shared(findings, drawers, observed) if on_shared_meter else Shared(drawers)
    fitted = {estimate.subject for estimate in findings.estimates}
    if unseen := [m.name for m in cell.machines if machine_id(cell, m.name) not in fitted]:
        findings.notes.append(
            f"{cell.name}: the cycles of {', '.join(unseen)} are left as they were. A machine's "
            "own Power, AirFlow, CoolantFlow or CyclePosition would show its cycle."
        )
    yield None
    for supply in supplies_of(findings.cell, observed.control):
        meter, machines = METERS[f"{supply.medium}_l_min"], findings.cell.machines
        drawers = [replace(drawer, machine=machines[drawer.index]) for drawer in shared.drawers]
        keys = {d.index: f"{machine_id(cell, d.machine.name)}.{meter}" for d in drawers if d.clock}
        metered = [index for index, key in keys.items() if key in observed]
        fit_flows(findings, supply, drawers, shared.periods, metered, observed)
        yield None
    result.comparisons += compare(cell, findings.cell, shared.drawers, observed)
    yield None


def _drawers(cell: Cell, findings: Findings, observed: Observed) -> Iterator[Drawer]:
    for index, machine in enumerate(cell.machines):
        key = machine_id(cell, machine.name)
        meters = {name: f"{key}.{meter}" for name, meter in METERS.items()}
        signals = {name: observed.end(meter) for name, meter in meters.items() if meter in observed}
        clock = fit_cycle(findings, index, signals, observed)
        yield Drawer(index, findings.cell.machines[index], clock, running_of(key, observed))
