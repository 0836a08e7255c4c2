"""What the dashboard costs a running plant. Exits with 1 if a target is missed.

python benchmarks/dashboard_load.py
"""

import argparse
import asyncio
import re
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import aiohttp
import psutil
from rich.console import Console
from rich.table import Table

PAGES = 10
WARM_UP_S = 5
SCRAPE_S = 5
MAX_GROWTH_MB = 10  # beyond that with no page open, in which the history fills its buffers too


@dataclass(frozen=True)
class Phase:
    periods: int
    unanswered: int
    processor_percent: float
    growth_mb: float


@contextmanager
def running(folder: Path, cells: int, solver: str = "dp") -> Iterator[tuple[str, psutil.Process]]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        endpoint = f"opc.tcp://127.0.0.1:{listener.getsockname()[1]}"
    command = [sys.executable, "-m", "linetwin", "run", f"--copies={cells}"]
    command += [f"--solver={solver}", f"--endpoint={endpoint}"]
    command += ["--web-port=0", f"--data-dir={folder}"]
    with (
        (folder / "run.log").open("wb") as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True) as process,
    ):
        try:
            process.stdout.readline()
            if not (found := re.search(r"http://\S+", process.stdout.readline())):
                sys.exit((folder / "run.log").read_text())
            yield found[0], psutil.Process(process.pid)
        finally:
            process.terminate()


async def counters(http: aiohttp.ClientSession) -> tuple[int, int]:
    async with http.get("/metrics") as response:
        text = await response.text()
    names = ("samples_total", "unanswered_periods_total")
    periods, missed = (re.search(rf"^linetwin_{name}\S* (\S+)", text, re.M)[1] for name in names)
    return int(float(periods)), int(float(missed))


async def controller_joined(http: aiohttp.ClientSession) -> None:
    while True:
        async with http.get("/healthz", raise_for_status=False) as response:
            health = await response.json()
        if health["status"] == "ok":
            return
        if health["status"] == "stalled":
            sys.exit(f"The loop does not turn: {health['reason']}.")
        await asyncio.sleep(1)


async def measure(http: aiohttp.ClientSession, server: psutil.Process, hold_s: float) -> Phase:
    await asyncio.sleep(WARM_UP_S)
    periods, missed = await counters(http)
    rss = server.memory_info().rss
    server.cpu_percent()
    await asyncio.sleep(hold_s)
    percent, growth_mb = server.cpu_percent(), (server.memory_info().rss - rss) / 1e6
    periods_now, missed_now = await counters(http)
    return Phase(periods_now - periods, missed_now - missed, percent, growth_mb)


async def page(http: aiohttp.ClientSession, cell: str, *, stalls: bool) -> None:
    """Asks what a browser asks. One that stalls keeps its connection, and reads no more."""
    async with http.ws_connect("/api/live", params={"cell": cell}) as live:
        await live.receive_str()
        async with http.get("/api/trends", params={"cell": cell, "span_s": 120}) as response:
            await response.read()
        while True:
            await live.send_str("next")
            if stalls:
                await asyncio.Event().wait()
            await live.receive_str()


async def scraper(http: aiohttp.ClientSession) -> None:
    while True:
        await asyncio.sleep(SCRAPE_S)
        await counters(http)


async def load(url: str, server: psutil.Process, cells: int, hold_s: float) -> tuple[Phase, Phase]:
    async with aiohttp.ClientSession(url, raise_for_status=True) as http:
        await controller_joined(http)
        alone = await measure(http, server, hold_s)
        async with asyncio.TaskGroup() as group:
            views = [f"Cell{n % cells + 1}" if n % 2 else "" for n in range(PAGES)]
            tasks = [group.create_task(page(http, c, stalls=not n)) for n, c in enumerate(views)]
            tasks.append(group.create_task(scraper(http)))
            watched = await measure(http, server, hold_s)
            for task in tasks:
                task.cancel()
    return alone, watched


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=100)
    parser.add_argument("--hold", type=float, default=120, help="seconds for each of two phases")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, running(Path(folder), options.cells) as started:
        alone, watched = asyncio.run(load(*started, options.cells, options.hold))
    table = Table(f"{options.cells} cells", "Periods", "Unanswered", "Server's processor", "Memory")
    for name, phase in (("No page", alone), (f"{PAGES} pages, one stalled; /metrics", watched)):
        load_text, growth = f"{phase.processor_percent:.1f} %", f"{phase.growth_mb:+.1f} MB"
        table.add_row(name, str(phase.periods), str(phase.unanswered), load_text, growth)
    Console().print(table)
    targets = {
        "no period unanswered": watched.unanswered == 0,
        "a period every second": watched.periods >= options.hold - 1,
        "no growing memory": watched.growth_mb <= max(0, alone.growth_mb) + MAX_GROWTH_MB,
    }
    for target, met in targets.items():
        print(f"{'met' if met else 'MISSED'}: {target}")
    return int(not all(targets.values()))


if __name__ == "__main__":
    sys.exit(main())
