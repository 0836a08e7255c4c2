"""What subscribers and the history cost the server. Exits with 1 if a target is missed.

python benchmarks/server_load.py
"""

import argparse
import asyncio
import json
import logging
import re
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack, closing, contextmanager
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import psutil
from asyncua import Client, ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_from_binary
from history_files import DAY_S, Recording, process_signals, twin_changes
from verdicts import Row, print_verdicts

from opcua_server.history.database import Source, history_path
from opcua_server.history.writer import JOURNAL_INSTANTS
from twin.plant import Plant
from twin.plantfile import load_plant
from twin.signals import NAMESPACE, PLANT

PATIENCE_S = 120
NODES_A_BROWSE = 50
COUNTER_HANDLE = b"Smpl"
Phases = dict[str, float]  # when each began
MAX_STALL = 0.25  # of a period
MAX_WRITE_RATIO = 1.25  # "the same", allowing for the timer's noise


def disk_use(folder: Path) -> Iterator[Row]:
    plant = load_plant(copies=1)
    for label, noise in (("twin", 0.0), ("noisy meters", 0.01)):
        path = folder / f"{noise}.sqlite"
        with closing(Recording(path, plant, twin_changes(plant, noise=noise), 0)) as recording:
            recording.fill(DAY_S)
        yield Row(f"Disk for a cell and day, {label}", f"{path.stat().st_size / 1e6:.1f} MB")


def hundred_cells(folder: Path) -> Iterator[Row]:
    plant = load_plant(copies=100)
    changes = twin_changes(plant, JOURNAL_INSTANTS)
    with closing(Recording(folder / "hundred.sqlite", plant, changes, 0)) as recording:
        times_s = [recording.timed_write() for _ in range(2 * JOURNAL_INSTANTS + 30)]
    measured = f"{1000 * statistics.mean(times_s):.1f} ms, at most {1000 * max(times_s):.0f}"
    yield Row(f"Mean write, 100 cells ({len(process_signals(plant)):,} signals)", measured)


def write_cost(folder: Path, plant: Plant, days: int) -> Iterator[Row]:
    """Leaves the full file where a server on `folder` finds it, ending a little before now."""
    changes, writes = twin_changes(plant), 10 * JOURNAL_INSTANTS
    start_s = time.time() - days * DAY_S - writes * plant.control.period_s
    path = history_path(folder, plant.name, Source.TWIN)
    with (
        closing(Recording(path, plant, changes, start_s)) as full,
        closing(Recording(folder / "empty.sqlite", plant, changes, start_s)) as empty,
    ):
        full.fill(days * DAY_S)
        empty.timed_write()  # makes the file
        # In turns, so that other work on the machine weighs on both.
        pairs = [(empty.timed_write(), full.timed_write()) for _ in range(writes)]
    none_ms, full_ms = (1000 * statistics.mean(times) for times in zip(*pairs, strict=True))
    yield Row("Mean write, nothing stored", f"{none_ms:.2f} ms")
    yield Row(f"Mean write, {days} d stored", f"{full_ms:.2f} ms")
    ratio = full_ms / none_ms
    yield Row("Ratio of the two", f"{ratio:.2f}", f"<= {MAX_WRITE_RATIO}", ratio <= MAX_WRITE_RATIO)


class Subscriber:
    """Decodes only the counter's notifications, so that fifty clients fit beside the server."""

    def __init__(self) -> None:
        self.samples: dict[int, datetime] = {}
        self.notifications = 0

    async def subscribe(self, client: Client, items: list[ua.MonitoredItemCreateRequest]) -> None:
        timing = ua.CreateSubscriptionParameters(250, 1200, 40, 0, True)
        created = await client.uaclient.create_subscription(timing, self._received)
        stamps = ua.TimestampsToReturn.Both
        request = ua.CreateMonitoredItemsParameters(created.SubscriptionId, stamps, items)
        for result in await client.uaclient.create_monitored_items(request):
            result.StatusCode.check()

    async def _received(self, result: ua.PublishResult) -> None:
        for data in result.NotificationMessage.NotificationData or ():
            body = getattr(data, "Body", b"")
            self.notifications += int.from_bytes(body[:4], "little")
            for found in re.finditer(COUNTER_HANDLE + b".\x07", body, re.DOTALL):  # a UInt32
                value = struct_from_binary(ua.DataValue, Buffer(body[found.start() + 4 :]))
                self.samples[value.Value.Value] = value.SourceTimestamp


