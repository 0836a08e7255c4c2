"""The history of a real server process that runs out of disk, and is then killed."""

import csv
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import psutil
import pytest
from asyncua import Client, ua
from history_rig import PLANT, PRESSURE, path_in
from live_bench import PATIENCE_S, free_url, serving, until

from twin.signals import NAMESPACE


def lines(path):
    return path.read_text().split("\n")[:-1] if path.exists() else []


async def export(processes, folder, *options):
    command = processes.start("export", "history", f"--data-dir={folder}", *options)
    assert await command.exit_status() == 0, command.stderr
    return command.stdout.splitlines()


async def test_kill_9_loses_at_most_two_seconds_and_the_export_is_the_trace(processes, tmp_path):
    url, trace, speed = free_url(), tmp_path / "trace.csv", 50
    options = [f"--endpoint={url}", f"--data-dir={tmp_path}", f"--trace={trace}"]
    server = processes.start("serve", "--copies=1", f"--speed={speed}", *options)
    await until(lambda: len(lines(trace)) > 2 or server.popen.poll())
    before = datetime.now(UTC)
    async with Client(url, timeout=PATIENCE_S) as client:
        mode = ua.NodeId("Cell1.Mode", await client.get_namespace_index(NAMESPACE))
        await client.get_node(mode).write_value(ua.Variant(0, ua.VariantType.Int32))
    enough = len(lines(trace)) + 3 * speed
    await until(lambda: len(lines(trace)) > enough)
    killed = datetime.now(UTC)
    server.popen.kill()
    await server.exit_status()

    stored = await export(processes, tmp_path)
    assert len(stored) >= len(lines(trace)) - 2 * speed
    assert stored[: len(lines(trace))] == lines(trace)[: len(stored)]
    (write,) = csv.DictReader(await export(processes, tmp_path, "--writes"))
    assert before <= datetime.fromisoformat(write.pop("time_utc")) <= killed
    assert write == {"user": "anonymous", "node": "Cell1.Mode", "old": "2", "new": "0"}
    with closing(sqlite3.connect(path_in(tmp_path))) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]

    async with serving(PLANT, server={"data_dir": tmp_path}) as bench:
        await bench.step()
        values = await bench.node(PRESSURE).read_raw_history(before, datetime.now(UTC), 0, False)
        assert "History" not in bench.site.faults
    (gap,) = (value for value in values if value.StatusCode.name == "BadNoCommunication")
    assert gap.SourceTimestamp > killed - timedelta(seconds=2)


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs Linux's limit on file size")
async def test_the_plant_runs_on_while_the_system_refuses_writes(processes, tmp_path):
    url = free_url()
    server = processes.start("serve", "--speed=20", f"--endpoint={url}", f"--data-dir={tmp_path}")
    await server.logs("active mode")
    process = psutil.Process(server.popen.pid)
    soft, hard = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (50_000, hard))  # room for the log, not for the history
    assert "cannot be written" in (await server.logs("history fault"))["reason"]
    async with Client(url, timeout=PATIENCE_S) as client:
        node = ua.NodeId("Cell1.Sample", await client.get_namespace_index(NAMESPACE))
        last = await client.get_node(node).read_value() + 5
        while await client.get_node(node).read_value() <= last:
            assert server.popen.poll() is None
    process.rlimit(psutil.RLIMIT_FSIZE, (soft, hard))
    server.popen.terminate()
    await server.logs("history fault cleared")
    await server.exit_status()
    samples = [
        int(row["Cell1.Sample"]) for row in csv.DictReader(await export(processes, tmp_path))
    ]
    assert samples[: last + 1] == list(range(last + 1))
