"""linetwin, noting the long turns of its event loop for `server_load.py`.

python benchmarks/timed_loop.py TURNS.json run ...
"""

import asyncio
import json
import sys
import time
from pathlib import Path

from linetwin.cli import main

LONG_S = 0.001


def timed(path: Path) -> None:
    """Writes when each turn ended, and its processor time: other load does not add to that."""
    turns, run_once = [], asyncio.BaseEventLoop._run_once

    def turn(loop: asyncio.BaseEventLoop) -> None:
        started = time.thread_time()
        run_once(loop)
        if (used_s := time.thread_time() - started) > LONG_S:
            turns.append((time.time(), used_s))

    asyncio.BaseEventLoop._run_once = turn
    try:
        main()
    finally:
        path.write_text(json.dumps(turns))


if __name__ == "__main__":
    timed(Path(sys.argv.pop(1)))
