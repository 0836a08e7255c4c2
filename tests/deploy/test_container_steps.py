"""The steps of the Dockerfile and the compose file, outside a container and on loopback."""

import json
import re
import shlex
import subprocess
import sys
import tomllib

import pytest
import yaml
from asyncua import Client, ua
from deployed import DEPLOY, REPOSITORY, environment, free_port, moved, start

from opcua_server.security.users import Users

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")

DOCKERFILE = (REPOSITORY / "Dockerfile").read_text().replace("\\\n", "")
# As Compose reads it when no variable is set.
COMPOSE = re.sub(r"\$\{\w+:-(.*?)\}", r"\1", (DEPLOY / "compose.yaml").read_text())


def instructions(name, text=DOCKERFILE):
    return re.findall(rf"^{name} (.*)", text, re.MULTILINE)


def test_the_image_is_pinned_and_gets_only_what_it_needs():
    assert re.match(r"python:3\.\d+\.\d+-slim-\w+ ", instructions("FROM")[0])
    assert "--constraint /src/constraints.txt" in instructions("RUN")[0]
    assert int(instructions("USER")[-1].split(":")[0]) > 0
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())
    needed = {*project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"], "LICENSE"}
    needed |= {
        "pyproject.toml",
        project["project"]["readme"],
        *re.findall(r"/src/(\S+)", DOCKERFILE),
    }
    rules = (REPOSITORY / ".dockerignore").read_text().splitlines()
    assert "*" in rules
    assert {rule[1:] for rule in rules if rule.startswith("!")} == needed


def test_ports_are_published_on_loopback_and_the_controller_cannot_reach_the_servers_keys():
    services = yaml.safe_load(COMPOSE)["services"]
    ports = [port.split(":") for service in services.values() for port in service.get("ports", ())]
    assert {host for host, _, _ in ports} == {"127.0.0.1"}
    assert [inner for _, _, inner in ports] == instructions("EXPOSE")[0].split()
    assert not any(volume.startswith("server:") for volume in services["controller"]["volumes"])


async def test_up_gives_a_healthy_secure_server_in_mpc(processes, monkeypatch, tmp_path):
    port, published, web = free_port(), free_port(), free_port()

    def here(text):
        text = text.replace("localhost:4840", f"localhost:{published}")
        text = re.sub(r"(0\.0\.0\.0|server):4840", f"127.0.0.1:{port}", text)
        text = text.replace("0.0.0.0", "127.0.0.1").replace("=8080", f"={web}")
        return moved(text.replace("/opt/linetwin/pair.sh", str(DEPLOY / "pair.sh")), tmp_path)

    dockerfile, services = here(DOCKERFILE), yaml.safe_load(here(COMPOSE))["services"]
    image = dict(pair.split("=") for pair in shlex.split(*instructions("ENV", dockerfile)))
    image["PATH"] = image["PATH"].replace("$PATH", environment({})["PATH"])

    def service(name):
        own = services[name]
        entrypoint = own.get("entrypoint") or json.loads(*instructions("ENTRYPOINT"))
        return [*entrypoint, *own["command"]], image | own["environment"]

    def run(command, variables=image):
        words = ["sh", "-c", command] if isinstance(command, str) else command
        return subprocess.run(words, env=environment(variables), cwd=tmp_path).returncode

    [compile_code] = instructions("RUN", dockerfile.partition("\nUSER ")[2])
    check = instructions("HEALTHCHECK", dockerfile)[0].partition(" CMD ")[2]
    assert run(compile_code) == 0
    assert run(*service("pair")) == 0
    data, password = tmp_path / "var/lib/linetwin", tmp_path / "var/lib/linetwin-control/password"
    before = Users(data).read(), password.read_text()
    assert password.stat().st_mode & 0o077 == 0
    assert run(check) != 0

    server = start(processes, monkeypatch, *service("server"))
    start(processes, monkeypatch, *service("controller"))
    assert run(*service("pair")) == 0  # as at the next `up`
    assert (Users(data).read(), password.read_text()) == before
    await server.logs("active mode", mode="Mpc")
    assert run(check) == 0
    endpoints = await Client(f"opc.tcp://127.0.0.1:{port}", 60).connect_and_get_server_endpoints()
    assert {(e.EndpointUrl.rstrip("/"), e.SecurityMode) for e in endpoints} == {
        (f"opc.tcp://localhost:{published}", ua.MessageSecurityMode.SignAndEncrypt)
    }
