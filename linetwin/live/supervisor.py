"""The controller as a child process of `run`: watched, restarted, and never left behind."""

import asyncio
import json
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NoReturn, Self

import structlog

from linetwin.live.shutdown import descendants, kill
from opcua_server.security.certificates import own_identity
from opcua_server.security.policy import OWN_CONTROLLER, OwnController
from twin.errors import InputError

POLL_S = 0.2
STOP_TIMEOUT_S = 3.0
FIRST_RESTART_S = 0.5
LAST_RESTART_S = 30.0
START_S = 300.0  # until the first beat; a first start compiles code
SILENCE_S = 30.0  # between two beats, as WatchdogSec in the systemd units
_ERROR_PREFIX = "error: "

log = structlog.get_logger()


class ControllerProcess:
    """Runs `linetwin control` with `arguments`, and passes its log lines on as our own."""

    def __init__(self, arguments: Sequence[str], cells: Sequence[str], data_dir: Path) -> None:
        self.cells = cells  # those that it controls
        self.login = OwnController(own_identity(data_dir, "controller").certificate)
        # -P: a folder named twin or controller in the working directory must not shadow ours.
        self._command = [sys.executable, "-P", "-m", "linetwin", "control"]
        self._command += ["--parent", str(os.getpid()), f"--data-dir={data_dir}"]
        self._command += [f"--user={OWN_CONTROLLER}", "--password-file=-", *arguments]
        self._error = ""
        self._warn = True
        self.beats = 0  # of the present process

    def ignore_warnings(self) -> None:
        """For a server that is stopping, whose readings the controller will find to be Bad."""
        self._warn = False

    def __enter__(self) -> Self:
        self._start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    async def supervise(self) -> NoReturn:
        """Restart the controller whenever it ends or hangs, and end it when cancelled.

        Raises InputError if the first one refuses its input, as every other would.
        """
        delay_s, first = FIRST_RESTART_S, True
        try:
            while True:
                started = time.monotonic()
                status = await self._watch()
                await asyncio.to_thread(self._stop)
                if first and status == 2:
                    raise InputError(self._error or "the controller refused its input.")
                if time.monotonic() - started > LAST_RESTART_S:
                    delay_s = FIRST_RESTART_S
                details = {"error": self._error} if self._error else {}
                log.warning("controller ended", status=status, restart_in_s=delay_s, **details)
                await asyncio.sleep(delay_s)
                delay_s, first = min(2 * delay_s, LAST_RESTART_S), False
                self._start()
        finally:
            # In a thread, so that the server can still answer as the session is closed.
            await asyncio.to_thread(self._stop)

    async def _watch(self) -> int:
        """The exit status, once the process has ended or has been killed for its silence."""
        beats, silent_s = 0, 0.0
        while (status := self._process.poll()) is None:
            await asyncio.sleep(POLL_S)
            # Polls are counted, not the clock: the time for which we were frozen is not its fault.
            silent_s = silent_s + POLL_S if beats == self.beats else 0.0
            beats = self.beats
            if silent_s > (SILENCE_S if beats else START_S):
                log.warning("controller hangs", silent_s=round(silent_s))
                self._process.kill()
                silent_s = 0.0
        return status

    def _start(self) -> None:
        self._error, self._stopped, self.beats = "", False, 0
        # Its options are all in the command. Variables may be meant for another controller.
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("LINETWIN_")}
        # In a group of its own, the terminal's Ctrl-C reaches only us and we stop it in order.
        self._process = subprocess.Popen(
            self._command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=inherited | {"PYTHONIOENCODING": "utf-8"},
            start_new_session=sys.platform != "win32",
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self._process.stdin is not None
        # Through a pipe, since others can read a command line and children inherit an environment.
        with suppress(OSError), self._process.stdin as pipe:
            pipe.write(f"{self.login.password}\n".encode())
        self._readers = [
            threading.Thread(target=self._relay_log, name="controller log", daemon=True),
            threading.Thread(target=self._count_beats, name="controller beats", daemon=True),
        ]
        for reader in self._readers:
            reader.start()
        log.info("controller started", pid=self._process.pid)

    def _stop(self) -> None:
        if self._stopped:
            return
        process = self._process
        family = descendants(process.pid) if process.poll() is None else []
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(STOP_TIMEOUT_S)
        process.kill()
        process.wait()
        kill(family)
        if sys.platform != "win32":
            # The solvers of a controller that crashed are no longer anyone's descendants.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
        for reader in self._readers:
            reader.join(STOP_TIMEOUT_S)
        self._stopped = True

    def _count_beats(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in lines:
                self.beats += line.strip() == b"WATCHDOG=1"

    def _relay_log(self) -> None:
        assert self._process.stderr is not None
        with self._process.stderr as lines:
            for line in (raw.decode(errors="replace").rstrip() for raw in lines):
                if line.startswith(_ERROR_PREFIX):
                    self._error = line.removeprefix(_ERROR_PREFIX)
                elif line:
                    _log_line(line, warn=self._warn)


def _log_line(line: str, *, warn: bool) -> None:
    try:
        entry = json.loads(line)
        level, event = (
            logging.getLevelNamesMapping()[entry.pop("level").upper()],
            entry.pop("event"),
        )
    except (ValueError, LookupError, AttributeError, TypeError):
        level, event, entry = logging.WARNING, line, {}
    if warn or level != logging.WARNING:
        log.bind(**entry | {"process": "controller"}).log(level, event)
