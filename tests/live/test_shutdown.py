"""Stops that the interrupted code does not cooperate with, each in a process of its own."""

import subprocess
import sys

import psutil
import pytest
from live_bench import PATIENCE_S, until
from live_processes import alive

START = """
import asyncio, contextlib, ctypes, signal, subprocess, sys, threading
from linetwin.live.shutdown import stoppable
"""


def finished(script):
    command = [sys.executable, "-c", START + script]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)


def test_a_swallowed_interrupt_still_stops_and_a_second_spares_the_clean_up():
    result = finished("""
with stoppable(patience_s=60) as stop:
    with contextlib.suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGTERM)
    stop.run(asyncio.Event().wait())
    signal.raise_signal(signal.SIGTERM)
    print("cleaned up")
""")
    assert (result.returncode, result.stdout, result.stderr) == (0, "cleaned up\n", "")


def test_an_interrupt_in_a_callback_from_c_prints_nothing_nor_does_the_failure_it_causes():
    result = finished("""
with stoppable(patience_s=60):
    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGTERM))()
    raise RuntimeError("no compiled object yet")
""")
    assert (result.returncode, result.stderr) == (0, "")


def test_a_failed_import_is_not_taken_for_a_stop():
    result = finished("with stoppable(): raise ImportError('no solver')")
    assert result.returncode == 1
    assert "no solver" in result.stderr


@pytest.mark.usefixtures("no_leaked_tasks")
async def test_a_clean_up_that_hangs_is_ended_with_its_children():
    result = finished("""
with stoppable(patience_s=0.1):
    sleeper = [sys.executable, "-c", "import time; time.sleep(200)"]
    child = subprocess.Popen(sleeper, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    print(child.pid, flush=True)
    try:
        signal.raise_signal(signal.SIGTERM)
    finally:
        threading.Event().wait()
""")
    assert result.returncode == 1
    try:
        child = psutil.Process(int(result.stdout))
    except psutil.NoSuchProcess:
        return
    await until(lambda: not alive(child))
