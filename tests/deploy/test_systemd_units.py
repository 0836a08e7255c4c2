"""The units, checked by systemd's own tools and started as they are written."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from uuid import uuid4

import pytest
from deployed import BIN, DEPLOY, Listener, free_port, moved, start
from live_bench import until
from typer.testing import CliRunner

from linetwin.cli import app
from linetwin.live.supervisor import SILENCE_S

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="systemd runs on Linux")

FOLDER = DEPLOY / "systemd"
SERVER, CONTROL = "linetwin-server.service", "linetwin-control@.service"


def settings(unit, root):
    text = (FOLDER / unit).read_text().replace("\\\n", " ")
    for specifier, value in {"%S": "/var/lib", "%C": "/var/cache", "%i": "main"}.items():
        text = text.replace(specifier, value)
    found = defaultdict(list)
    for line in moved(text, root).splitlines():
        if "=" in line and not line.startswith("#"):
            key, value = line.split("=", 1)
            found[key].append(value)
    return found


def prepared(unit, root):
    """The command and the environment that systemd would make of it."""
    found, credentials = settings(unit, root), root / f"credentials of {unit}"
    credentials.mkdir()
    for name, source in (entry.split(":") for entry in found["LoadCredential"]):
        shutil.copy(source, credentials / name)
    pairs = [pair for line in found["Environment"] for pair in shlex.split(line)]
    for file in found["EnvironmentFile"]:
        pairs += shlex.split(Path(file).read_text(), comments=True)
    words = shlex.split(*found["ExecStart"])
    command = [word.replace("${CREDENTIALS_DIRECTORY}", str(credentials)) for word in words]
    return command, dict(pair.split("=", 1) for pair in pairs)


def analyze(*arguments):
    if not shutil.which("systemd-analyze"):
        stop = pytest.fail if os.environ.get("LINETWIN_REQUIRE_SYSTEMD") else pytest.skip
        stop("needs systemd-analyze")
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)


@pytest.mark.parametrize("unit", [SERVER, CONTROL])
def test_systemd_finds_no_fault_and_little_exposure(unit, tmp_path):
    copy = tmp_path / unit.replace("@", "@main")
    copy.write_text((FOLDER / unit).read_text().replace("/opt/linetwin/bin", str(BIN)))
    verified = analyze("verify", copy)
    # A misspelt setting is only a warning.
    assert (verified.returncode, "linetwin" in verified.stderr) == (0, False), verified.stderr
    rated = analyze("security", "--offline=true", "--threshold=20", copy)
    assert rated.returncode == 0, rated.stdout + rated.stderr


@pytest.mark.parametrize("unit", [SERVER, CONTROL])
def test_the_sandbox_leaves_what_the_program_needs(unit):
    found = settings(unit, "")
    variables = dict(pair.split("=") for line in found["Environment"] for pair in line.split())
    assert variables["NUMBA_CACHE_DIR"] == f"/var/cache/{found['CacheDirectory'][0]}"
    assert variables["LINETWIN_DATA_DIR"] == f"/var/lib/{found['StateDirectory'][0]}"
    assert not {"MemoryDenyWriteExecute", "ProcSubset"} & found.keys()
    assert f"\nu {found['User'][0]} " in (FOLDER / "linetwin.conf").read_text()
    assert (found["Type"], float(*found["WatchdogSec"])) == (["notify"], SILENCE_S)


async def test_the_units_become_ready_beat_and_control(processes, monkeypatch, tmp_path):
    etc, data = tmp_path / "etc/linetwin", tmp_path / "var/lib/linetwin"
    etc.mkdir(parents=True)
    port = free_port()
    for file in FOLDER.glob("*.env"):
        (etc / file.name).write_text(moved(file.read_text(), tmp_path).replace("4840", str(port)))

    def linetwin(*arguments):
        variables = {"LINETWIN_DATA_DIR": str(data)}
        done = CliRunner().invoke(app, arguments, env=variables, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    def launch(unit, systemd):
        command, variables = prepared(unit, tmp_path)
        variables |= {"NOTIFY_SOCKET": systemd.address, "WATCHDOG_USEC": "400000"}
        return start(processes, monkeypatch, command, variables)

    (etc / "control.password").write_text("a long password\n")
    linetwin("init", str(etc / "plant.toml"))
    linetwin("users", "add", "mpc", "--role=controller", f"--password-file={etc}/control.password")
    shutil.copy(json.loads(linetwin("certificates", "own", "--json"))["file"], etc)

    with Listener(f"@{uuid4()}") as of_control, Listener(f"@{uuid4()}") as of_server:
        control = launch(CONTROL, of_control)
        await control.logs("waiting for the server")
        await until(lambda: of_control.beats > 2)
        workers = control.descendants()
        assert workers
        assert not any({"NOTIFY_SOCKET", "WATCHDOG_USEC"} & w.environ().keys() for w in workers)

        server = launch(SERVER, of_server)
        await until(lambda: of_server.lines or server.popen.poll())
        assert "encrypted, with a login" in server.stdout, server.stderr
        linetwin(*(await server.logs("certificate rejected"))["if_it_is_yours"].split()[1:])
        await server.logs("active mode", mode="Mpc")

        for process, systemd in ((control, of_control), (server, of_server)):
            beats = systemd.beats
            await until(lambda: systemd.beats > beats)  # noqa: B023
            process.popen.terminate()
            await until(lambda: "STOPPING=1" in systemd.lines)  # noqa: B023
            assert await process.exit_status() == 0
            assert (systemd.lines[0], systemd.lines[-1]) == ("READY=1", "STOPPING=1")
