"""A release may add public names, and may remove none of those in public_names.txt.

To add the new ones before a release: LINETWIN_PIN_NAMES=1 make test ARGS=tests/formats
"""

import inspect
import json
import os
import re
import shutil
from pathlib import Path

import aiohttp
import typer
from live_bench import free_url, serving, until
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

import linetwin
from linetwin.cli import app
from linetwin.dashboard.address import WebAddress
from linetwin.dashboard.service import showing
from opcua_server.nodeset import nodeset_xml
from twin.handover import Mode
from twin.signals import ENCODING_CHOICES, NAMESPACE, SOLVER_CHOICES

PINNED = Path(__file__).with_name("public_names.txt")
V1 = Path(__file__).with_name("v1")
ROUTES = (
    *("GET /", "GET /healthz", "GET /metrics", "GET /api/live", "GET /api/trends"),
    *("POST /api/write", "POST /api/acknowledge"),
)


def require_pinned(kind, names):
    today = {f"{kind} {name}" for name in names}
    lines = set(PINNED.read_text("utf-8").splitlines())
    if os.environ.get("LINETWIN_PIN_NAMES"):
        lines |= today
        PINNED.write_text("".join(f"{line}\n" for line in sorted(lines)), "utf-8")
    pinned = {line for line in lines if line.startswith(f"{kind} ")}
    assert pinned
    assert sorted(pinned - today) == []


def command_names(command, path):
    yield path
    for parameter in command.params:
        if parameter.param_type_name == "option" and not parameter.hidden:
            yield from (f"{path} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))
        if parameter.envvar:
            yield f"{path} ${parameter.envvar}"
    for name, inner in getattr(command, "commands", {}).items():
        yield from command_names(inner, f"{path} {name}")


def key_paths(value, path=""):
    if isinstance(value, list):
        for item in value:
            yield from key_paths(item, f"{path}[]")
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}/{key}"
            yield from key_paths(inner, f"{path}/{key}")


def printed_keys(command, arguments=""):
    words = [*command.split(), *arguments.split(), "--json"]
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    return [f"{command} {path}" for path in key_paths(json.loads(result.stdout))]


def test_commands_options_and_variables_stay():
    require_pinned("command", command_names(typer.main.get_command(app), "linetwin"))


def test_the_python_api_stays():
    names = list(linetwin.__all__)
    for function in (linetwin.simulate, linetwin.load_plant, linetwin.Result):
        names += [f"{function.__name__}({name})" for name in inspect.signature(function).parameters]
    require_pinned("python", names + [f"Result.{n}" for n in vars(linetwin.Result) if n[0] != "_"])


def test_node_ids_stay():
    document = nodeset_xml(linetwin.load_plant(V1 / "plant.toml")).decode()
    require_pinned("node", [NAMESPACE, *re.findall(r' NodeId="ns=1;([^"]+)"', document)])


def test_the_numbers_that_clients_write_keep_their_meaning():
    lists = {"Encoding": ENCODING_CHOICES, "Solver": SOLVER_CHOICES}
    names = [f"{kind} {n}={name}" for kind, one in lists.items() for n, name in enumerate(one)]
    require_pinned("choice", names + [f"Mode {mode.value}={mode.name}" for mode in Mode])


async def test_routes_and_metrics_stay():
    async with (
        serving(linetwin.load_plant(V1 / "plant.toml")) as bench,
        showing(bench.services, WebAddress("127.0.0.1", 0), None) as dashboard,
        aiohttp.ClientSession(dashboard.url, headers={"Origin": dashboard.url}) as http,
    ):
        await bench.step()
        bodies = {}
        for route in ROUTES:
            async with http.request(*route.split()) as response:
                if response.status not in (404, 405):
                    bodies[route] = await response.text()
    require_pinned("route", bodies)
    require_pinned("healthz", json.loads(bodies["GET /healthz"]))
    families = text_string_to_metric_families(bodies["GET /metrics"])
    require_pinned("metric", [f.name for f in families if f.name.startswith("linetwin_")])


def test_the_json_keys_of_offline_commands_stay(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(V1, tmp_path / "v1"))
    pump = "Cell1.Coolant.Pump"
    lines = {
        "check": "plant.toml",
        "simulate": "plant.toml --duration=5m --baselines --trace=t.csv",
        "identify": f"t.csv --input={pump}.Actual --output={pump}.Power --order=1 "
        "--plant=plant.toml --for=Pump",
        "calibrate": "plant.toml t.csv",
        "compare": "plant.toml --max-cells=1 --states=1 --encoding=rounding --time-limit=0.5",
        "users list": "--data-dir=data",
        "certificates own": "server",
    }
    require_pinned("json", [key for line in lines.items() for key in printed_keys(*line)])


async def test_the_json_keys_of_plc_check_stay(processes, tmp_path):
    path, url = tmp_path / "map.toml", free_url().replace("opc.tcp", "modbus")
    plant = str(V1 / "plant.toml")
    plc = processes.start("plc", "emulate", plant, f"--endpoint={url}", f"--write-map={path}")
    await until(lambda: "\n" in plc.stdout)
    check = processes.start("plc", "check", str(path), "--json")
    await check.exit_status()
    require_pinned("plc-json", key_paths(json.loads(check.stdout)))
