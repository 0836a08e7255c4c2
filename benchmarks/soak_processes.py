"""The soak's processes. Each leads a process group, so a worker can be found after its parent."""

import asyncio
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

PATIENCE_S = 120
PROBE = Path(__file__).resolve().with_name("soak_probe.py")


async def until(holds: Callable[[], object]) -> None:
    async with asyncio.timeout(PATIENCE_S):
        while not holds():  # noqa: ASYNC110
            await asyncio.sleep(0.05)


def last_line(path: Path) -> str:
    """The last whole line of a file that is being written, or nothing."""
    with suppress(FileNotFoundError, IndexError), path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - 1024))
        return file.read().decode().split("\n")[-2]
    return ""


class Life:
    """One process, from its start to its end. Its files are `stem` with a suffix."""

    def __init__(self, role: str, arguments: list[str], stem: Path) -> None:
        self.role, self.stem = role, stem
        self.began = time.time()
        self.ended_by: signal.Signals | None = None
        self.deserted = False  # its group is empty, so its id may now be a stranger's
        with stem.with_suffix(".log").open("wb") as log:
            self.popen = subprocess.Popen(
                [sys.executable, "-P", PROBE, stem, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=log,
                cwd=stem.parent,
                process_group=0,
            )

    @property
    def running(self) -> bool:
        return self.popen.poll() is None

    def log(self) -> list[dict[str, Any]]:
        """A line that is not JSON, as of a traceback, counts as an error."""
        lines = self.stem.with_suffix(".log").read_text(encoding="utf-8").split("\n")[:-1]
        return [
            json.loads(line) if line.startswith("{") else {"event": line, "level": "error"}
            for line in lines
        ]

    def followers(self) -> list[psutil.Process]:
        """The rest of its group, oldest first. Zombies count only while it could reap them."""
        if self.deserted:
            return []
        running, found = self.running, []
        for pid in psutil.pids():
            with suppress(ProcessLookupError, psutil.NoSuchProcess):
                if pid != self.popen.pid and os.getpgid(pid) == self.popen.pid:
                    process = psutil.Process(pid)
                    if running or process.status() != psutil.STATUS_ZOMBIE:
                        found.append(process)
        self.deserted = not (running or found)
        return sorted(found, key=psutil.Process.create_time)

    async def end(self, how: signal.Signals) -> None:
        if self.running:
            self.ended_by = how
            self.popen.send_signal(how)
            await until(lambda: not self.running)


class Processes:
    """Starts each role with its arguments, in which `{stem}` stands for the life's files."""

    def __init__(self, folder: Path, arguments: dict[str, list[str]]) -> None:
        self.lives: list[Life] = []
        self.present: dict[str, Life] = {}
        self._folder, self._arguments = folder, arguments

    def start(self, role: str) -> Life:
        stem = self._folder / f"{len(self.lives):03}-{role}"
        life = Life(role, [text.format(stem=stem.name) for text in self._arguments[role]], stem)
        self.lives.append(life)
        self.present[role] = life
        return life

    def close(self) -> None:
        for life in self.lives:
            if life.running or life.followers():
                with suppress(ProcessLookupError):
                    os.killpg(life.popen.pid, signal.SIGKILL)
            life.popen.wait()
