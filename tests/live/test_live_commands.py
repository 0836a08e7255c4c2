"""`run`, `serve` and `control` as a user starts them."""

import signal
import socket
import subprocess
import sys

import psutil
import pytest
from live_bench import free_url, until
from live_processes import alive

from opcua_server.security.caller import Role
from opcua_server.security.folder import data_folder
from opcua_server.security.users import Users

posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


async def test_run_gives_the_trace_of_simulate(processes, tmp_path):
    # A user's own module must not shadow ours in the controller's process.
    (tmp_path / "controller.py").write_text("raise SystemExit('shadowed')")
    common = ("workshop", "--solver=dp", "--duration=20s")
    offline = processes.start("simulate", *common, "--trace=offline.csv")
    # The promise holds for a run that misses no deadline, which a busy machine may deny at speed.
    for speed in (8, 2, 0.5):
        url = free_url()
        options = (f"--endpoint={url}", f"--speed={speed}", "--trace=live.csv")
        run = processes.start("run", *common, *options)
        stopped = await run.logs("stopped")
        assert await run.exit_status() == 0
        if stopped["unanswered"] == 0:
            break
    assert await offline.exit_status() == 0
    assert (stopped["time_s"], stopped["violation_s"], stopped["unanswered"]) == (20, 0, 0)
    assert (tmp_path / "live.csv").read_bytes() == (tmp_path / "offline.csv").read_bytes()
    assert url in run.stdout


@posix
async def test_a_killed_controller_is_shed_and_restarted_and_sigterm_ends_all(processes, tmp_path):
    run = processes.start("run", f"--endpoint={free_url()}", "--speed=4", "--trace=live.csv")
    first = psutil.Process((await run.logs("controller started"))["pid"])
    await run.logs("active mode", mode="Mpc")
    family = run.descendants()
    assert first.children(), "the solver workers are part of what must end"
    first.kill()
    await run.logs("active mode", mode="Local", reason="watchdog: no command for 3 periods")
    await until(lambda: sum(entry["event"] == "connected" for entry in run.log) >= 2)
    await until(lambda: [e["mode"] for e in run.log if "mode" in e][-1] == "Mpc")
    assert (tmp_path / "live.csv").read_text().count("\n") > 4
    family += run.descendants()
    run.popen.terminate()
    await run.logs("stopped")
    assert await run.exit_status() == 0
    await until(lambda: not any(map(alive, family)))


@posix
@pytest.mark.parametrize(
    ("name", "moment", "status"),
    [
        ("SIGINT", "connected", 0),
        ("SIGKILL", "connected", -9),
        ("SIGTERM", "controller started", 0),
    ],
)
async def test_no_process_outlives_run(processes, name, moment, status):
    # A shell starts background jobs with SIGINT ignored, and children would inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    run = processes.start("run", f"--endpoint={free_url()}")
    signal.signal(signal.SIGINT, before)
    await run.logs(moment)
    family = run.descendants()
    assert family
    run.popen.send_signal(signal.Signals[name])
    assert await run.exit_status() == status
    await until(lambda: not any(map(alive, family)))
    assert "Traceback" not in run.stderr


async def test_control_takes_its_cells_and_survives_a_frozen_then_a_killed_server(processes):
    common = (f"--endpoint={free_url()}", "--copies=2")
    control = processes.start("control", *common, "--cells=Cell2", "--solver=dp")
    other = processes.start("control", common[0], "--copies=3", "--solver=dp")
    serve = processes.start("serve", *common, "--speed=4")
    await serve.logs("active mode", cell="Cell2", mode="Mpc")
    await control.logs("connected")
    psutil.Process(serve.popen.pid).suspend()
    await control.logs("waiting for the server")
    psutil.Process(serve.popen.pid).resume()
    await control.logs("connected")
    assert {entry["cell"] for entry in serve.log if entry.get("mode") == "Mpc"} == {"Cell2"}

    serve.popen.kill()
    await serve.exit_status()
    serve = processes.start("serve", *common, "--speed=4")
    await serve.logs("active mode", cell="Cell2", mode="Mpc")

    assert await other.exit_status() == 2
    assert other.stderr.splitlines()[-1].startswith(
        "error: the server has another plant: it has no Cell3."
    )
    # A server that cannot confirm the hand-back does not hold up the exit.
    psutil.Process(serve.popen.pid).suspend()
    control.popen.terminate()
    assert await control.exit_status() == (1 if sys.platform == "win32" else 0)
    if sys.platform != "win32":
        await control.logs("hand-back not confirmed; the watchdog will act")


@posix
async def test_control_joins_a_secure_run_once_trusted(processes, monkeypatch):
    common = (f"--endpoint={free_url()}", "--copies=2", "--solver=dp")
    run = processes.start("run", *common, "--secure", "--cells=Cell1", "--speed=2")
    child = psutil.Process((await run.logs("controller started"))["pid"])
    assert "--password-file=-" in child.cmdline()
    assert "LINETWIN_PASSWORD" not in child.environ()
    Users(data_folder()).add("spare", Role.CONTROLLER, "a password")
    monkeypatch.setenv("LINETWIN_PASSWORD", "a password")
    login = ("--user=spare", f"--server-certificate={data_folder() / 'own' / 'server.der'}")
    control = processes.start("control", *common, *login, "--data-dir=other", "--cells=Cell2")
    remedy = (await run.logs("certificate rejected"))["if_it_is_yours"]
    assert await processes.start(*remedy.split()[1:]).exit_status() == 0
    await run.logs("active mode", cell="Cell2", mode="Mpc")
    await until(lambda: any((e.get("cell"), e.get("mode")) == ("Cell1", "Mpc") for e in run.log))
    assert remedy in control.stderr
    assert "a password" not in run.stderr + control.stderr
    assert "encrypted, with a login" in run.stdout


async def test_a_port_in_use_is_one_line_and_spares_the_trace(processes, tmp_path):
    (tmp_path / "live.csv").write_text("of the run that holds the port")
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        run = processes.start("run", f"--endpoint=opc.tcp://127.0.0.1:{port}", "--trace=live.csv")
        assert await run.exit_status() == 1
    [line] = run.stderr.splitlines()
    assert f"port {port} of 127.0.0.1 is in use" in line
    assert (tmp_path / "live.csv").read_text() == "of the run that holds the port"


@pytest.mark.parametrize("command", ["run", "serve", "control"])
def test_help_loads_none_of_the_slow_libraries(command):
    python = [sys.executable, "-X", "importtime", "-m", "linetwin"]
    result = subprocess.run([*python, command, "--help"], capture_output=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in result.stderr.decode().splitlines()}
    assert "typer" in loaded
    assert not loaded & {"asyncua", "casadi", "numba", "numpy", "scipy", "twin.plant"}


@pytest.mark.parametrize(
    ("command", "option"),
    [
        ("run", "--speed=nan"),
        ("serve", "--speed=0"),
        ("control", "--endpoint=127.0.0.1"),
        ("run", "--cells=Cell9"),
        ("serve", "--duration=soon"),
        ("serve", "--retention=30"),
        ("serve", "--advertise=opc.tcp://0.0.0.0"),
        ("serve", f"--data-dir={__file__}"),
        ("serve", "--trace=no/such/folder.csv"),
    ],
)
async def test_a_bad_option_is_one_line_that_names_it(processes, command, option):
    process = processes.start(command, f"--endpoint={free_url()}", option)
    assert await process.exit_status() == 2
    [line] = process.stderr.splitlines()
    assert line.startswith(f"error: {option.split('=')[0]}")
