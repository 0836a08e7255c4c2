"""The twin on the switches, against plants whose energy is known in another way."""

import pytest

from controller.studies.simulation.energy import stock_gain_l, stock_price_kj_l
from linetwin.dashboard.saving import SwitchTwin
from twin.handover import Mode
from twin.plantfile import load_plant
from twin.simulator import Twin

PLANT = load_plant("compressor-room")


def sample_of(twin):
    leaks = twin.cells["Cell1"].added_leaks_l_min
    return twin.read() | {f"{key}.AddedLeak": flow for key, flow in leaks.items()}


def corrected_kwh(twin):
    cell = twin.cells["Cell1"]
    stock_kj = sum(
        stock_price_kj_l(p.supply, PLANT.control) * stock_gain_l(p) for p in cell.supplies
    )
    # A start at sample 0 comes before the first period that counts.
    first_start_kj = 3600 * Twin(PLANT, cell.handover.mode).read()["Cell1.Energy"]
    metered_kj = sum(drive.meter.energy_kj for drive in cell.drives.values())
    return (metered_kj - first_start_kj - stock_kj) / 3600


def follow(twin, beside, periods, seen=lambda sample: sample):
    for _ in range(periods):
        twin.advance()
        beside.step(seen(sample_of(twin)))


def started(mode, *, plc=False):
    twin, beside = Twin(PLANT, mode), SwitchTwin(PLANT.cells[0], PLANT.control, plc=plc)
    beside.step(sample_of(twin))
    return twin, beside


def test_a_plant_on_its_switches_saves_nothing_whatever_disturbs_it():
    twin, beside = started(Mode.Local)
    cell = twin.cells["Cell1"]
    follow(twin, beside, 100)
    cell.machines["Cell1.Machines.Mill"].running = False
    follow(twin, beside, 100)
    cell.open_leak("Cell1.Air", 150)
    cell.machines["Cell1.Machines.Mill"].running = True
    follow(twin, beside, 100)
    cell.drives["Cell1.Air.Trim"].available = False
    follow(twin, beside, 100)
    assert beside.saving.duration_s == 400
    assert beside.saving.plant_kwh == pytest.approx(corrected_kwh(twin))
    assert beside.saving.switches_kwh == pytest.approx(beside.saving.plant_kwh)


def test_the_baseline_is_a_run_on_the_switches_whoever_drives_the_plant():
    twin, beside = started(Mode.Manual)
    twin.cells["Cell1"].ask("Cell1.Air.Base", 1)
    switched = Twin(PLANT, Mode.Local)
    follow(twin, beside, 300)
    for _ in range(300):
        switched.advance()
    assert beside.saving.switches_kwh == pytest.approx(corrected_kwh(switched))
    assert beside.saving.plant_kwh == pytest.approx(corrected_kwh(twin))
    assert beside.saving.plant_kwh != pytest.approx(beside.saving.switches_kwh, rel=0.01)


def test_with_a_plc_it_follows_the_measured_machines_and_leaves_gaps_out():
    twin, beside = Twin(PLANT, Mode.Local), SwitchTwin(PLANT.cells[0], PLANT.control, plc=True)
    for tool in twin.cells["Cell1"].machines.values():
        tool.running = False
    follow(twin, beside, 201)
    assert beside.saving.switches_kwh == pytest.approx(beside.saving.plant_kwh, rel=0.02)
    counted = beside.saving.plant_kwh
    follow(twin, beside, 50, lambda sample: sample | {"Cell1.Air.Pressure": None})
    follow(twin, beside, 1)
    assert (beside.saving.duration_s, beside.saving.plant_kwh) == (200, counted)
    follow(twin, beside, 1)
    assert beside.saving.duration_s == 201
