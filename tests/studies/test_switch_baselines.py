"""The band search against the twin, and the savings that come of it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from controller.studies.baselines import tuning as baselines
from controller.studies.baselines.search import Candidate, SwitchModel, loads_of
from controller.studies.baselines.tuning import compare, tune, with_bands
from controller.studies.simulation.study import Study, run
from twin.errors import InputError
from twin.plantfile import built_in_text, load_plant, parse_plant
from twin.scenario import load_scenario, parse_scenario

AIR, COOLANT = "Cell1.Air", "Cell1.Coolant"
EVENTFUL = """format = 1
events = [
  { kind = "stop", target = "*.Mill", at = 20, duration = 33 },
  { kind = "leak", target = "*.Air", at = 50, flow_l_min = 40 },
  { kind = "leak", target = "*.Coolant", at = 60, flow_l_min = 2 },
  { kind = "delivery", target = ["*.Trim", "*.Pump"], at = 90, factor = 0.9 },
]"""


def under(study, bands):
    return run(replace(study, physics=with_bands(study.physics, bands)), mpc=False)


def test_the_compiled_model_agrees_with_the_twin_on_safety_and_energy():
    rests = "start_kj = 6\nmax_starts_per_hour = 90\npower_lag_s = 2"
    plant = parse_plant(built_in_text("compressor-room").replace("start_kj = 6", rests))
    study = Study.of(plant, 200, scenario=parse_scenario(EVENTFUL))
    models = [SwitchModel(s, plant.control, load) for s, load in loads_of(study, "Cell1")]
    rng, seen = np.random.default_rng(1), set()
    for _ in range(20):
        bands = {}
        for supply in (model.supply for model in models):
            store = supply.stores[0]
            for source in supply.sources:
                low = rng.uniform(0.9 * store.low, (store.low + store.high) / 2)
                bands[source.id] = (low, low + rng.uniform(0.01, 0.9) * (store.high - store.low))
        result = under(study, bands)
        for model in models:
            _, kw = model.trial(np.array([bands[s.id] for s in model.supply.sources]))
            real = result.supplies[model.supply.id]
            assert kw == pytest.approx(math.inf if real.violation_s else real.corrected_kw, 1e-8)
            seen.add((model.supply.id, math.isinf(kw)))
    assert len(seen) == 4, "each supply should have met safe and unsafe bands"


@pytest.mark.parametrize(
    ("plant", "as_set_kw", "tuned_kw"),
    [("workshop", 6.323, 6.099), ("compressor-room", 6.033, 4.819)],
)
def test_the_search_reaches_the_long_run_figures_of_a_tuned_switch(plant, as_set_kw, tuned_kw):
    tuning = tune(Study.of(load_plant(plant), 1680))
    assert tuning.result.violation_s == 0
    assert tuning.as_set.supplies[AIR].corrected_kw == pytest.approx(as_set_kw, rel=0.01)
    assert tuning.corrected_kw(AIR) == pytest.approx(tuned_kw, rel=0.005)


def test_where_every_litre_costs_the_same_no_band_saves():
    study = Study.of(load_plant("paper"), 280)
    result = under(study, {f"{AIR}.Compressor": (6.2, 6.5)})
    air = compare(study, result).supplies[AIR]
    demand_l_min = (5280 + 4960 + 5020) / 28
    for kw in (air.corrected_kw, air.as_set.corrected_kw, air.best_tuned.corrected_kw):
        assert kw == pytest.approx(8.6 * demand_l_min / 1080)
    assert not air.as_set.saves
    assert not air.best_tuned.saves


def test_a_lower_band_saves_the_same_kilowatts_for_the_supply_and_the_cell():
    study = Study.of(load_plant(), 600)
    found = compare(study, under(study, {f"{AIR}.Compressor": (6.2, 7.0)}))
    air, cell = found.supplies[AIR], found.cells["Cell1"]
    assert air.as_set.saves
    assert air.as_set.saving_kw == pytest.approx(cell.as_set.saving_kw)
    assert 0 < cell.as_set.saving_percent < air.as_set.saving_percent
    assert air.best_tuned.saving_kw < 0
    assert not air.best_tuned.saves


def test_energy_spared_by_crossing_a_limit_is_no_saving():
    study = Study.of(load_plant(), 300)
    air = compare(study, under(study, {f"{AIR}.Compressor": (5.0, 6.0)})).supplies[AIR]
    assert air.as_set.saving_kw > 0.1
    assert not air.as_set.saves


def test_an_overloaded_supply_has_no_safe_band_and_the_other_still_has_one():
    study = Study.of(load_plant("paper"), 400, scenario=load_scenario("overload"))
    found = compare(study, run(study, mpc=False))
    assert not found.supplies[AIR].as_set.safe
    assert found.supplies[AIR].best_tuned is None
    assert found.cells["Cell1"].best_tuned is None
    assert found.supplies[COOLANT].best_tuned.safe
    assert list(found.best_bands) == [f"{COOLANT}.Pump"]


def test_a_band_that_the_twin_refutes_gives_way_to_the_next(monkeypatch):
    key = f"{AIR}.Compressor"
    finalists = [Candidate({key: (5.0, 6.0)}, 1.0), Candidate({key: (6.2, 7.0)}, 2.0)]
    monkeypatch.setattr(
        baselines, "search", lambda model, _: (finalists if model.supply.id == AIR else [], 2)
    )
    assert tune(Study.of(load_plant(), 200)).bands[key] == (6.2, 7.0)


def test_a_run_too_long_to_search_is_refused_at_once():
    with pytest.raises(InputError, match="Shorten --duration"):
        tune(Study.of(load_plant(), 30 * 86_400))
