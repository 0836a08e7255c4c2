"""Turns Ctrl-C, SIGTERM and the loss of a parent into a stop that leaves no process behind."""

import asyncio
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Coroutine, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # no system has all of them
PATIENCE_S = 10.0
POLL_S = 0.2


class Stop:
    """A request to end. It interrupts blocking code, and cancels the coroutine under `run`."""

    def __init__(self) -> None:
        self.asked = False
        self.interrupted = False
        self._cancel: Callable[[], object] | None = None

    def ask(self, *_: object) -> None:
        """Only the first call acts, so that a second Ctrl-C cannot cut the clean-up short."""
        if self.asked:
            return
        self.asked = True
        if self._cancel is None:
            self.interrupted = True
            # Python would print the interrupt that a callback from C cannot pass on.
            sys.unraisablehook = lambda _: None
            raise KeyboardInterrupt
        self._cancel()

    def run(self, main: Coroutine[Any, Any, None]) -> None:
        """Run `main` until it ends or is stopped. A task's failure is raised as itself."""
        with asyncio.Runner() as runner:
            loop = runner.get_loop()
            task = loop.create_task(main)
            self._cancel = lambda: loop.call_soon_threadsafe(task.cancel)
            # An interrupt is lost if it meets a callback from C, as while Numba compiles.
            if self.asked:
                task.cancel()
            try:
                loop.run_until_complete(task)
            except asyncio.CancelledError:
                pass
            except ExceptionGroup as group:
                raise group.exceptions[0] from None
            finally:
                self._cancel = lambda: None  # all that is left is clean-up


@contextmanager
def stoppable(parent: int | None = None, patience_s: float = PATIENCE_S) -> Iterator[Stop]:
    """A signal ends this block and is no error.

    The process and its children are ended by force if the block outlasts a signal by
    `patience_s`, as in a long solve, or as soon as process `parent` is gone, even by kill -9.
    """
    stop, over = Stop(), threading.Event()
    arguments = (stop, over, parent, patience_s)
    threading.Thread(target=_backstop, args=arguments, name="backstop", daemon=True).start()
    numbers = [getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)]
    before = {number: signal.getsignal(number) for number in numbers}
    try:
        for number, handler in before.items():
            # What the caller ignores stays ignored: that is how nohup works.
            if handler != signal.SIG_IGN:
                signal.signal(number, stop.ask)
        yield stop
    except (KeyboardInterrupt, Exception):
        # An interrupted import or compilation fails with an error of its own.
        if not stop.interrupted:
            raise
    finally:
        over.set()
        for number, handler in before.items():
            # A process on its way out is not to be troubled by a second Ctrl-C.
            signal.signal(number, signal.SIG_IGN if stop.asked else handler)


def _backstop(stop: Stop, over: threading.Event, parent: int | None, patience_s: float) -> None:
    deadline = float("inf")
    with suppress(psutil.Error):
        watched = psutil.Process(parent)  # ourselves, if there is none
        while watched.is_running() and watched.status() != psutil.STATUS_ZOMBIE:
            if stop.asked:
                deadline = min(deadline, time.monotonic() + patience_s)
            if time.monotonic() > deadline:
                break
            if over.wait(POLL_S):
                return
    kill(descendants(os.getpid()))
    os._exit(1)


def descendants(pid: int) -> list[psutil.Process]:
    try:
        return psutil.Process(pid).children(recursive=True)
    except psutil.Error:
        return []


def kill(processes: Iterable[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
