"""Runs what the files in deploy/ say, with their folders moved into a temporary one."""

import os
import re
import socket
import sys
from contextlib import suppress
from pathlib import Path

from live_processes import Process, Processes

REPOSITORY = Path(__file__).parents[2]
DEPLOY = REPOSITORY / "deploy"
BIN = Path(sys.executable).parent


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def moved(text, root):
    """The installed environment stands in for /opt/linetwin, which takes a minute to install."""
    text = text.replace("/opt/linetwin/bin", str(BIN))
    return re.sub(r"/(etc|var/lib|var/cache)/linetwin", lambda m: f"{root}{m[0]}", text)


def environment(variables):
    """With the installed environment's compiled code: a new cache takes 20 s to fill."""
    ours = {k: v for k, v in os.environ.items() if not k.startswith("LINETWIN_")}
    return ours | {k: v for k, v in variables.items() if k != "NUMBA_CACHE_DIR"}


def start(processes: Processes, monkeypatch, command, variables) -> Process:
    program, *arguments = command
    assert Path(program).name == "linetwin"
    with monkeypatch.context() as patch:
        patch.delenv("LINETWIN_DATA_DIR")
        for name, value in environment(variables).items():
            patch.setenv(name, value)
        # `start` would take any free port, over the variable's.
        port = variables.get("LINETWIN_WEB_PORT") if "serve" in arguments else None
        return processes.start(*arguments, *([f"--web-port={port}"] if port else []))


class Listener:
    """systemd's end of NOTIFY_SOCKET. An address that starts with @ is abstract."""

    def __init__(self, address):
        self.address = address
        self._lines = []
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(re.sub("^@", "\0", address))
        self._socket.setblocking(False)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._socket.close()

    @property
    def lines(self):
        with suppress(BlockingIOError):
            while True:
                self._lines += self._socket.recv(4096).decode().splitlines()
        return self._lines

    @property
    def beats(self):
        return self.lines.count("WATCHDOG=1")
