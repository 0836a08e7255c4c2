"""Rests and least runs that reach beyond the horizon, and plants that begin outside the limits."""

import pytest
from closed_loop import closed_loop, edited
from random_plants import random_plant

from twin.equipment import Machine, Phase
from twin.plantfile import with_control

START_STOP = ("power_kw = [2.6, 8.6]", "power_kw = [0, 8.6]"), ("start_kj = 15", "start_kj = 0")


@pytest.mark.parametrize("rule", ["min_off_s = 75", "min_off_s = 5\nmax_starts_per_hour = 22"])
@pytest.mark.parametrize("objective", ["economic", "horizon"])
def test_a_rest_longer_than_the_horizon_never_outlasts_the_stock(rule, objective):
    plant = edited("workshop", *START_STOP, ("min_off_s = 5", rule), objective=objective)
    with closed_loop(plant) as loop:
        loop.run(600)
    assert loop.column("Air.Compressor.Starts")[-1] >= 3
    assert (loop.twin.violation_s, loop.overruled) == (0, 0)


def test_a_long_least_run_is_started_only_where_it_fits():
    plant = edited("workshop", *START_STOP, ("min_on_s = 5", "min_on_s = 105"))
    with closed_loop(plant) as loop:
        loop.run(600)
    assert max(loop.column("Air.Pressure")) > 7.5
    assert (loop.twin.violation_s, loop.overruled) == (0, 0)


def test_a_stopped_machine_may_restart_at_the_worst_moment():
    plant = edited("workshop", *START_STOP, ("min_off_s = 5", "min_off_s = 60"))
    with closed_loop(plant) as loop:
        for machine in loop.cell.machines.values():
            machine.running = False
        while loop.twin.time_s < 900 and loop.column("Air.Compressor.Starts")[-1:] != [1]:
            loop.run(1)
        while loop.cell.drives["Cell1.Air.Compressor"].level:
            loop.run(1)
        for machine in loop.cell.machines.values():  # just as the long rest begins
            machine.running = True
        loop.run(120)
    assert loop.column("Air.Compressor.Starts")[-1] >= 2
    assert loop.twin.violation_s == 0


def test_an_empty_plant_runs_flat_out_until_it_is_inside_its_limits():
    empty = (
        ("initial_bar = 6.8", "initial_bar = 4"),
        ("max_m = 0.60, initial_m = 0.45", "max_m = 0.60, initial_m = 0.2"),
    )
    with closed_loop(edited("workshop", *empty)) as loop:
        loop.run(200)
    for store, low, actuator, top in (
        ("Air.Pressure", 6.0, "Air.Compressor", 1),
        ("Coolant.CleanLevel", 0.3, "Coolant.Pump", 140),
    ):
        readings, levels = loop.column(store), loop.column(f"{actuator}.Actual")
        inside = next(period for period, reading in enumerate(readings) if reading >= low)
        assert inside > 20
        assert set(levels[: inside - 1]) == {top}
        assert min(readings[inside + 30 :]) >= low


@pytest.mark.parametrize("seed", range(6))
def test_random_plants_keep_their_limits_and_dwell_times(seed):
    with closed_loop(random_plant(seed)) as loop:
        loop.run(700)
    assert loop.column("Air.Compressor.Starts")[-1] >= 1
    assert (loop.twin.violation_s, loop.overruled) == (0, 0)


def test_the_terminal_value_saves_energy_over_the_bare_horizon():
    def coolant_kj(objective):
        with closed_loop(with_control(edited(), objective=objective)) as loop:
            loop.run(900)
        gained_l = 250 * (loop.column("Coolant.CleanLevel")[-1] - 0.45)
        return 3600 * loop.column("Coolant.Pump.Energy")[-1] - gained_l * 0.55 * 60 / 62

    assert coolant_kj("economic") < 0.99 * coolant_kj("horizon")


def test_the_status_tells_of_a_limit_that_is_crossed():
    with closed_loop(edited("workshop", ("initial_bar = 6.8", "initial_bar = 5"))) as loop:
        assert loop.run(5).status == "Cell1.Air.Pressure is below its limit"
        assert loop.run(150).status == "ok"


def test_a_long_peak_above_the_capacity_is_stocked_up_for():
    plant = edited("workshop", ("volume_l = 500", "volume_l = 2500"), period_s=0.2, step_s=0.2)
    cell = plant.cells[0]
    phases = (Phase(duration_s=260, air_l_min=600), Phase(duration_s=150, air_l_min=2400))
    machine = Machine(name="Blaster", cycle=phases)
    cell = cell.model_copy(update={"coolant": None, "machines": (machine,)})
    with closed_loop(plant.model_copy(update={"cells": (cell,)})) as loop:
        loop.run(2100)
    assert loop.twin.violation_s == 0


@pytest.mark.parametrize(("reserve", "holds"), [(0.0, False), (0.2, True)])
def test_a_demand_reserve_covers_a_rise_that_comes_as_a_long_rest_begins(reserve, holds):
    rest = ("min_off_s = 5", "min_off_s = 70")
    with closed_loop(edited("workshop", *START_STOP, rest, demand_reserve=reserve)) as loop:
        while loop.twin.time_s < 400 or loop.column("Air.Compressor.Actual")[-2:] != [1, 0]:
            loop.run(1)
        for machine in loop.cell.machines.values():
            machine.demand_factor["air"] = 1.2
        loop.run(80)
    assert (loop.twin.violation_s == 0) == holds
