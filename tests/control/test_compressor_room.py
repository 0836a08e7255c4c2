"""Several compressors on one receiver: the mix, the loss of one, and their running hours."""

import pytest
from closed_loop import closed_loop, edited

from controller.studies.bench.rooms import four_compressors
from controller.studies.simulation.study import Study, run
from twin.plantfile import parse_plant
from twin.scenario import parse_scenario


def identical(count, demand_l_min):
    compressors = "".join(
        f"""
        [[cells.air.compressors]]
        name = "C{n}"
        levels = [0, 1]
        flow_l_min = [0, 600]
        power_kw = [0, 4.5]
        rated_bar = 7
        power_rise_per_bar = 0.07
        start_kj = 6
        min_on_s = 4
        min_off_s = 4
        switch_bar = [6.5, 7.5]
        """
        for n in range(count)
    )
    return parse_plant(f"""
        format = 1
        control = {{ solver = "dp", horizon = 16 }}
        [[cells]]
        name = "Cell1"
        [cells.air]
        volume_l = 400
        min_bar = 6
        max_bar = 8
        initial_bar = 6.3
        {compressors}
        [[cells.machines]]
        name = "Press"
        cycle = [{{ duration_s = 10, air_l_min = {demand_l_min} }}]
    """)


def drives(loop):
    return [drive for key, drive in loop.cell.drives.items() if ".Air." in key]


@pytest.mark.parametrize("when", range(40, 100, 12))
def test_the_others_take_over_at_once_from_a_compressor_that_is_taken_away(when):
    with closed_loop(identical(3, 850)) as loop:
        loop.run(when)
        lost = next(drive for drive in drives(loop) if drive.level)
        lost.available = False
        loop.run(40)
        name = lost.source.actuator.name
        assert not any(loop.column(f"Air.{name}.Actual")[when + 1 :])
        assert not any(loop.reported(f"Plan.Air.{name}"))
    assert loop.twin.violation_s == 0
    assert {decision.status for decision in loop.decisions} == {"ok"}


def test_with_too_few_left_it_runs_flat_out_says_so_and_recovers():
    with closed_loop(edited("compressor-room")) as loop:
        base, trim = drives(loop)
        base.available = False
        assert "overloaded" in loop.run(120).status
        assert (base.level, trim.level) == (0, 3)
        trim.available = False
        assert loop.run(5).command.hand_back is None, "the pump is still controlled"
        base.available = trim.available = True
        assert loop.run(200).status == "ok"


def test_four_compressors_ride_through_a_scenario_that_takes_one_away():
    event = 'events = [{ kind = "unavailable", target = "*.Base", at = 20, duration = 30 }]'
    plant = four_compressors(edited("compressor-room"))
    result = run(Study.of(plant, 70, scenario=parse_scenario(f"format = 1\n{event}")))
    assert (result.violation_s, result.held_periods) == (0, 0)
    assert result.actuators["Cell1.Air.Base"].running_h <= 40 / 3600
    assert result.proven_optimal < result.decisions / 2, "the search was not exhaustive"


def test_identical_compressors_share_their_running_hours():
    with closed_loop(identical(3, 300)) as loop:
        loop.run(600)
    periods = [drive.running_periods for drive in drives(loop)]
    assert min(periods) > 0.6 * max(periods)
    assert loop.overruled == 0


def test_a_compressor_that_never_stops_is_relieved_once_it_is_an_hour_ahead():
    with closed_loop(identical(2, 600)) as loop:
        loop.run(60)
        second, first = sorted(drives(loop), key=lambda drive: drive.level)
        first.running_periods, second.running_periods, second.starts = 3600 - 20, 0, 0
        loop.run(15)
        assert (first.level, second.level) == (1, 0)
        loop.run(15)
        assert (first.level, second.level, second.starts) == (0, 1, 1)
    assert loop.twin.violation_s == 0


def test_a_pump_that_stays_out_of_service_does_not_cost_the_air_its_controller():
    with closed_loop(edited()) as loop:
        loop.cell.drives["Cell1.Coolant.Pump"].available = False
        loop.run(300)
    assert max(loop.column("Coolant.CleanLevel")[-100:]) < 1e-9
    assert not any(decision.command.hand_back for decision in loop.decisions)
