"""linetwin, noting for `soak.py` what cannot be seen from outside a process. Linux only.

python benchmarks/soak_probe.py STEM serve ...
"""

import asyncio
import ctypes
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from linetwin.cli import main

PR_SET_PDEATHSIG = 1
CENSUS_S = 1.0


def take_census(file: TextIO) -> None:
    """Lines of tasks and of Python's heap blocks. A signal's handler runs in the loop's thread."""

    def count(*_: object) -> None:
        with suppress(RuntimeError):  # no loop runs
            file.write(f"{len(asyncio.all_tasks())},{sys.getallocatedblocks()}\n")

    signal.signal(signal.SIGALRM, count)
    signal.setitimer(signal.ITIMER_REAL, CENSUS_S, CENSUS_S)


def note_ticks(file: TextIO) -> None:
    """A line for each period of the emulator, with the fields of `soak_plant.Tick`."""
    from opcua_server.emulator.plc import EmulatedPlc

    tick = EmulatedPlc.tick

    def noted(plc: EmulatedPlc) -> None:
        block = plc.blocks["Cell1"]
        answered = block.sample
        tick(plc)
        fields = (
            time.time(),
            plc.twin.time_s,
            plc.twin.violation_s,
            int(block.accepted == answered),
            plc.memory["Cell1.Air.Pressure"],
            plc.memory["Cell1.Air.Compressor.RunningHours"],
        )
        file.write(",".join(map(str, fields)) + "\n")

    EmulatedPlc.tick = noted


if __name__ == "__main__":
    # Even a frozen process must end with a soak that is itself killed.
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    stem = Path(sys.argv.pop(1))
    take_census(stem.with_suffix(".census").open("w", buffering=1))
    if sys.argv[1] == "plc":
        note_ticks(stem.with_suffix(".ticks").open("w", buffering=1))
    try:
        main()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)  # the interpreter drops the handler as it ends
