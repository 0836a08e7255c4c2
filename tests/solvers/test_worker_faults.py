"""Whatever a worker process does, a checked command leaves and the plant stays within limits."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from rigged_jobs import CORRUPTIONS, Announced, Corrupted, Sleep

from controller.controller import Controller
from controller.solvers import portfolio
from controller.solvers.jobs import Solve
from controller.solvers.pool import WorkerPool
from controller.solvers.solution import Origin, solve_dp
from twin.handover import Mode
from twin.plantfile import load_plant
from twin.simulator import Twin

AMPLE_S = 60


@pytest.fixture(scope="module", autouse=True)
def workers_find_the_rigged_jobs():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(
            "PYTHONPATH", str(Path(__file__).parent), prepend=":;"[sys.platform == "win32"]
        )
        yield


def until(condition):
    deadline = time.monotonic() + AMPLE_S
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return result


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Loop:
    """The paper's cell, whose cost keeps it at its lower limits, where a bad command shows."""

    def __init__(self, controller, plant):
        self.controller, self.twin = controller, Twin(plant)
        self.cell = self.twin.cells["Cell1"]

    def step(self, budget_s=AMPLE_S):
        decision = self.controller.decide({"Cell1": self.twin.read()}, budget_s)["Cell1"]
        assert self.cell.handover.offer(decision.command)
        self.twin.advance()
        assert self.cell.handover.active is Mode.Mpc
        assert self.twin.violation_s == 0
        return decision

    def commands_the_dynamic_programmes_plan(self, decision):
        plans = [solve_dp(problem).plan for problem in self.controller.problems.values()]
        levels = [drive.source.actuator.levels for drive in self.cell.drives.values()]
        expected = [table[plan[0][0]] for table, plan in zip(levels, plans, strict=True)]
        return list(decision.command.setpoints.values()) == expected


def fallbacks(decision):
    return decision.report["Cell1.Controller.Fallbacks"]


@pytest.fixture(scope="module")
def loop():
    plant = load_plant("paper")
    with Controller(plant) as controller:
        loop = Loop(controller, plant)
        for _ in range(30):
            loop.step()
        yield loop


@pytest.mark.parametrize(
    ("fault", "budget_s", "trouble"),
    [("kill", AMPLE_S, "process ended"), ("suspend", 2, "overran and was replaced")],
)
def test_a_worker_lost_in_mid_solve_costs_one_fallback(
    loop, monkeypatch, tmp_path, fault, budget_s, trouble
):
    before = loop.step()
    assert (before.origin, before.optimal) == (Origin.SOLVER, True)
    pump = loop.controller.problems["Cell1.Coolant"].structure

    def rigged(problem, *rest):
        job = Solve(problem, *rest)
        return Announced(tmp_path, job) if problem.structure == pump else job

    with monkeypatch.context() as patch, ThreadPoolExecutor(1) as threads:
        patch.setattr(portfolio, "Solve", rigged)
        deciding = threads.submit(loop.step, budget_s)
        [mark] = until(lambda: list(tmp_path.iterdir()))
        worker = psutil.Process(int(mark.name))
        assert worker.pid in loop.controller.portfolio.pool.busy_pids
        getattr(worker, fault)()
        mark.unlink()  # an unharmed worker would now answer
        decision = deciding.result(AMPLE_S)

    assert (decision.origin, decision.optimal) == (Origin.FALLBACK, False)
    assert trouble in decision.status
    assert decision.report["Cell1.Controller.Source"] == "fallback"
    assert fallbacks(decision) == fallbacks(before) + 1
    assert loop.commands_the_dynamic_programmes_plan(decision)
    until(lambda: ended(worker))
    pool = loop.controller.portfolio.pool
    assert pool.wait_ready()
    assert worker.pid not in pool.pids
    assert all(loop.step().optimal for _ in range(10))


@pytest.mark.parametrize("how", CORRUPTIONS)
def test_a_corrupt_plan_is_never_commanded(loop, monkeypatch, how):
    before = fallbacks(loop.step())
    monkeypatch.setattr(portfolio, "Solve", lambda *job: Corrupted(how, Solve(*job)))
    for count in range(1, 15):
        decision = loop.step()
        assert (decision.origin, decision.optimal) == (Origin.FALLBACK, False)
        assert fallbacks(decision) == before + count
        assert loop.commands_the_dynamic_programmes_plan(decision)


