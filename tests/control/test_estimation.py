"""What the controller learns from measurements, and when it refuses to believe them."""

import numpy as np
import pytest
from closed_loop import closed_loop, edited

from twin.handover import Mode
from twin.plantfile import with_copies
from twin.signals import Writer, signal_table

PRESSURE = "Cell1.Air.Pressure"
BLIND = ("cycle = [", "position_signal = false\ncycle = [")
WORSE = (
    ("leak_l_min = 100", "leak_l_min = 300"),
    ("[0, 1080]", "[0, 972]"),
    ("volume_l = 500", "volume_l = 440"),
)


def test_the_margin_starts_wide_is_earned_down_and_follows_a_surprise():
    with closed_loop(edited()) as loop:
        loop.run(1)
        first = loop.reported("Air.Margin")
        loop.run(500)
        earned = loop.reported("Air.Margin")
        loop.cell.supplies[0].leak_l_min = 300
        loop.run(3)
        assert loop.reported("Air.PredictionError") > 0.002
        assert loop.reported("Air.Margin") > 2 * earned
        loop.run(120)
    assert first > 0.1
    assert earned < 0.01
    assert loop.reported("Air.Leak") == pytest.approx(300, rel=0.02)


def test_the_published_plan_comes_true():
    with closed_loop(edited()) as loop:
        loop.run(300)
        predicted = loop.reported("Plan.Air.Pressure"), loop.reported("Plan.Coolant.DirtyLevel")
        loop.run(2)
    assert loop.column("Air.Pressure")[-1] == pytest.approx(predicted[0][0], abs=1e-4)
    assert loop.column("Coolant.DirtyLevel")[-1] == pytest.approx(predicted[1][0], abs=1e-4)


def test_a_report_has_every_controller_signal_even_when_the_cell_is_handed_back():
    plant = edited()
    own = {key for key, s in signal_table(plant).items() if s.writer is Writer.CONTROLLER}
    handshake = {f"Cell1.Controller.{name}" for name in ("Heartbeat", "Identity", "Leaving")}
    with closed_loop(plant) as loop:
        sound, faulty = loop.run(1), loop.run(1, lambda _: {PRESSURE: None})
    assert set(sound.report) == set(faulty.report) == own - handshake
    assert None not in sound.report.values()
    assert faulty.report["Cell1.Air.Compressor.Proposed"] is None


@pytest.mark.parametrize("changes", [(), WORSE])
def test_it_works_without_position_signals(changes):
    noise = np.random.default_rng(1)
    with closed_loop(edited("workshop", BLIND), edited("workshop", BLIND, *changes)) as loop:
        loop.run(900, lambda sample: {PRESSURE: sample[PRESSURE] + noise.normal(0, 0.02)})
    assert set(loop.column("Machines.Mill.CyclePosition")) == {None}
    assert loop.twin.violation_s == 0
    assert np.mean(loop.column("Air.Pressure")) < 7  # the middle of the switch's band
    assert loop.column("Air.Compressor.Starts")[-1] < 20


def test_a_position_that_sticks_is_not_believed():
    stuck = {f"Cell1.Machines.{name}.CyclePosition": 8.0 for name in ("Mill", "Lathe", "Grinder")}
    with closed_loop(edited()) as loop:
        loop.run(400)
        loop.run(400, lambda _: stuck)
    assert loop.twin.violation_s == 0


def test_a_sensor_with_coarse_steps_is_not_called_frozen():
    def coarse(sample):
        levels = ("Cell1.Coolant.CleanLevel", "Cell1.Coolant.DirtyLevel")
        return {PRESSURE: round(sample[PRESSURE] * 50) / 50} | {
            k: round(sample[k], 3) for k in levels
        }

    with closed_loop(edited()) as loop:
        loop.run(600, coarse)
    assert {decision.status for decision in loop.decisions} == {"ok"}
    assert loop.twin.violation_s == 0


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        (PRESSURE, None, "is Bad"),
        (PRESSURE, float("nan"), "is Bad"),
        (PRESSURE, 40.0, "impossible"),
        (PRESSURE, 0.0, "jumped"),
        ("Cell1.Coolant.DirtyLevel", -1.0, "impossible"),
        ("Cell1.Coolant.Pump.Actual", 110.0, "none of its levels"),
        ("Cell1.Air.Compressor.Hold", None, "is Bad"),
    ],
)
def test_a_faulty_measurement_hands_back_that_cell_alone_until_it_is_over(key, value, words):
    with closed_loop(with_copies(edited(), 2)) as loop:
        loop.run(20)
        loop.run(20, lambda _: {key: value})
        assert loop.cell.handover.active is Mode.Local
        assert key in loop.cell.handover.reason
        assert words in loop.cell.handover.reason
        assert loop.twin.cells["Cell2"].handover.active is Mode.Mpc
        loop.run(10)
    assert loop.cell.handover.active is Mode.Mpc
    assert loop.twin.violation_s == 0


