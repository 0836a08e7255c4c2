"""Searches, with hindsight, for the switch bands that run one supply on the least energy."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from controller.studies.baselines.kernel import Drives, Load, Tanks, try_band
from controller.studies.simulation.energy import steady_kw, stock_price_kj_l
from controller.studies.simulation.result import Band
from controller.studies.simulation.study import Study
from twin.cycle import Floats
from twin.handover import Mode
from twin.physics import LIMIT_TOLERANCE
from twin.plant import Control
from twin.plantfile import with_cells
from twin.scenario_player import Player
from twin.simulator import Twin
from twin.supply import Store, Supply

BANDS_PER_ACTUATOR = 4000
FINALISTS = 3
# Each round's scatter about the best so far, as a share of the range between the limits.
# None draws afresh from the whole range.
_ROUNDS = (None, None, None, None, 0.1, 0.05, 0.03, 0.02, 0.01, 0.003)
_PARENTS = 20
# A threshold beyond a limit is never reached: that actuator never starts, or never stops.
_BEYOND = 0.05


@dataclass(frozen=True)
class Candidate:
    bands: dict[str, Band]  # by actuator id
    corrected_kw: float


def loads_of(study: Study, cell_name: str) -> Iterator[tuple[Supply, Load]]:
    """Run a cell's machines through the scenario, and note what each supply has to meet."""
    twin = Twin(with_cells(study.physics, [cell_name]), Mode.Local)
    player, cell = Player(study.effects, twin), twin.cells[cell_name]
    periods, control = study.periods, study.physics.control
    step_min = control.step_s / 60
    demand = {p.supply.medium: np.zeros((periods, control.steps)) for p in cell.supplies}
    leaks = [np.empty(periods) for _ in cell.supplies]
    factors = [np.empty((periods, len(physics.drives))) for physics in cell.supplies]
    for period in range(periods):
        player.play(period)
        rows = {medium: litres[period] for medium, litres in demand.items()}
        for machine in cell.machines.values():
            machine.run(rows)
        for physics, leak, factor in zip(cell.supplies, leaks, factors, strict=True):
            leak[period] = physics.leak_l_min
            factor[period] = [drive.delivery_factor for drive in physics.drives]
    for physics, leak, factor in zip(cell.supplies, leaks, factors, strict=True):
        supply = physics.supply
        flows_l = np.array([max(source.flow_l_min) * step_min for source in supply.sources])
        yield supply, Load(demand[supply.medium].ravel(), leak * step_min, factor * flows_l)


class SwitchModel:
    """A supply under one load, ready to be tried with any bands."""

    def __init__(self, supply: Supply, control: Control, load: Load) -> None:
        self.supply = supply
        self._duration_s = len(load.leak) * control.period_s
        self._fixed = (_tanks(supply, control), _drives(supply, control), load)

    def trial(self, bands: Floats) -> tuple[int, float]:
        """The periods that `bands` (actuators, 2) last, and their corrected kW, or infinity."""
        lasted, energy_kj = try_band(bands * self.supply.stores[0].litres_per_unit, *self._fixed)
        return lasted, energy_kj / self._duration_s


def search(
    model: SwitchModel, progress: Callable[[float], None] | None = None
) -> tuple[list[Candidate], int]:
    """The best few safe bands, the best first, and how many were tried. Always the same ones."""
    sources, store = model.supply.sources, model.supply.stores[0]
    rng, span = np.random.default_rng(0), store.high - store.low
    shape = (BANDS_PER_ACTUATOR * len(sources) // len(_ROUNDS), len(sources), 2)
    best, tried = np.array([[source.switch for source in sources]]), 0
    scores = [model.trial(best[0])]
    for done, scatter in enumerate(_ROUNDS, start=1):
        if scatter is None:
            drawn = store.low + span * rng.uniform(-_BEYOND, 1 + _BEYOND, shape)
        else:
            parents = best[rng.integers(len(best), size=shape[0])]
            drawn = parents + rng.normal(0, scatter * span, shape)
        bands = _as_settings(drawn, store)
        tried += len(bands)
        scores += map(model.trial, bands)
        # While none is safe, those that last longest lead the way.
        order = sorted(range(len(scores)), key=lambda n: (-scores[n][0], scores[n][1]))[:_PARENTS]
        best, scores = np.concatenate((best, bands))[order], [scores[n] for n in order]
        if progress:
            progress(done / len(_ROUNDS))
    finalists = [
        Candidate({s.id: (on, off) for s, (on, off) in zip(sources, bands, strict=True)}, kw)
        for bands, (_, kw) in zip(best.tolist(), scores, strict=True)
        if math.isfinite(kw)
    ]
    return finalists[:FINALISTS], tried


def _as_settings(drawn: Floats, store: Store) -> Floats:
    """Bands that a plant file accepts, short enough to copy into one."""
    decimals = 4 - math.floor(math.log10(store.high - store.low))
    bands = np.sort(np.maximum(drawn, 0.0), axis=2).round(decimals)
    rising: Floats = bands[(bands[:, :, 0] < bands[:, :, 1]).all(axis=1)]
    return rising


def _litres(store: Store) -> tuple[float, float, float]:
    """At time zero, and the limits. A store that runs dry is unsafe even where its limit is 0."""
    low, high = max(0.0, store.low - LIMIT_TOLERANCE), store.high + LIMIT_TOLERANCE
    per_unit = store.litres_per_unit
    return store.initial * per_unit, low * per_unit, high * per_unit


def _tanks(supply: Supply, control: Control) -> Tanks:
    feed, last = supply.stores[0], supply.stores[-1]
    return Tanks(
        *_litres(feed),
        feed.high * feed.litres_per_unit,
        *((math.inf, 0.0, math.inf) if last is feed else _litres(last)),
        last.delay_steps,
        feed.leak_share(0.0),
        (feed.leak_share(1.0) - feed.leak_share(0.0)) / feed.litres_per_unit,
        stock_price_kj_l(supply, control),
    )


def _drives(supply: Supply, control: Control) -> Drives:
    sources, per_unit = supply.sources, supply.stores[0].litres_per_unit
    return Drives(
        np.array([steady_kw(s, 0, control) * control.period_s for s in sources]),
        np.array([steady_kw(s, s.highest, control) * control.period_s for s in sources]),
        np.array([1 - s.power_rise_per_bar * s.rated_bar for s in sources]),
        np.array([s.power_rise_per_bar / per_unit for s in sources]),
        np.array([s.actuator.start_kj for s in sources]),
        np.array([s.dwell.on for s in sources], np.int64),
        np.array([s.dwell.off for s in sources], np.int64),
        np.array([s.dwell.between_starts for s in sources], np.int64),
    )
