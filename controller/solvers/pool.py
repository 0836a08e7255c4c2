"""Lasting worker processes, under a deadline that no solver can move.

Each worker has a thread that does all the waiting on it: starting, writing, reading, reaping.
The caller only ever waits on futures, with a timeout.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import structlog

from controller.solvers.jobs import Job

R = TypeVar("R")

START_TIMEOUT_S = 120.0
_RESTART_PAUSE_S = 1.0
_IDLE_CHECK_S = 0.2
# A solver looks at its clock only between nodes, and its answer has still to travel.
_GRACE_SHARE, _GRACE_S = 0.2, 0.01
# Most solves are quick, so one may take several fair shares of the time that is left.
_FAIR_SHARES = 4
_NONE_FREE = "no solver was free in time"

log = structlog.get_logger()


@dataclass(frozen=True)
class Reply(Generic[R]):
    value: R | None = None
    failure: str | None = None
    seconds: float = 0.0


@dataclass
class _Task:
    job: Job[Any]
    deadline: float
    limit_s: float | None
    future: "Future[Reply[Any]]" = field(default_factory=Future)


class _Worker:
    def __init__(self, tasks: "queue.Queue[_Task | None]", prepare: Job[None], peers: int) -> None:
        self.ready = threading.Event()
        self.start_s = 0.0  # how long it last took to get ready
        self.task: _Task | None = None
        self.process: subprocess.Popen[bytes] | None = None
        self.closing = threading.Event()
        self._tasks, self._prepare, self.peers = tasks, prepare, peers
        self.thread = threading.Thread(target=self._keep_alive, name="solver", daemon=True)
        self.thread.start()

    def kill(self) -> None:
        if self.process:
            self.process.kill()

    def _keep_alive(self) -> None:
        while not self.closing.is_set():
            try:
                self._live()
            except Exception as error:  # whatever broke the conversation, a new worker mends it
                if self.task:
                    self.task.future.set_result(Reply(failure="the solver's process ended"))
                elif not self.closing.is_set():
                    log.error("a solver worker could not start", error=repr(error))
                    self.closing.wait(_RESTART_PAUSE_S)
            self.task = None

    def _live(self) -> None:
        began = time.monotonic()
        self.process = process = subprocess.Popen(
            [sys.executable, "-P", "-m", "controller.solvers.worker", str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        )
        try:
            if self.closing.is_set():
                return
            if failure := self._call(process, self._prepare, START_TIMEOUT_S).failure:
                raise RuntimeError(failure)
            self.start_s = time.monotonic() - began
            self.ready.set()
            while task := self._next(process):
                self.task = task
                if task.future.set_running_or_notify_cancel():
                    task.future.set_result(self._serve(process, task))
                self.task = None
        finally:
            self.ready.clear()
            process.kill()
            with contextlib.suppress(OSError), process:
                process.wait()

    def _next(self, process: "subprocess.Popen[bytes]") -> _Task | None:
        """None when the pool closes, or when the process has ended while it was idle."""
        while process.poll() is None:
            with contextlib.suppress(queue.Empty):
                return self._tasks.get(timeout=_IDLE_CHECK_S)
        return None

    def _serve(self, process: "subprocess.Popen[bytes]", task: _Task) -> Reply[Any]:
        """A job taken up at the last moment would only get this worker replaced."""
        limit_s = self._limit_s(task)
        if task.limit_s is None and limit_s <= 0:
            return Reply(failure=_NONE_FREE)
        return self._call(process, task.job, limit_s)

    def _limit_s(self, task: _Task) -> float:
        if task.limit_s is not None:
            return task.limit_s
        left_s = (task.deadline - time.monotonic()) * (1 - _GRACE_SHARE) - _GRACE_S
        return left_s * min(1.0, _FAIR_SHARES / (1 + self._tasks.qsize() / self.peers))

    @staticmethod
    def _call(process: "subprocess.Popen[bytes]", job: Job[R], limit_s: float) -> Reply[R]:
        assert process.stdin is not None
        assert process.stdout is not None
        began = time.perf_counter()
        pickle.dump((job, limit_s), process.stdin)
        process.stdin.flush()
        value, failure = pickle.load(process.stdout)
        return Reply(value, failure, time.perf_counter() - began)


class WorkerPool:
    """`prepare` runs first in each worker, and again in each replacement."""

    def __init__(self, size: int, prepare: Job[None]) -> None:
        self._tasks: queue.Queue[_Task | None] = queue.Queue()
        self._prepare = prepare
        self._workers: list[_Worker] = []
        self.grow(size)

    def grow(self, size: int) -> None:
        """Have at least `size` workers. A new one takes no job until it is prepared."""
        while len(self._workers) < size:
            self._workers.append(_Worker(self._tasks, self._prepare, size))
        for worker in self._workers:
            worker.peers = len(self._workers)

    @property
    def pids(self) -> list[int]:
        return [worker.process.pid for worker in self._workers if worker.process]

    @property
    def busy_pids(self) -> list[int]:
        return [worker.process.pid for worker in self._workers if worker.process and worker.task]

    def wait_ready(self, timeout_s: float = START_TIMEOUT_S) -> bool:
        deadline = time.monotonic() + timeout_s
        return all(w.ready.wait(max(0.0, deadline - time.monotonic())) for w in self._workers)

    def run(
        self, jobs: Sequence[Job[R]], deadline: float, limit_s: float | None = None
    ) -> list[Reply[R]]:
        """A reply to each job by `deadline` (monotonic). A worker still busy then is replaced.

        Each job is told `limit_s`, or by default a share of the time that is left.
        """
        return self.submit(jobs, deadline, limit_s)()

    def submit(
        self, jobs: Sequence[Job[R]], deadline: float, limit_s: float | None = None
    ) -> Callable[[], list[Reply[R]]]:
        """`run` in two halves, so that several pools can work at once. Call the result once."""
        left_s = deadline - time.monotonic()
        # Waiting for a replacement would put off every answer to the end of its period.
        if not any(w.ready.is_set() or w.start_s < left_s for w in self._workers):
            return lambda: [Reply(failure=_NONE_FREE) for _ in jobs]
        tasks = [_Task(job, deadline, limit_s) for job in jobs]
        for task in tasks:
            self._tasks.put(task)
        return lambda: self._collect(tasks, deadline)

    def _collect(self, tasks: list[_Task], deadline: float) -> list[Reply[Any]]:
        wait([task.future for task in tasks], timeout=max(0.0, deadline - time.monotonic()))
        replies: list[Reply[Any]] = []
        for task in tasks:
            if task.future.cancel():
                replies.append(Reply(failure=_NONE_FREE))
            elif task.future.done():
                replies.append(task.future.result())
            else:
                replies.append(Reply(failure="the solver overran and was replaced"))
        for worker in self._workers:
            if (busy := worker.task) and busy.future.running():
                worker.ready.clear()
                worker.kill()
        return replies

    def close(self) -> None:
        for worker in self._workers:
            worker.closing.set()
        for worker in self._workers:
            self._tasks.put(None)
            worker.kill()
        for worker in self._workers:
            worker.thread.join()