@pytest.mark.parametrize("frozen_at", range(300, 384, 21))
def test_a_frozen_pressure_is_caught_before_it_does_harm(frozen_at):
    with closed_loop(edited()) as loop:
        loop.run(frozen_at)
        last = loop.column("Air.Pressure")[-1]
        assert "frozen" in loop.run(30, lambda _: {PRESSURE: last}).command.hand_back
        loop.run(10)
    assert loop.cell.handover.active is Mode.Mpc
    assert loop.twin.violation_s == 0


def test_a_reading_that_jumped_is_believed_again_when_an_operator_selects_mpc():
    def offset(sample):
        return {PRESSURE: sample[PRESSURE] - 1}

    with closed_loop(edited()) as loop:
        loop.run(10)
        assert "jumped" in loop.run(30, offset).status
        loop.cell.select(Mode.Local)
        loop.run(1, offset)
        loop.cell.select(Mode.Mpc)
        assert loop.run(6, offset).command.hand_back is None


def test_outside_mpc_it_only_proposes():
    with closed_loop(edited()) as loop:
        loop.cell.select(Mode.Local)
        decision = loop.run(5)
    assert not decision.command.setpoints
    assert decision.report["Cell1.Coolant.Pump.Proposed"] in (0, 100, 120, 140)


def test_skipped_samples_teach_it_nothing_false():
    with closed_loop(edited()) as loop:
        for _ in range(20):
            loop.run(15)
            loop.twin.advance()
            loop.twin.advance()
    assert loop.reported("Air.Leak") == pytest.approx(100, abs=2)
    assert loop.twin.violation_s == 0


def test_a_sensor_that_returns_from_bad_with_an_offset_is_not_believed():
    with closed_loop(edited()) as loop:
        loop.run(100)
        loop.run(5, lambda _: {PRESSURE: None})
        assert "jumped" in loop.run(200, lambda s: {PRESSURE: s[PRESSURE] + 1}).command.hand_back
    assert loop.twin.violation_s == 0


def test_control_resumes_when_a_spike_has_decayed():
    with closed_loop(edited()) as loop:
        loop.run(100)
        for period in range(30):
            loop.run(1, lambda s, period=period: {PRESSURE: s[PRESSURE] + 0.6 * 0.7**period})
    assert loop.decisions[100].command.hand_back
    assert loop.cell.handover.active is Mode.Mpc


def test_a_reading_that_is_refreshed_every_third_period_is_not_called_frozen():
    with closed_loop(edited()) as loop:
        for _ in range(150):
            held = loop.twin.read()[PRESSURE]
            loop.run(3, lambda _, held=held: {PRESSURE: held})
    assert not any(decision.command.hand_back for decision in loop.decisions)
    assert loop.twin.violation_s == 0


def test_a_compressor_that_ignores_its_starts_hands_the_cell_back():
    with closed_loop(edited()) as loop:
        drive = loop.cell.drives["Cell1.Air.Compressor"]
        drive.engage = lambda tripped: None
        assert "Compressor does not start when asked" in loop.run(60).command.hand_back
        del drive.engage
        loop.run(10)
    assert loop.cell.handover.active is Mode.Mpc


def test_a_hold_that_never_ends_hands_the_cell_back():
    with closed_loop(edited()) as loop:
        decision = loop.run(10, lambda _: {"Cell1.Air.Compressor.Hold": 30.0})
    assert "Hold does not count down" in decision.command.hand_back
