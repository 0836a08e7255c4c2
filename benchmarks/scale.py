"""How many cells `linetwin run` holds. Exits with 1 if a line of the target's size is not held.

python benchmarks/scale.py --cells 100 200 300
"""

import argparse
import asyncio
import re
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import aiohttp
import psutil
from dashboard_load import WARM_UP_S, controller_joined, running
from rich.console import Console
from rich.table import Table

TARGET_CELLS, TARGET_MB = 100, 1000


@dataclass(frozen=True)
class Row:
    cells: int
    periods: int
    unanswered: int
    in_mpc: int
    violation_s: float
    solve_ms: float
    server_percent: float
    controller_percent: float
    memory_mb: float

    @property
    def held(self) -> bool:
        return self.in_mpc == self.cells and not (self.unanswered or self.violation_s)


async def metrics(http: aiohttp.ClientSession) -> str:
    async with http.get("/metrics") as response:
        return await response.text()


def values(text: str, name: str, label: str = "") -> list[float]:
    return [float(v) for v in re.findall(rf"^linetwin_{name}(?:\S*{label}\S*)? (\S+)", text, re.M)]


async def measure(url: str, server: psutil.Process, cells: int, hold_s: float) -> Row:
    async with aiohttp.ClientSession(url, raise_for_status=True) as http:
        await controller_joined(http)
        await asyncio.sleep(WARM_UP_S)
        processes = [server, *server.children(recursive=True)]
        before_s = [sum(process.cpu_times()[:2]) for process in processes]
        await asyncio.sleep(hold_s)
        alive = [p for p in server.children(recursive=True) if p.is_running()]
        percents = [
            100 * (sum(process.cpu_times()[:2]) - was_s) / hold_s if process.is_running() else 0.0
            for process, was_s in zip(processes, before_s, strict=True)
        ]
        memory_mb = sum(process.memory_info().rss for process in (server, *alive)) / 1e6
        text = await metrics(http)
    # The counters run from the first sample, so the start is judged too.
    return Row(
        cells,
        int(values(text, "samples_total")[0]),
        int(values(text, "unanswered_periods_total")[0]),
        int(sum(values(text, "active_mode", 'mode="Mpc"'))),
        values(text, "violation_seconds_total")[0],
        1000 * max(values(text, "solve_seconds"), default=float("nan")),
        percents[0],
        sum(percents[1:]),
        memory_mb,
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, nargs="+", default=[TARGET_CELLS])
    parser.add_argument("--solver", default="dp")
    parser.add_argument("--hold", type=float, default=120, help="seconds for each line")
    options = parser.parse_args()
    counts = ("Cells", "Periods", "Missed", "In Mpc", "Outside s")
    table = Table(*counts, "Solve ms", "Server %", "Controller %", "MB", box=None)
    met = True
    for cells in options.cells:
        with (
            tempfile.TemporaryDirectory() as folder,
            running(Path(folder), cells, options.solver) as started,
        ):
            row = asyncio.run(measure(*started, cells, options.hold))
        table.add_row(*(f"{figure:.0f}" for figure in vars(row).values()))
        if cells <= TARGET_CELLS:
            met &= row.held and row.memory_mb < TARGET_MB
    Console().print(table)
    if min(options.cells) <= TARGET_CELLS:
        print(f"{'met' if met else 'MISSED'}: all in Mpc, no period missed, under {TARGET_MB} MB")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
