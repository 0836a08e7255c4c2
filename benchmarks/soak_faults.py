"""What the soak does to the processes, and when."""

import asyncio
import math
import random
import signal
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass

import psutil
from soak_processes import Processes, until

MEAN_GAP_S = 15.0  # in real time, as are the pauses
FREEZE_S = (0.1, 25.0)  # from about a period to beyond a session's timeout
DOWN_S = (0.1, 3.0)
QUIET_SHARE = 0.02  # of the day, at its end, in which the loop has to mend itself
SIGNALS = {"kill": signal.SIGKILL, "restart": signal.SIGTERM}


@dataclass(frozen=True)
class Fault:
    time_s: float  # the plant's
    target: str  # server, controller or worker
    action: str  # freeze, or a key of SIGNALS
    pause_s: float  # frozen, or down


def schedule(seed: int, duration_s: float, speed: float) -> list[Fault]:
    """Faults come independently, so some overlap and some meet a process that is starting.

    A leak shows only in a long life. So the server is only frozen in the first half of the day,
    and the controller in the second, while each sees the other come and go.
    """
    rng, faults, time_s = random.Random(seed), [], 0.0
    while (time_s := time_s + speed * rng.expovariate(1 / MEAN_GAP_S)) < duration_s * (
        1 - QUIET_SHARE
    ):
        mortal = "controller" if time_s < duration_s / 2 else "server"
        kinds = [(target, "freeze") for target in ("server", "controller", "worker")]
        kinds += [(mortal, "kill"), (mortal, "restart"), ("worker", "kill")]
        (target, action), *_ = rng.choices(kinds, weights=(2, 2, 2, 2, 1, 2))
        low, high = map(math.log, FREEZE_S if action == "freeze" else DOWN_S)
        faults.append(Fault(time_s, target, action, math.exp(rng.uniform(low, high))))
    return faults


class Saboteur:
    """Faults of one target take turns. `done` has each with its start and end, by `time.time`."""

    def __init__(self, processes: Processes) -> None:
        self.done: list[tuple[Fault, float, float]] = []
        self._processes = processes
        self._turns: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def inflict(self, fault: Fault) -> None:
        async with self._turns[fault.target]:
            began = time.time()
            if fault.target == "worker":
                await self._hit_worker(fault)
            elif fault.action == "freeze":
                life = self._processes.present[fault.target]
                life.popen.send_signal(signal.SIGSTOP)
                await asyncio.sleep(fault.pause_s)
                life.popen.send_signal(signal.SIGCONT)
            else:
                await self._processes.present[fault.target].end(SIGNALS[fault.action])
                await asyncio.sleep(fault.pause_s)
                self._processes.start(fault.target)
            self.done.append((fault, began, time.time()))

    async def _hit_worker(self, fault: Fault) -> None:
        """The youngest, so that the oldest may live long enough to show a trend."""
        workers: list[psutil.Process] = []

        def find() -> bool:
            workers[:] = self._processes.present["controller"].followers()
            return bool(workers)

        await until(find)
        with suppress(psutil.NoSuchProcess):  # the controller replaces one that overruns
            if fault.action == "freeze":
                workers[-1].suspend()
                await asyncio.sleep(fault.pause_s)
                workers[-1].resume()
            else:
                workers[-1].kill()
