"""The whole loop as three processes, with each of them and the link failing in turn."""

import asyncio
from contextlib import asynccontextmanager, suppress
from urllib.parse import urlsplit

import psutil
import pytest
from asyncua import Client, ua
from live_bench import PATIENCE_S, free_url, until

from opcua_server.security.caller import Role
from opcua_server.security.folder import data_folder
from opcua_server.security.users import Users
from twin.handover import Mode
from twin.signals import NAMESPACE

PASSWORD = "a password"
SPEED = "--speed=8"


class Cable:
    """Carries TCP to a port. Once cut, it loses every byte and tells neither end."""

    def __init__(self, port):
        self.port, self.cut = port, False

    async def carry(self, reader, writer):
        with suppress(OSError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.port)
            await asyncio.gather(self._pump(reader, far_writer), self._pump(far_reader, writer))
        writer.close()

    async def _pump(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                if not self.cut:
                    writer.write(data)
        writer.close()


class Operator:
    def __init__(self, client, namespace):
        self._client, self._namespace = client, namespace

    def _node(self, name):
        return self._client.get_node(ua.NodeId(f"Cell1.{name}", self._namespace))

    async def read(self, name):
        return (await self._node(name).read_data_value(raise_on_bad_status=False)).Value.Value

    async def write(self, name, value):
        try:
            await self._node(name).write_value(value)
        except ua.UaStatusCodeError as error:
            return type(error).__name__
        return "Good"

    async def sees(self, name, holds):
        async with asyncio.timeout(PATIENCE_S):
            while not holds(await self.read(name)):  # noqa: ASYNC110
                await asyncio.sleep(0.02)

    async def waits(self, periods):
        sample = await self.read("Sample")
        await self.sees("Sample", lambda now: now >= sample + periods)

    async def takes_over(self):
        """Asks again if a busy machine made the controller late."""
        await self.sees("Controller.Ready", bool)
        async with asyncio.timeout(PATIENCE_S):
            while await self.read("ActiveMode") != Mode.Mpc:
                await self.write("Mode", int(Mode.Mpc))
                await self.waits(1)
        await self.waits(2)

    async def finds_it_latched(self):
        """The loop is whole again, and yet the PLC keeps control."""
        await self.sees("ActiveMode", lambda active: active == Mode.Local)
        await self.sees("Controller.Ready", bool)
        await self.waits(2)
        assert await self.read("Mode") == Mode.Local
        assert await self.read("ActiveMode") != Mode.Mpc


@asynccontextmanager
async def operating(server, url, user=None):
    await until(lambda: server.stdout or server.popen.poll() is not None)
    assert server.stdout, server.stderr
    client = Client(url, timeout=PATIENCE_S, watchdog_intervall=PATIENCE_S)
    if user:
        client.set_user(user)
        client.set_password(PASSWORD)
    async with client:
        operator = Operator(client, await client.get_namespace_index(NAMESPACE))
        await operator.sees("Air.Pressure", bool)
        yield operator


async def goes_local(plc):
    def changes():
        return [entry for entry in plc.log if entry["event"] == "PLC state"]

    await until(lambda: changes()[-1]["state"] != "REMOTE")
    assert changes()[-1]["sample"] - changes()[-1]["accepted"] <= 4


@asynccontextmanager
async def frozen(process):
    handle = psutil.Process(process.popen.pid)
    handle.suspend()
    try:
        yield
    finally:
        handle.resume()


@pytest.mark.parametrize("scheme", ["opc.tcp", "modbus"])
async def test_the_plant_stays_safe_and_the_loop_mends_itself(processes, tmp_path, scheme):
    url, port = free_url(), urlsplit(free_url()).port
    emulate = ("plc", "emulate", f"--endpoint={scheme}://127.0.0.1:{port}", SPEED)
    serve = ("serve", "--plc=cabled.toml", f"--endpoint={url}", "--allow-anonymous-control")
    control = ("control", f"--endpoint={url}", "--solver=dp")
    plcs = [processes.start(*emulate, "--write-map=map.toml")]
    plc, controller, cable = plcs[0], processes.start(*control), Cable(port)
    await plc.logs("PLC running")
    async with await asyncio.start_server(cable.carry, "127.0.0.1", 0) as near_end:
        text = (tmp_path / "map.toml").read_text(encoding="utf-8")
        text = text.replace(f"{port}", str(near_end.sockets[0].getsockname()[1]), 1)
        (tmp_path / "cabled.toml").write_text(text, encoding="utf-8")
        server = processes.start(*serve)
        async with operating(server, url) as operator:
            for process in (controller, server):
                await operator.takes_over()
                async with frozen(process):
                    await goes_local(plc)
                await operator.finds_it_latched()

            await operator.takes_over()
            cable.cut = True
            await operator.sees("Air.Pressure", lambda bar: bar is None)
            await goes_local(plc)
            cable.cut = False
            await operator.finds_it_latched()

            await operator.takes_over()
            async with frozen(plc):
                await operator.sees("Air.Pressure", lambda bar: bar is None)
            await operator.finds_it_latched()

            await operator.takes_over()
            plc.popen.kill()
            await operator.sees("Air.Pressure", lambda bar: bar is None)
            await plc.exit_status()
            plc = processes.start(*emulate, "--namespace-index=6", "--clock-offset=-86400")
            plcs.append(plc)
            await operator.finds_it_latched()

            await operator.takes_over()
            controller.popen.kill()
            await goes_local(plc)
            controller = processes.start(*control)
            await controller.logs("connected")
            await operator.finds_it_latched()
            await operator.takes_over()
        server.popen.kill()
        await goes_local(plc)
        await server.exit_status()
        server = processes.start(*serve)
        async with operating(server, url) as operator:
            await operator.finds_it_latched()
            await operator.takes_over()
        server.popen.terminate()
        await goes_local(plc)
        await server.exit_status()
        processes.end_all()
        await until(lambda: len(asyncio.all_tasks()) <= 2)
    assert not [entry for plc in plcs for entry in plc.log if "outside" in entry["event"]]


async def test_without_the_flag_the_controller_proposes_and_only_a_login_operates(processes):
    url, address = free_url(), free_url().replace("opc.tcp", "modbus")
    plc = processes.start("plc", "emulate", f"--endpoint={address}", SPEED, "--write-map=map.toml")
    await plc.logs("PLC running")
    run = processes.start("run", "--plc=map.toml", f"--endpoint={url}", "--solver=dp")
    async with operating(run, url) as operator:
        await operator.sees("Air.Compressor.Proposed", lambda level: level is not None)
        for name, value in (("Mode", 2), ("Mode", 1), ("Coolant.Pump.Setpoint", 100)):
            assert await operator.write(name, value) == "BadUserAccessDenied"
        await operator.waits(2)
    assert not [entry for entry in plc.log if entry["event"] == "PLC state"]
    Users(data_folder()).add("anna", Role.OPERATOR, PASSWORD)
    async with operating(run, url, "anna") as operator:
        await operator.takes_over()
    await run.logs("operator wrote", user="anna", node="Cell1.Mode")
    before = len(run.log)
    run.popen.terminate()
    await goes_local(plc)
    await run.exit_status()
    assert "is Bad" not in repr(run.log[before:])


@pytest.mark.parametrize(
    ("option", "complaint"),
    [
        ("--endpoint=modbus://127.0.0.1", "with a port"),
        ("--speed=nan", "--speed"),
        ("--write-map=mine.toml", "was not written by the emulator"),
    ],
)
async def test_the_emulator_refuses_bad_options(processes, tmp_path, option, complaint):
    (tmp_path / "mine.toml").write_text("format = 1", encoding="utf-8")
    address = free_url().replace("opc.tcp", "modbus")
    plc = processes.start("plc", "emulate", f"--endpoint={address}", option)
    assert await plc.exit_status() == 2
    assert complaint in plc.stderr
    assert (tmp_path / "mine.toml").read_text(encoding="utf-8") == "format = 1"
