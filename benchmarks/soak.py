"""A day of an emulated PLC, a server and a controller under faults. Exits with 1 on a miss.

python benchmarks/soak.py
"""

import argparse
import asyncio
import logging
import os
import signal
import socket
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from statistics import mean

from soak_faults import Fault, Saboteur, schedule
from soak_history import history_rows
from soak_operator import Operator
from soak_plant import Tick, plant_rows, read_ticks
from soak_processes import Processes, last_line, until
from soak_usage import ORPHAN_S, Usage
from verdicts import Row, print_verdicts

from opcua_server.history.database import Source, history_path
from twin.duration import parse_duration
from twin.errors import InputError
from twin.plant_edit import write_plant
from twin.plantfile import load_plant

# At the workshop's own 1 s, this speed would leave a MILP no time.
CONTROL = {("control", "period_s"): 7.0, ("control", "horizon"): 7}
SPEED = 50
MOST_DELAY = 1.1  # times the day's nominal length, and then a minute
LEAST_SOLVED_SHARE = 0.5
LOOK_S = 1.0


class Soak:
    def __init__(self, folder: Path, duration_s: float) -> None:
        with (
            socket.create_server(("127.0.0.1", 0)) as a,
            socket.create_server(("127.0.0.1", 0)) as b,
        ):
            plc_url, url = (f"opc.tcp://127.0.0.1:{s.getsockname()[1]}" for s in (a, b))
        write_plant("workshop", folder / "plant.toml", CONTROL)
        shared = f"plant.toml --endpoint={url} --data-dir=data"
        commands = {
            "emulator": f"plc emulate plant.toml --endpoint={plc_url} --speed={SPEED} "
            "--write-map=map.toml",
            "server": f"serve {shared} --plc=map.toml --allow-anonymous-control --web-port=0 "
            "--trace={stem}.csv",
            "controller": f"control {shared} --solver=cbc",
        }
        self.processes = Processes(folder, {role: text.split() for role, text in commands.items()})
        self._folder, self._duration_s = folder, duration_s
        self._operator, self._saboteur = Operator(url), Saboteur(self.processes)
        self._usage = Usage()
        self._loads: list[float] = []

    @property
    def _ticks(self) -> Path:
        return self.processes.present["emulator"].stem.with_suffix(".ticks")

    async def run(self, faults: list[Fault]) -> None:
        """Raises TimeoutError if a process does not start or end."""
        controller = self.processes.start("controller")  # its first start compiles code
        await until(lambda: len(controller.log()) > 1)
        self.processes.start("emulator")
        await until(lambda: last_line(self._ticks))
        self.processes.start("server")
        async with asyncio.TaskGroup() as group:
            helpers = [group.create_task(job) for job in (self._operator.work(), self._watch())]
            async with asyncio.TaskGroup() as under_way:
                with suppress(TimeoutError):  # the simulated time then falls short
                    async with asyncio.timeout(MOST_DELAY * self._duration_s / SPEED + 60):
                        for fault in faults:
                            await self._reach(fault.time_s)
                            under_way.create_task(self._saboteur.inflict(fault))
                        await self._reach(self._duration_s)
            for helper in helpers:
                helper.cancel()
        for role in ("emulator", "controller", "server"):
            await self.processes.present[role].end(signal.SIGTERM)
        self._usage.look(self.processes.lives, whole=False)
        await asyncio.sleep(ORPHAN_S + LOOK_S)
        self._usage.look(self.processes.lives, whole=False)

    async def _reach(self, time_s: float) -> None:
        while (left_s := time_s - Tick.parse(last_line(self._ticks)).time_s) > 0:  # noqa: ASYNC110
            await asyncio.sleep(left_s / SPEED)

    async def _watch(self) -> None:
        while True:
            whole = Tick.parse(last_line(self._ticks)).commanded
            self._usage.look(self.processes.lives, whole=bool(whole))
            self._loads.append(os.getloadavg()[0])
            await asyncio.sleep(LOOK_S)

    def rows(self) -> Iterator[Row]:
        ticks, lives, done = read_ticks(self._ticks), self.processes.lives, self._saboteur.done
        yield Row("Load average", f"{mean(self._loads):.1f} on {os.cpu_count()} cores")
        for target in ("server", "controller", "worker"):
            counts = Counter(fault.action for fault, *_ in done if fault.target == target)
            measured = ", ".join(f"{action} {count}" for action, count in sorted(counts.items()))
            yield Row(f"Faults of the {target}", measured or "none", "some", bool(counts))
        yield from plant_rows(ticks, self._duration_s)
        sources = self._operator.sources
        share, target = sources["solver"] / max(1, sources.total()), f">= {LEAST_SOLVED_SHARE:.0%}"
        yield Row("Plans in Mpc from a worker", f"{share:.1%}", target, share >= LEAST_SOLVED_SHARE)
        yield from self._conduct()
        yield from self._usage.rows()
        servers = [life for life in lives if life.role == "server"]
        away = [(began, end) for fault, began, end in done if fault.target == "server"]
        away += [(life.began, life.began + LOOK_S) for life in servers]
        name = load_plant(self._folder / "plant.toml").name
        path = history_path(self._folder / "data", name, Source.PLC)
        yield from history_rows(path, servers, ticks, away, self._operator.writes)

    def _conduct(self) -> Iterator[Row]:
        """Python dies of a SIGTERM that comes before linetwin has logged anything."""
        odd = [
            life.stem.name
            for life in self.processes.lives
            if life.ended_by is None
            or (life.ended_by is signal.SIGTERM and life.popen.returncode and life.log())
        ]
        yield Row("Crashes, and stops that failed", ", ".join(odd) or "0", "0", not odd)
        entries = [entry for life in self.processes.lives for entry in life.log()]
        errors = sum(map(is_unexpected, entries))
        yield Row("Tracebacks and unexpected errors", str(errors), "0", errors == 0)


def is_unexpected(entry: dict[str, str]) -> bool:
    if entry["event"] == "a solver worker could not start":  # it was killed meanwhile
        return not entry["error"].startswith(("EOFError", "BrokenPipeError"))
    failed = entry["level"] in ("error", "critical")
    return failed or "exception" in entry or entry["event"] == "history fault"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", default="24h", help="of simulated time, such as 1h")
    parser.add_argument("--seed", type=int, default=1, help="of the faults")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder, for every log")
    options = parser.parse_args()
    try:
        duration_s = parse_duration(options.duration)
        if options.keep:
            options.keep.mkdir(parents=True)
    except (InputError, OSError) as error:
        parser.error(str(error))
    if sys.platform != "linux" or duration_s < 1800:
        parser.error("the soak needs Linux, and a --duration of at least 30m")
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    ends = time.strftime("%H:%M", time.localtime(time.time() + duration_s / SPEED + 30))
    print(f"Soaking until about {ends}", file=sys.stderr)
    with tempfile.TemporaryDirectory() as name:
        soak = Soak((options.keep or Path(name)).resolve(), duration_s)
        with closing(soak.processes):
            asyncio.run(soak.run(schedule(options.seed, duration_s, SPEED)))
        rows = list(soak.rows())
    sys.exit(not print_verdicts(rows))


if __name__ == "__main__":
    try:
        main()
    except* KeyboardInterrupt:
        sys.exit("The soak was stopped, and has ended its processes.")
    except* TimeoutError:
        sys.exit("MISSED: a process did not start or end in time. Pass --keep DIR for its log.")
