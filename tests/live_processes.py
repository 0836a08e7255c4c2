"""linetwin commands as real processes, watched through their JSON logs."""

import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from live_bench import until


def alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Process:
    def __init__(self, arguments: tuple[str, ...], stem: Path) -> None:
        self._out, self._err = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self._out.open("wb") as out, self._err.open("wb") as err:
            command = [sys.executable, "-P", "-m", "linetwin", *arguments]
            self.popen = subprocess.Popen(command, stdout=out, stderr=err, cwd=stem.parent)
        self._seen = 0

    @property
    def stdout(self) -> str:
        return self._out.read_text(encoding="utf-8")

    @property
    def stderr(self) -> str:
        return self._err.read_text(encoding="utf-8")

    @property
    def log(self) -> list[dict[str, Any]]:
        """Fails on a line that is not JSON, such as a banner or a traceback."""
        lines = self.stderr.split("\n")[:-1]
        assert all(line.startswith("{") for line in lines), self.stderr
        return [json.loads(line) for line in lines]

    async def logs(self, event: str, **fields: object) -> dict[str, Any]:
        """Wait for such an entry, later than the one last waited for."""
        wanted = (fields | {"event": event}).items()

        def find() -> list[int]:
            ended = self.popen.poll() is not None
            found = [n for n, e in enumerate(self.log) if n >= self._seen and wanted <= e.items()]
            assert found or not ended, self.stderr
            return found

        await until(find)
        self._seen = find()[0] + 1
        return self.log[self._seen - 1]

    async def exit_status(self) -> int:
        await until(lambda: self.popen.poll() is not None)
        return self.popen.returncode

    def descendants(self) -> list[psutil.Process]:
        return psutil.Process(self.popen.pid).children(recursive=True)


class Processes:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._started: list[Process] = []

    def start(self, *arguments: str) -> Process:
        """A dashboard takes a free port, unless the arguments name one."""
        if arguments[0] in ("run", "serve"):
            arguments = (arguments[0], "--web-port=0", *arguments[1:])
        self._started.append(Process(arguments, self._folder / f"process{len(self._started)}"))
        return self._started[-1]

    def end_all(self) -> None:
        for process in self._started:
            if process.popen.poll() is None:
                family = process.descendants()
                process.popen.kill()
                for member in family:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()
            process.popen.wait()