def items_on(nodes: list[ua.NodeId], counter: ua.NodeId) -> list[ua.MonitoredItemCreateRequest]:
    items = []
    for n, node in enumerate(nodes):
        handle = int.from_bytes(COUNTER_HANDLE, "little") if node == counter else n
        wanted = ua.MonitoringParameters(handle, 0, QueueSize=100, DiscardOldest=True)
        value = ua.ReadValueId(node, ua.AttributeIds.Value)
        items.append(ua.MonitoredItemCreateRequest(value, ua.MonitoringMode.Reporting, wanted))
    return items


async def variables_under(client: Client, roots: list[ua.NodeId]) -> list[ua.NodeId]:
    """Properties and the alarms' variables included."""
    classes, waiting = {}, list(roots)
    while waiting:
        parents, waiting = waiting[:NODES_A_BROWSE], waiting[NODES_A_BROWSE:]
        kind = ua.NodeId(ua.ObjectIds.Aggregates)
        asked = [
            ua.BrowseDescription(node, ua.BrowseDirection.Forward, kind, True, 0, 63)
            for node in parents
        ]
        for result in await client.uaclient.browse(ua.BrowseParameters(NodesToBrowse=asked)):
            result.StatusCode.check()
            new = {r.NodeId: r.NodeClass for r in result.References if r.NodeId not in classes}
            classes |= new
            waiting += new
    return [node for node, kind in classes.items() if kind == ua.NodeClass.Variable]


async def read_day(client: Client, nodes: list[ua.NodeId], end: datetime) -> list[int]:
    """The number of values of each node."""
    details = ua.ReadRawModifiedDetails(False, end - timedelta(days=1), end, 0, True)
    counts, left = dict.fromkeys(nodes, 0), dict.fromkeys(nodes)
    while left:
        items = [ua.HistoryReadValueId(node, ContinuationPoint=at) for node, at in left.items()]
        request = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Both, False, items)
        for item, result in zip(items, await client.uaclient.history_read(request), strict=True):
            result.StatusCode.check()
            counts[item.NodeId] += int.from_bytes(result.HistoryData.Body[:4], "little")
            left[item.NodeId] = result.ContinuationPoint
        left = {node: at for node, at in left.items() if at}
    return list(counts.values())


async def load(
    url: str, pid: int, plant: Plant, clients: int, hold_s: float, phases: Phases
) -> list[Row]:
    # Undecoded, data is taken as fast as the server can send it, which is the harder case.
    for name in ("HistoryData", "DataChangeNotification"):
        encoding = getattr(ua.ObjectIds, f"{name}_Encoding_DefaultBinary")
        del ua.extension_objects_by_typeid[ua.NodeId(encoding)]
    logging.getLogger("asyncua").setLevel(logging.ERROR)
    cells, period_s = [*(cell.name for cell in plant.cells), PLANT], plant.control.period_s
    async with AsyncExitStack() as stack:

        async def connect() -> Client:
            client = Client(url, timeout=PATIENCE_S, watchdog_intervall=PATIENCE_S)
            return await stack.enter_async_context(client)

        reader = await connect()
        namespace = await reader.get_namespace_index(NAMESPACE)
        counter = ua.NodeId(f"{cells[0]}.Sample", namespace)
        nodes = await variables_under(reader, [ua.NodeId(cell, namespace) for cell in cells])
        witness, subscribers = Subscriber(), [Subscriber() for _ in range(clients)]
        await witness.subscribe(reader, items_on([counter], counter))
        async with asyncio.timeout(PATIENCE_S):  # the twin waits for the controller's first answer
            while not any(witness.samples):  # noqa: ASYNC110
                await asyncio.sleep(0.1)
        items, joining = items_on(nodes, counter), time.monotonic()
        phases["clients join"] = time.time()
        crowd = await asyncio.gather(*(connect() for _ in subscribers))
        await asyncio.gather(
            *(s.subscribe(c, items) for s, c in zip(subscribers, crowd, strict=True))
        )
        phases["clients stay"] = time.time()
        server, started = psutil.Process(pid), time.monotonic()
        server.cpu_percent()
        await asyncio.sleep(hold_s / 2)
        busy, reading, values = server.cpu_percent(), time.monotonic(), []
        phases["a day is read"] = time.time()
        end = datetime.now(UTC) - timedelta(hours=1)
        for cell in cells:
            own = [s.id for s in process_signals(plant) if s.path[0] == cell]
            values += await read_day(reader, [ua.NodeId(key, namespace) for key in own], end)
        read_s = time.monotonic() - reading
        await asyncio.sleep(max(2 * period_s, started + hold_s - time.monotonic()))
        last = max(witness.samples)
        await asyncio.sleep(period_s)
        phases["clients leave"] = time.time()
        await asyncio.gather(*(client.disconnect() for client in crowd))
        await asyncio.sleep(2 * period_s)
        phases["end"] = time.time()
    least = min(s.notifications for s in subscribers)
    lost = sum(
        len(set(range(min(s.samples, default=0), last + 1)) - set(s.samples)) for s in subscribers
    )
    stamps = [stamp for sample, stamp in witness.samples.items() if sample]
    intervals_s = [(later - earlier).total_seconds() for earlier, later in pairwise(stamps)]
    slip_s, day = sum(intervals_s) - len(intervals_s) * period_s, round(0.99 * DAY_S / period_s)
    return [
        Row("Clients x nodes", f"{clients} x {len(nodes):,}"),
        Row("Time for all to subscribe", f"{started - joining:.1f} s"),
        Row("Notifications", f"{sum(s.notifications for s in subscribers):,}"),
        Row("Fewest for one client", f"{least:,}", f"> {len(nodes):,}", least > len(nodes)),
        Row("Server's use of a core, subscribers only", f"{busy:.0f} %"),
        Row(f"A day of {len(values)} signals", f"{sum(values):,} values, {read_s:.1f} s"),
        Row("Values of the busiest signal", f"{max(values):,}", f">= {day:,}", max(values) >= day),
        Row("Samples that a client missed", str(lost), "0", lost == 0),
        Row("Longest period", f"{max(intervals_s):.3f} s"),
        Row(
            f"Schedule lost in {len(intervals_s)} periods",
            f"{max(0, slip_s):.3f} s",
            f"< {period_s:g} s",
            slip_s < period_s,
        ),
    ]


