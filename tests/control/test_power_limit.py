"""Power limits in closed loop: the twin's meter is the judge."""

import pytest
from closed_loop import closed_loop, edited

from controller.controller import Controller
from controller.studies.simulation.study import Study, run
from twin.handover import Mode
from twin.plantfile import with_cells, with_copies
from twin.power_adequacy import assess_limits
from twin.rating import share_of
from twin.simulator import Twin


def limited(limit_kw, *pairs, **control):
    limit = ('name = "Cell1"', f'name = "Cell1"\npower_limit_kw = {limit_kw}')
    return edited("workshop", limit, *pairs, **control)


def line(copies, limit_kw):
    return with_copies(edited(), copies).model_copy(update={"power_limit_kw": limit_kw})


def test_the_workshop_holds_a_limit_that_its_switches_break():
    study = Study.of(limited(27.5), 300)
    switches, mpc = run(study, mpc=False), run(study)
    assert switches.peak_kw > 33
    assert switches.power_limits["Cell1"].above_s > 0
    assert mpc.peak_kw <= 27.5
    assert (mpc.violation_s, mpc.held_periods, mpc.power_limits["Cell1"].above_s) == (0, 0, 0)
    assert mpc.proven_optimal < mpc.decisions, "a negotiated plan is not called optimal"


def test_five_cells_hold_a_plant_limit_well_below_the_peak_of_their_switches():
    limit_kw = 0.85 * run(Study.of(line(5, None), 1800), mpc=False).peak_kw
    result = run(Study.of(line(5, limit_kw), 100))
    assert result.peak_kw <= limit_kw
    assert (result.violation_s, result.held_periods) == (0, 0)


def test_the_milp_holds_the_limit_and_proves_its_plan():
    with closed_loop(limited(26.6, solver="cbc", horizon=12)) as loop:
        loop.run(30)
    assert loop.twin.peak_kw <= 26.6
    assert all(decision.optimal for decision in loop.decisions)


def test_a_limit_that_cannot_hold_gives_way_to_the_tanks_by_as_little_as_it_can():
    [verdict] = assess_limits(limited(15))
    with closed_loop(limited(15)) as loop:
        loop.run(120)
    assert loop.twin.violation_s == 0
    assert loop.twin.peak_kw == pytest.approx(verdict.least_peak_kw, abs=0.3)
    assert any("power limit cannot be held" in decision.status for decision in loop.decisions)


def test_a_limit_can_be_set_and_lifted_while_running():
    with closed_loop(edited()) as loop:
        loop.run(60)
        loop.cell.power_limit_kw = 27.5
        loop.run(100)
        loop.cell.power_limit_kw = 0
        assert loop.run(1).optimal
    assert max(loop.column("Power")[:60]) > 30
    assert max(loop.column("Power")[100:160]) <= 27.5
    assert loop.twin.violation_s == 0


def test_a_plant_that_draws_more_than_its_file_says_is_learnt_from_the_meter():
    actual = limited(28, ("power_kw = [2.6, 8.6]", "power_kw = [3.4, 9.6]"))
    with closed_loop(limited(28), actual) as loop:
        loop.run(240)
    assert max(loop.column("Power")[90:]) <= 28


def test_a_cell_in_local_control_still_counts_against_the_plants_limit():
    with closed_loop(line(3, 78)) as loop:
        loop.twin.cells["Cell3"].select(Mode.Local)
        loop.run(120)
    with closed_loop(line(3, None)) as free:
        free.twin.cells["Cell3"].select(Mode.Local)
        free.run(120)
    assert loop.twin.peak_kw <= 78 < free.twin.peak_kw


def test_one_wild_reading_of_the_meter_leaves_no_margin_behind():
    with closed_loop(limited(28)) as loop:
        loop.run(20)
        loop.run(1, lambda _: {"Cell1.Power": 65535.0})
        loop.run(20)
    assert {decision.status for decision in loop.decisions} == {"ok"}


@pytest.mark.parametrize("wrong_bar", [0.0, 24.0, 1e6])
def test_a_pressure_that_is_not_believed_counts_against_the_plants_limit_as_a_bad_one(wrong_bar):
    def room_kw(reading):
        with closed_loop(line(2, 60)) as loop:
            loop.run(5)
            loop.run(3, lambda _: {"Cell2.Air.Pressure": reading})
            [group] = loop.controller.limits.groups
        assert group.cells == ("Cell1",)
        return group.coupled.limits[0].room_kw

    assert room_kw(wrong_bar) == pytest.approx(room_kw(None))


def test_controllers_that_split_a_line_each_keep_to_their_share():
    whole = line(2, 55)
    twin, halves = Twin(whole), [with_cells(whole, [name]) for name in ("Cell1", "Cell2")]
    one, other = (Controller(half, share_of(half, whole)) for half in halves)
    with one, other:
        for _ in range(90):
            sample = twin.read()
            for name, controller in (("Cell1", one), ("Cell2", other)):
                decision = controller.decide({name: sample}, 60)[name]
                twin.cells[name].handover.offer(decision.command)
            twin.advance()
            assert max(cell.power_kw for cell in twin.cells.values()) <= 27.5


@pytest.mark.parametrize(
    ("limit_kw", "pairs", "fault"),
    [
        (27.5, (), None),
        (26, (), "machines and the idle actuators alone reach 26.3 kW"),
        (27.5, (("[2.6, 8.6]", "[2.6, 30]"),), "need at least"),
        (27.5, (("min_on_s = 5", "min_on_s = 60"),), "Cell1.Air fits under the limit too seldom"),
    ],
)
def test_check_says_when_a_limit_cannot_be_met(limit_kw, pairs, fault):
    [verdict] = assess_limits(limited(limit_kw, *pairs))
    assert verdict.adequate == (fault is None)
    assert fault is None or fault in verdict.faults[0]
