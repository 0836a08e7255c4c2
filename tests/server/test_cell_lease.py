"""Two controllers' answers on one real server, a period at a time. Each test takes its own cell."""

import pytest
import pytest_asyncio
from live_bench import leak_check, serving

from opcua_server.lease import Lease
from twin.handover import SAMPLE_MODULUS, Mode
from twin.plantfile import load_plant

PLANT = load_plant("workshop", copies=14)
UNUSED = [cell.name for cell in PLANT.cells]
PUMP_LEVELS = {"a": 100.0, "b": 120.0, None: 140.0}
shared_loop = pytest.mark.asyncio(loop_scope="module")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def bench():
    async with leak_check(), serving(PLANT) as bench:
        yield bench


class Cell:
    def __init__(self, bench):
        self.bench, self.name = bench, UNUSED.pop()

    async def answer(self, who, **reports):
        """Returns the heartbeat's status. Each controller asks for a pump level of its own."""
        reports = {"Heartbeat": self.bench.twin.periods} | reports
        reports |= {"Identity": who} if who else {}
        values = {f"Controller.{name}": value for name, value in reports.items()}
        values |= {"Air.Compressor.Setpoint": 1.0, "Coolant.Pump.Setpoint": PUMP_LEVELS[who]}
        return (await self.bench.write({f"{self.name}.{k}": v for k, v in values.items()}))[0]

    async def leave(self, who, **reports):
        return await self.answer(who, Leaving=True, Status="bye", **reports)

    async def read(self, key):
        return await self.bench.read(f"{self.name}.{key}")

    async def driver(self):
        """End the period. Returns whose level is then asked for, or the reason for Local."""
        await self.bench.step()
        if await self.read("ActiveMode") != Mode.Mpc:
            return await self.read("Reason")
        level = await self.read("Coolant.Pump.Setpoint")
        return {level: who for who, level in PUMP_LEVELS.items()}.get(level, "the switch")


@pytest.fixture
def cell(bench):
    return Cell(bench)


@shared_loop
@pytest.mark.parametrize(("first", "second"), [("a", "b"), (None, "b"), ("a", None)])
async def test_a_standby_counts_for_nothing_before_or_after_the_holder(cell, first, second):
    assert await cell.answer(first, Status="mine") == "Good"
    assert await cell.answer(second, Status="no") == "BadLocked"
    assert await cell.driver() == first
    assert await cell.answer(second) == "BadLocked"
    assert await cell.answer(first) == "Good"
    assert await cell.answer(second, Ready=False) == "BadLocked"
    assert await cell.driver() == first
    assert await cell.read("Controller.Status") == "mine"
    assert await cell.read("Controller.Identity") == (first or "")


@shared_loop
async def test_one_silent_period_passes_the_cell_on_and_the_first_then_stands_by(cell):
    await cell.answer("a")
    await cell.driver()
    assert await cell.answer("b") == "BadLocked"
    await cell.driver()
    assert await cell.read("ActiveMode") == Mode.Mpc
    assert await cell.answer("b", Heartbeat=cell.bench.twin.periods - 1) != "Good"
    assert await cell.read("Controller.Identity") == "a"
    assert [await cell.answer(who) for who in "ba"] == ["Good", "BadLocked"]
    assert await cell.driver() == "b"


@shared_loop
async def test_a_standby_that_is_not_ready_waits_for_the_watchdog(cell):
    await cell.answer("a")
    statuses = []
    for _ in range(4):
        await cell.driver()
        statuses.append(await cell.answer("b", Ready=False))
    assert statuses == ["BadLocked"] * 3 + ["Good"]


@shared_loop
async def test_a_late_farewell_hands_back_and_frees_the_cell(cell):
    sample = cell.bench.twin.periods
    await cell.answer("a")
    await cell.driver()
    assert await cell.leave("a", Heartbeat=sample) == "Good"
    assert await cell.driver() == "the controller handed back: bye"
    assert await cell.answer("b") == "Good"
    assert await cell.read("Controller.Leaving") is False


@shared_loop
async def test_a_farewell_passes_the_cell_to_a_standby_with_no_gap(cell):
    await cell.answer("a")
    await cell.answer("b")
    await cell.driver()
    assert await cell.leave("a") == "Good"
    assert await cell.answer("b") == "Good"
    assert await cell.driver() == "b"


@shared_loop
@pytest.mark.parametrize("order", ["ab", "ba"])
async def test_when_both_leave_the_cell_is_handed_back(cell, order):
    await cell.answer("a")
    await cell.answer("b")
    for who in order:
        await cell.leave(who)
    assert await cell.driver() == "the controller handed back: bye"


@shared_loop
async def test_a_standby_that_leaves_disturbs_nothing(cell):
    await cell.answer("a")
    await cell.answer("b")
    assert await cell.leave("b") == "BadLocked"
    assert await cell.driver() == "a"


@shared_loop
async def test_a_standby_that_has_gone_silent_inherits_nothing(cell):
    await cell.answer("a")
    await cell.answer("b")
    for _ in range(2):
        await cell.driver()
        await cell.answer("a")
    await cell.leave("a")
    assert await cell.driver() == "the controller handed back: bye"


@shared_loop
async def test_a_standby_does_not_overrule_a_hand_back_for_a_fault(cell):
    for _ in range(3):
        await cell.answer("a", Ready=False, Status="dead pump")
        assert await cell.answer("b") == "BadLocked"
        assert await cell.driver() == "the controller handed back: dead pump"


def test_a_lease_holds_across_the_wrap_of_the_counter():
    lease = Lease()
    lease.renew("a", SAMPLE_MODULUS - 1, ready=True)
    assert [lease.admits("b", sample, ready=True) for sample in (0, 1)] == [False, True]