@contextmanager
def running(folder: Path, url: str, cells: int, log: Path) -> Iterator[int]:
    command = [sys.executable, Path(__file__).with_name("timed_loop.py"), folder / "turns.json"]
    command += ["run", f"--copies={cells}", f"--endpoint={url}", "--web-port=0"]
    command += [f"--data-dir={folder}", "--retention=366d"]
    with (
        log.open("wb") as errors,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors) as process,
    ):
        try:
            if not process.stdout.readline():  # it prints its address once it listens
                sys.exit(log.read_text())
            yield process.pid
        finally:
            process.terminate()


def under_load(folder: Path, plant: Plant, clients: int, hold_s: float) -> Iterator[Row]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"opc.tcp://127.0.0.1:{listener.getsockname()[1]}"
    log, phases = folder / "run.log", {}
    with running(folder, url, len(plant.cells), log) as pid:
        yield from asyncio.run(load(url, pid, plant, clients, hold_s, phases))
    turns = json.loads((folder / "turns.json").read_text())
    most_s = MAX_STALL * plant.control.period_s
    for (phase, start), (_, end) in pairwise(phases.items()):
        stall_s = max((used_s for at, used_s in turns if start <= at < end), default=0)
        measured, target = f"{1000 * stall_s:.0f} ms", f"< {1000 * most_s:.0f} ms"
        yield Row(f"Longest turn of the server's loop: {phase}", measured, target, stall_s < most_s)
    entries = [json.loads(line) for line in log.read_text().splitlines() if line.startswith("{")]
    missed = next(e["unanswered"] for e in entries if e["event"] == "stopped" and "unanswered" in e)
    faults = sum(entry["event"] == "history fault" for entry in entries)
    yield Row("Periods that the controller missed", str(missed), "0", missed == 0)
    yield Row("History faults", str(faults), "0", faults == 0)


def main() -> None:
    parts = ("load", "disk", "hundred")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, default=50)
    parser.add_argument("--cells", type=int, default=5)
    parser.add_argument("--days", type=int, default=7, help="of history stored beforehand")
    parser.add_argument("--seconds", type=float, default=20, help="with all clients subscribed")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    if min(options.clients, options.cells, options.days, options.seconds) < 1:
        parser.error("each number must be at least 1")
    plant, rows = load_plant(copies=options.cells), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        work = {
            "load": [
                write_cost(folder, plant, options.days),
                under_load(folder, plant, options.clients, options.seconds),
            ],
            "disk": [disk_use(folder)],
            "hundred": [hundred_cells(folder)],
        }
        for part in dict.fromkeys(options.parts):
            print(f"Measuring: {part}", file=sys.stderr)
            rows += [row for step in work[part] for row in step]
    sys.exit(not print_verdicts(rows))


if __name__ == "__main__":
    main()
