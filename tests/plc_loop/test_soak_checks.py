"""The soak's checks miss when they should. The soak itself is a benchmark."""

import pytest
from soak_faults import schedule
from soak_history import losses, unseen
from soak_plant import Tick, plant_rows
from soak_usage import growth_rows

DAY_S = 86_400
STEADY = {"MB": 150, "heap blocks": 10**6, "tasks": 20, "threads": 5, "handles": 17}


def missed(rows):
    return [row.what.strip() for row in rows if not row.met]


def day(commanded=lambda n: 1, violation_s=0.0):
    return [Tick(n, 4 * n, violation_s, commanded(n), 6 + n / 1000, 0) for n in range(1, 1001)]


def samples(numbers):
    return [{"time_s": "0", "Cell1.Sample": str(n), "Cell1.Power": str(n / 2)} for n in numbers]


def test_a_seed_fixes_the_faults_and_each_process_gets_half_a_day_to_live():
    faults = schedule(1, DAY_S, 50)
    assert faults == schedule(1, DAY_S, 50) != schedule(2, DAY_S, 50)
    assert len({(fault.target, fault.action) for fault in faults}) == 8
    ends = {(f.target, f.time_s < DAY_S / 2) for f in faults if f.action != "freeze"}
    assert not ends & {("server", True), ("controller", False)}


@pytest.mark.parametrize(
    ("ticks", "misses"),
    [
        (day(), []),
        (day()[:-1], ["Simulated time"]),
        (day(violation_s=0.1), ["Time outside the limits"]),
        (day(lambda n: n % 3 == 0), ["Periods in Mpc, with a command"]),
        (day(lambda n: n < 850), ["The longest, in real time"]),
    ],
)
def test_a_day_that_is_short_unsafe_or_spent_in_local_misses(ticks, misses):
    assert missed(plant_rows(ticks, 4000)) == misses


@pytest.mark.parametrize(
    ("what", "step"),
    [("MB", 0.02), ("heap blocks", 100), ("tasks", 0.01), ("threads", 0.01), ("handles", 0.01)],
)
def test_a_leak_misses_and_warming_up_does_not(what, step):
    def life(growth):
        return [STEADY | {what: STEADY[what] + step * growth(n)} for n in range(600)]

    assert missed(growth_rows("server", life(lambda n: n))) == [what]
    assert not missed(growth_rows("server", life(lambda n: 10 * min(n, 100))))


def test_a_life_too_short_to_show_a_trend_misses():
    assert missed(growth_rows("server", [STEADY] * 3))


def test_a_lost_tail_is_told_from_a_hole_and_from_an_altered_value():
    traced = samples(range(1, 11))
    assert losses(traced, traced) == (0, 0)
    assert losses(traced, traced[:7]) == (3, 0)
    assert losses(traced, []) == (10, 0)
    assert losses(traced, traced[:4] + traced[6:]) == (0, 2)
    assert losses(traced, [traced[0] | {"Cell1.Power": "9"}, *traced[1:]]) == (0, 1)


def test_only_a_fault_of_the_server_excuses_a_gap():
    stored = [
        {"Cell1.Air.Pressure": f"{tick.pressure_bar:g}", "Cell1.Air.Compressor.RunningHours": "0"}
        for tick in day()
        if not (100 <= tick.wall_s < 110 or tick.wall_s == 500)
    ]
    assert unseen(day(), stored, []) == 11
    assert unseen(day(), stored, [(99.5, 103)]) == 1