def test_with_no_time_left_the_command_still_leaves(loop):
    decision = loop.step(budget_s=0)
    assert decision.origin is Origin.FALLBACK
    assert loop.commands_the_dynamic_programmes_plan(decision)


def test_bonmin_keeps_the_plant_safe_however_late_it_is():
    plant = load_plant("paper", solver="bonmin")
    with Controller(plant) as controller:
        loop = Loop(controller, plant)
        first = loop.step()
        assert (first.origin, first.optimal) == (Origin.SOLVER, True)
        decisions = [loop.step(budget_s=0.06) for _ in range(60)]
    late = [decision for decision in decisions if decision.origin is Origin.FALLBACK]
    assert not any(decision.optimal for decision in late)
    assert fallbacks(decisions[-1]) == len(late)
    assert all(drive.starts > 1 for drive in loop.cell.drives.values())


def test_a_worker_that_dies_idle_is_replaced_before_it_is_needed():
    pool = WorkerPool(1, Sleep(0))
    try:
        assert pool.wait_ready()
        [first] = pool.pids
        psutil.Process(first).kill()
        until(lambda: pool.pids != [first])
        [reply] = pool.run([Sleep(0)], time.monotonic() + AMPLE_S)
        assert reply.failure is None
        second = psutil.Process(reply.value)
    finally:
        pool.close()
    assert ended(second)


def test_no_job_waits_for_a_worker_that_is_too_far_from_ready():
    pool = WorkerPool(1, Sleep(0.5))
    try:
        assert pool.wait_ready()
        [first] = pool.pids
        psutil.Process(first).kill()
        until(lambda: pool.pids != [first])
        psutil.Process(*pool.pids).suspend()
        collect = pool.submit([Sleep(0)], time.monotonic() + 0.4)
        psutil.Process(*pool.pids).resume()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("controller.solvers.pool.wait", lambda *_, **__: pytest.fail("it waits"))
            assert [reply.failure for reply in collect()] == ["no solver was free in time"]
    finally:
        pool.close()


def test_a_job_with_no_time_left_does_not_cost_a_worker():
    pool = WorkerPool(1, Sleep(0))
    try:
        assert pool.wait_ready()
        before = pool.pids
        collect = pool.submit([Sleep(AMPLE_S)], time.monotonic())
        [after] = pool.run([Sleep(0)], time.monotonic() + 10)
        assert [after.value] == before
        assert [reply.failure for reply in collect()] == ["no solver was free in time"]
    finally:
        pool.close()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a frozen process for us")
def test_a_frozen_worker_ends_when_its_controller_is_killed():
    script = """
import sys
from rigged_jobs import Sleep
from controller.solvers.pool import WorkerPool

pool = WorkerPool(1, Sleep(0))
pool.wait_ready()
print(*pool.pids, flush=True)
sys.stdin.read()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        try:
            worker = psutil.Process(int(parent.stdout.readline()))
            worker.suspend()
            until(lambda: worker.status() == psutil.STATUS_STOPPED)
        finally:
            parent.kill()
    try:
        until(lambda: ended(worker))
    finally:
        if not ended(worker):
            worker.kill()


def test_a_busy_worker_ends_when_its_controller_is_killed(tmp_path):
    script = """
import sys, time
from pathlib import Path
from random_problems import random_problem
from rigged_jobs import Announced, Sleep
from controller.solvers.jobs import Solve
from controller.solvers.pool import WorkerPool

job = Announced(Path(sys.argv[1]), Solve(random_problem(0, 40, 2), "binary", "bonmin"))
WorkerPool(1, Sleep(0)).run([job], time.monotonic() + 600)
"""
    with subprocess.Popen([sys.executable, "-c", script, str(tmp_path)]) as parent:
        try:
            [mark] = until(lambda: list(tmp_path.iterdir()))
            worker = psutil.Process(int(mark.name))
            began_s = worker.cpu_times().user
            until(lambda: worker.cpu_times().user > began_s + 1)
        finally:
            parent.kill()
    try:
        until(lambda: ended(worker))
    finally:
        if not ended(worker):
            worker.kill()
