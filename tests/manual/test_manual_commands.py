"""Every command in the manual parses, and those that need no server run, shortened."""

import asyncio
import sys
from pathlib import Path

import pytest
from live_bench import free_url
from manual_pages import COMMANDS, PAGES, split_command
from structlog.testing import capture_logs
from users_files import users_files

import linetwin
from linetwin.cli import main
from opcua_server.endpoint import Endpoint
from twin.duration import parse_duration

# These need a server, a PLC, a client's certificate or minutes. Each has tests of its own.
ONLY_PARSED = {"run", "serve", "control", "plc check", "plc emulate", "certificates trust", "bench"}
# Its commands are root's; tests/deploy follows them.
FOR_ROOT = "deployment.md"
# Of two values for one option, the later counts.
SHORTER = {
    "simulate": "--duration 30s --solver dp",
    "compare": "--max-cells 1 --states 1 --time-limit 0.01 --encoding rounding",
    "identify": "--order 1",
}
LONG_ENOUGH_TO_FIT = "--duration 10m"


def pages_with(wanted):
    pages = [page for page in PAGES.values() if wanted(page)]
    return pytest.mark.parametrize("page", pages, ids=[page.name for page in pages])


def offline(page):
    return [words for words in page.commands() if split_command(words)[0] not in ONLY_PARSED]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    trace = tmp_path_factory.mktemp("manual") / "trace.csv"
    linetwin.simulate(duration="5m", controller="switch", trace=trace)
    return users_files(trace.read_text(encoding="utf-8"))


@pytest.fixture
def follow(files, tmp_path, monkeypatch, capsys):
    """Runs a page's offline commands in order, in a folder with only the files that they name."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LINETWIN_PASSWORD", "a user's password")
    monkeypatch.setattr("linetwin.logs.configure_logs", lambda: None)
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # typer installs its own

    def run(page):
        at_hand = files | {"map.toml": "".join(page.blocks("toml"))}
        commands = offline(page)
        for index, words in enumerate(commands):
            assert not any(Path(word).is_absolute() for word in words), words
            for name in at_hand.keys() & words:
                if words[0] != "init" and not Path(name).exists():
                    Path(name).write_text(at_hand[name], encoding="utf-8")
            shorter = SHORTER.get(words[0], "").split()
            if "--trace" in words and any(later[0] == "identify" for later in commands[index:]):
                shorter += LONG_ENOUGH_TO_FIT.split()
            monkeypatch.setattr(sys, "argv", ["linetwin", *words, *shorter])
            with pytest.raises(SystemExit) as stop, capture_logs():
                main()
            assert stop.value.code == 0, (words, capsys.readouterr().err)
            for option in {"--report", "--trace", "-o"}.intersection(words):
                assert Path(words[words.index(option) + 1]).stat().st_size, words

    return run


@pages_with(lambda page: page.commands())
def test_every_command_parses(page):
    for words in page.commands():
        name, rest = split_command(words)
        given = COMMANDS[name].make_context(name, rest).params
        for key in ("duration", "retention", "period"):
            if given.get(key):
                assert parse_duration(given[key]) > 0
        if name in ("run", "serve", "control"):
            Endpoint.parse(given["endpoint"])
            if given["plant"] and not given["plant"].endswith(".toml"):
                linetwin.load_plant(given["plant"], copies=given["copies"])


@pages_with(lambda page: offline(page) and page.name not in (FOR_ROOT, "history.md"))
def test_the_offline_commands_run_in_order(page, follow):
    follow(page)


async def test_the_client_example_operates_a_server_whose_history_is_then_exported(
    processes, follow, capsys
):
    url = free_url()
    server = processes.start("serve", "--endpoint", url, "--speed", "10")
    await server.logs("active mode")
    (example,) = PAGES["running.md"].blocks("python")
    assert example.count("opc.tcp://127.0.0.1:4840") == 1
    await asyncio.to_thread(exec, example.replace("opc.tcp://127.0.0.1:4840", url), {})
    await server.logs("operator wrote", node="Cell1.Coolant.Pump.Setpoint")
    server.popen.terminate()
    assert await server.exit_status() == 0

    follow(PAGES["history.md"])
    assert "anonymous,Cell1.Coolant.Pump.Setpoint," in capsys.readouterr().out
