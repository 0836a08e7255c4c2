"""A client on another OPC UA stack against `linetwin serve`, unencrypted and encrypted."""

import asyncio
import json
import os
import shutil
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
from live_bench import PATIENCE_S, free_url
from typer.testing import CliRunner

from linetwin.cli import app

FOLDER = Path(__file__).parents[1] / "node"
POLICIES = ("Basic256Sha256", "Aes256_Sha256_RsaPss")
PASSWORD = "correct horse"


@pytest.fixture(autouse=True)
def _node_is_there():
    if not (shutil.which("node") and (FOLDER / "node_modules" / "node-opcua").is_dir()):
        stop = pytest.fail if os.environ.get("LINETWIN_REQUIRE_NODE") else pytest.skip
        stop("needs Node and node-opcua: install Node, then run `make node-plc`")


@asynccontextmanager
async def client(url, folder, *arguments):
    """Yields a function that lets the client go on, and returns its next result."""
    pipe = asyncio.subprocess.PIPE
    node = await asyncio.create_subprocess_exec(
        *("node", FOLDER / "client.js", url, folder / "pki", *arguments),
        stdin=pipe,
        stdout=pipe,
        stderr=asyncio.subprocess.STDOUT,
        env=os.environ | {"PASSWORD": PASSWORD, "XDG_CONFIG_HOME": str(folder)},
    )

    async def result(*, go_on=False):
        if go_on:
            node.stdin.write(b"\n")
        async with asyncio.timeout(PATIENCE_S):
            while not (line := await node.stdout.readline()).startswith(b'{"result"'):
                assert line, "the client has ended"
                print(line.decode(), end="")
        return json.loads(line)["result"]

    try:
        yield result
    finally:
        if node.returncode is None:
            node.kill()
        node.stdin.close()
        await node.communicate()


async def serve(processes, data, *options):
    url = free_url()
    server = processes.start(
        "serve", "--endpoint", url, f"--data-dir={data}", "--speed=60", *options
    )
    await server.logs("active mode")
    return url, server


def command(data, *arguments, stdin=None):
    done = CliRunner().invoke(app, [*arguments, f"--data-dir={data}"], input=stdin)
    assert done.exit_code == 0, done.output
    return done.stdout


def check(seen, user, policy):
    assert seen["policy"].endswith(f"#{policy}")
    assert {"Server", "Cell1"} <= set(seen["objects"])
    assert {"Pressure", "Compressor"} <= set(seen["air"])
    assert (seen["unit"], seen["range"]) == (["bar", True], [6, 8])
    assert seen["modes"] == ["Local", "Manual", "Mpc"]
    live, pages = seen["subscribed"], seen["history"]
    assert len(set(live)) == 20
    assert [len(page) for page in pages[:2]] == [7, 7]
    assert [value for page in pages for value in page][:20] == live
    assert seen["writes"] == ["BadNotWritable", "Good"]
    assert seen["audit"] == [user, "Cell1.Air.AddedLeak", 0, 1000]
    assert seen["refresh"] == ["Good", True]
    assert seen["acknowledge"] == ["Good", "BadConditionBranchAlreadyAcked"]
    assert seen["signed"] == [user, "hose"]
    assert seen["states"] == [[True, False, True], [True, True, True], [False, True, False]]


async def test_unencrypted_and_anonymous(processes, tmp_path):
    url, server = await serve(processes, tmp_path / "data")
    async with client(url, tmp_path) as result:
        check(await result(), "anonymous", "None")
    await server.logs("alarm acknowledged", user="anonymous", comment="hose")


async def test_encrypted_once_its_certificate_is_trusted_and_with_a_login(processes, tmp_path):
    data = tmp_path / "data"
    command(data, "users", "add", "anna", "--role=operator", "--password-file=-", stdin=PASSWORD)
    url, server = await serve(processes, data, "--secure")
    own = json.loads(command(data, "certificates", "own", "--json"))["file"]
    async with client(url, tmp_path, own, "anna", *POLICIES) as result:
        assert "BadCertificateUntrusted" in await result()
        (rejected,) = json.loads(command(data, "certificates", "list", "--json"))["certificates"]
        command(data, "certificates", "trust", rejected["thumbprint"])
        check(await result(go_on=True), "anna", POLICIES[0])
        check(await result(), "anna", POLICIES[1])
    await server.logs("operator wrote", user="anna", old=0, value=1000)
    assert PASSWORD not in server.stderr
