"""Sets a run beside the same run under the switches as set, and under the best safe bands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from controller.studies.baselines.search import Candidate, SwitchModel, loads_of, search
from controller.studies.simulation.recording import Recording
from controller.studies.simulation.result import Band, Baselines, Comparison, Result, Saving
from controller.studies.simulation.study import Progress, Study, run
from twin.errors import InputError
from twin.plant import Cell, Plant
from twin.supply import supplies_of

MAX_STEPS = 10_000_000  # the search holds a cell's demand at every step
LEAST_SAVING = 0.0005  # of the supplies' power; less than this is no saving


@dataclass(frozen=True)
class Tuning:
    """The best safe bands, and the twin's run under them. Other supplies run as set."""

    bands: dict[str, Band]  # by actuator id
    result: Result
    as_set: Result
    tried: int
    recordings: tuple[Recording, ...] = ()  # of `as_set` and of `result`, if asked for

    def corrected_kw(self, supply_id: str) -> float | None:
        """None if no band that was tried keeps this supply within its limits."""
        supply = self.result.supplies[supply_id]
        return None if supply.violation_s else supply.corrected_kw


def require_searchable(study: Study, option: str = "--baselines") -> None:
    control = study.physics.control
    if study.periods * control.steps > MAX_STEPS:
        raise InputError(
            f"{option} covers at most {MAX_STEPS} steps, which is "
            f"{MAX_STEPS * control.step_s / 3600:.1f} h of this plant. Shorten --duration."
        )


def tune(study: Study, progress: Progress | None = None, *, record: bool = False) -> Tuning:
    """Search each supply's bands, and run the winners on the twin."""
    require_searchable(study)
    kept: list[Recording] = []
    keep = kept.append if record else None
    as_set = run(study, mpc=False, progress=progress, keep=keep)
    finalists, tried = _finalists(study, as_set, progress)
    while True:
        bands = {
            k: band for left in finalists.values() if left for k, band in left[0].bands.items()
        }
        tuned = replace(study, physics=with_bands(study.physics, bands))
        del kept[1:]
        result = run(tuned, mpc=False, progress=progress, keep=keep) if bands else as_set
        refuted = [left for k, left in finalists.items() if left and result.supplies[k].violation_s]
        if not refuted:
            break
        for left in refuted:
            del left[0]
    safe = {
        source.id: source.switch
        for cell in tuned.physics.cells
        for supply in supplies_of(cell, tuned.physics.control)
        if not result.supplies[supply.id].violation_s
        for source in supply.sources
    }
    return Tuning(safe, result, as_set, tried, (kept[0], kept[-1]) if kept else ())


def compare(study: Study, result: Result, progress: Progress | None = None) -> Baselines:
    """What `result`, a run of `study`, saves against both switches."""
    return savings(result, tune(study, progress))


def savings(result: Result, tuning: Tuning) -> Baselines:
    """As `compare`, for a study that is tuned already."""

    def comparison(cells: Sequence[str], ids: Sequence[str]) -> Comparison:
        ours, as_set, tuned = (
            _Totals.of(r, cells, ids) for r in (result, tuning.as_set, tuning.result)
        )
        best = None if any(tuned.violations_s) else ours.against(tuned)
        return Comparison(ours.kw, ours.starts_per_hour, ours.against(as_set), best)

    return Baselines(
        supplies={key: comparison([], [key]) for key in result.supplies},
        cells={name: comparison([name], cell.supplies) for name, cell in result.cells.items()},
        line=comparison(list(result.cells), list(result.supplies)),
        best_bands=tuning.bands,
        bands_tried=tuning.tried,
    )


def with_bands(plant: Plant, bands: Mapping[str, Band]) -> Plant:
    """The plant with the switches of some actuators, named by node id, set anew."""

    def retuned(cell: Cell) -> Cell:
        for medium, group, key in (
            ("air", "compressors", "switch_bar"),
            ("coolant", "pumps", "switch_m"),
        ):
            if supply := getattr(cell, medium):
                prefix = f"{cell.name}.{medium.title()}"
                actuators = tuple(
                    a.model_copy(update={key: bands.get(f"{prefix}.{a.name}", getattr(a, key))})
                    for a in getattr(supply, group)
                )
                cell = cell.model_copy(
                    update={medium: supply.model_copy(update={group: actuators})}
                )
        return cell

    return plant.model_copy(update={"cells": tuple(map(retuned, plant.cells))})


def _finalists(
    study: Study, as_set: Result, progress: Progress | None
) -> tuple[dict[str, list[Candidate]], int]:
    """For each supply, the safe bands that beat the switch as set; and how many were tried."""
    finalists: dict[str, list[Candidate]] = {}
    tried = 0

    def searched(share: float) -> None:
        if progress:
            progress("Searching switch bands", (len(finalists) + share) / len(as_set.supplies))

    for cell in study.physics.cells:
        searched(0.0)
        for supply, load in loads_of(study, cell.name):
            found, count = search(SwitchModel(supply, study.physics.control, load), searched)
            present = as_set.supplies[supply.id]
            to_beat_kw = present.corrected_kw * (1 - 1e-9)
            finalists[supply.id] = [
                c for c in found if present.violation_s or c.corrected_kw < to_beat_kw
            ]
            tried += count
    return finalists, tried


@dataclass(frozen=True)
class _Totals:
    """One run's figures for some supplies, with the machines of some cells or of none."""

    kw: float
    supplies_kw: float
    starts_per_hour: float
    violations_s: list[float]

    @classmethod
    def of(cls, result: Result, cells: Sequence[str], supply_ids: Sequence[str]) -> "_Totals":
        supplies = [result.supplies[supply_id] for supply_id in supply_ids]
        supplies_kw = sum(supply.corrected_kw for supply in supplies)
        return cls(
            sum(result.cells[name].corrected_kw for name in cells) if cells else supplies_kw,
            supplies_kw,
            sum(supply.starts_per_hour for supply in supplies),
            [supply.violation_s for supply in supplies],
        )

    def against(self, base: "_Totals") -> Saving:
        saving_kw = base.kw - self.kw
        as_safe = all(a <= b for a, b in zip(self.violations_s, base.violations_s, strict=True))
        return Saving(
            corrected_kw=base.kw,
            starts_per_hour=base.starts_per_hour,
            safe=not any(base.violations_s),
            saving_kw=saving_kw,
            saving_percent=100 * saving_kw / base.kw if base.kw > 0 else 0.0,
            as_safe=as_safe,
            saves=as_safe and saving_kw > max(LEAST_SAVING * base.supplies_kw, 1e-9),
        )
