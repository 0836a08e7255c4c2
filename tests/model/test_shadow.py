"""The shadow model, held against the simulated twin as its plant."""

import pytest

from twin.plantfile import load_plant
from twin.shadow import Shadow
from twin.signals import signal_table
from twin.simulator import Twin

PLANT = load_plant("workshop")
MEASURED = ("Pressure", "CleanLevel", "DirtyLevel", "Actual", "Running", "CyclePosition")
PRESSURE, CLEAN, DIRTY = "Air.Pressure", "Coolant.CleanLevel", "Coolant.DirtyLevel"
COMPRESSOR, PUMP, MILL = "Cell1.Air.Compressor", "Cell1.Coolant.Pump", "Cell1.Machines.Mill"


def residual(values, store):
    return values[f"Cell1.Model.Residual.{store}"]


class Beside:
    def __init__(self, plant=PLANT, measured=MEASURED):
        self.twin = Twin(plant)
        self.cell = self.twin.cells["Cell1"]
        self.shadow = Shadow(plant.cells[0], plant.control)
        self.keys = [
            key
            for key, signal in signal_table(plant).items()
            if signal.path[-1] in measured and signal.process
        ]

    def step(self, changed=None):
        self.truth = self.twin.read()
        self.twin.advance()
        return self.shadow.step({key: self.truth[key] for key in self.keys} | (changed or {}))

    def run(self, periods):
        return [self.step() for _ in range(periods)]


@pytest.mark.parametrize("name", ["workshop", "paper", "compressor-room"])
def test_with_equal_parameters_it_matches_the_twin(name):
    plant = load_plant(name)
    beside = Beside(plant)
    start, first = beside.run(120)[-1], beside.truth
    for _ in range(400):
        values = beside.step()
        for key, value in values.items():
            if ".Residual." in key:
                assert value == pytest.approx(0, abs=1e-9), key
            elif key.endswith(".Power"):
                assert value == pytest.approx(beside.truth[key], rel=1e-3, abs=1e-6), key
            elif key.endswith(".PowerEstimated"):
                assert value is True
    for key in (key for key in values if key.endswith(".Energy")):
        assert values[key] - start[key] == pytest.approx(beside.truth[key] - first[key], rel=1e-4)
    mine = ("Power", "Energy", "PowerEstimated")
    table = signal_table(plant)
    assert set(values) == {
        k for k, s in table.items() if s.path[1] == "Model" or s.path[-1] in mine
    } - {"Plant.Power"}


def test_a_leak_that_the_model_lacks_shows_in_the_residual_at_its_size():
    beside, air = Beside(), PLANT.cells[0].air
    beside.cell.supplies[0].leak_l_min += 200
    for values in beside.run(60)[1:]:
        pressure = values[f"Cell1.Model.Predicted.{PRESSURE}"]
        lost_l = 200 / 60 * (pressure + 1.01325) / 8.01325
        expected = -lost_l * (air.temperature_c + 273.15) / 293.15 / air.volume_l
        assert residual(values, PRESSURE) == pytest.approx(expected, rel=0.02)
        assert residual(values, CLEAN) == pytest.approx(0, abs=1e-9)


def test_a_meter_is_used_and_marked_and_the_model_stands_in_while_it_is_bad():
    beside = Beside()
    before = beside.run(5)[-1]
    values = beside.step({f"{PUMP}.Power": 36.0})
    assert (values[f"{PUMP}.Power"], values[f"{PUMP}.PowerEstimated"]) == (36, False)
    assert values[f"{PUMP}.Energy"] - before[f"{PUMP}.Energy"] == pytest.approx(0.01)
    others_kw = beside.truth["Cell1.Power"] - beside.truth[f"{PUMP}.Power"]
    assert values["Cell1.Power"] == pytest.approx(others_kw + 36, rel=1e-3)
    assert values["Cell1.PowerEstimated"] is True
    values = beside.step({f"{PUMP}.Power": None})
    assert values[f"{PUMP}.Power"] == pytest.approx(beside.truth[f"{PUMP}.Power"])
    assert values[f"{PUMP}.PowerEstimated"] is True


def test_a_cell_whose_parts_all_have_meters_is_no_estimate():
    beside = Beside(measured=(*MEASURED, "Power"))
    beside.keys.remove("Cell1.Power")
    values = beside.run(3)[-1]
    assert values["Cell1.Power"] == pytest.approx(beside.truth["Cell1.Power"])
    assert values["Cell1.PowerEstimated"] is False


@pytest.mark.parametrize(
    ("key", "value", "bad", "good"),
    [
        (f"Cell1.{PRESSURE}", None, f"Cell1.Model.Predicted.{PRESSURE}", f"{PUMP}.Power"),
        (f"Cell1.{CLEAN}", float("nan"), f"Cell1.Model.Residual.{CLEAN}", f"{MILL}.Power"),
        (f"{PUMP}.Actual", None, "Cell1.Energy", f"Cell1.Model.Residual.{PRESSURE}"),
        (f"{PUMP}.Actual", 77.0, f"{PUMP}.Power", f"{COMPRESSOR}.Power"),
        (f"{MILL}.Running", None, f"Cell1.Model.Residual.{PRESSURE}", f"{COMPRESSOR}.Power"),
    ],
)
def test_a_bad_input_spoils_only_what_depends_on_it(key, value, bad, good):
    beside = Beside()
    beside.run(5)
    steps = [beside.step({key: value}), *beside.run(2)]
    assert [values[bad] is None for values in steps] == [True, True, False]
    assert all(values[good] is not None for values in steps)


@pytest.mark.parametrize("measured", [MEASURED, MEASURED[:4]])
def test_nothing_is_good_in_an_outage_and_energy_carries_on_after_it(measured):
    beside = Beside(measured=measured)
    before = beside.run(30)[-1]
    for _ in range(40):
        assert set(beside.step(dict.fromkeys(beside.keys)).values()) == {None}
    after = beside.run(2)[-1]
    gained_kwh = after["Cell1.Energy"] - before["Cell1.Energy"]
    assert gained_kwh == pytest.approx(after["Cell1.Power"] / 3600)


def test_the_dirty_tank_is_predicted_again_once_the_returns_are_known():
    beside = Beside()
    beside.run(60)
    for _ in range(25):
        beside.step({f"{MILL}.Running": None})
    residuals = [residual(values, DIRTY) for values in beside.run(90)]
    unknown = 1 + round(PLANT.cells[0].coolant.return_delay_s)
    assert residuals[:unknown] == [None] * unknown
    assert residuals[unknown:] == pytest.approx([0] * (90 - unknown), abs=1e-9)


def test_without_machine_signals_it_is_right_on_average():
    beside, mill = Beside(measured=MEASURED[:4]), PLANT.cells[0].machines[0]
    steps = beside.run(1500)[1:]
    mean_kw = sum(phase.power_kw * phase.duration_s for phase in mill.cycle) / mill.cycle_s
    assert steps[-1][f"{MILL}.Power"] == pytest.approx(mean_kw)
    residuals = [residual(values, PRESSURE) for values in steps]
    assert abs(sum(residuals)) < 0.05 * sum(map(abs, residuals))
