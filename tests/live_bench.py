"""A real server on loopback whose periods pass only when the test says so."""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable, Coroutine, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any

from asyncua import Client, Node, ua

from opcua_server.backends.simulated import SimulatedBackend
from opcua_server.endpoint import Endpoint
from opcua_server.publisher import Publisher
from opcua_server.server import Services, listening
from opcua_server.site import Site
from twin.plant import Plant
from twin.signals import NAMESPACE
from twin.simulator import Twin

PATIENCE_S = 90  # only a failing test waits this long


def free_url() -> str:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"opc.tcp://127.0.0.1:{listener.getsockname()[1]}"


async def until(condition: Callable[[], object]) -> None:
    async with asyncio.timeout(PATIENCE_S):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


@asynccontextmanager
async def leak_check() -> AsyncIterator[None]:
    before = asyncio.all_tasks()
    yield
    if closing := asyncio.all_tasks() - before - {asyncio.current_task()}:
        _, leaked = await asyncio.wait(closing, timeout=2)
        assert not leaked


@asynccontextmanager
async def running(work: Coroutine[Any, Any, None]) -> AsyncIterator[asyncio.Task[None]]:
    """Runs `work` beside the block, and raises its failure if it had one."""
    task = asyncio.create_task(work)
    try:
        yield task
    finally:
        while task.cancel():
            await asyncio.wait([task], timeout=5)
        if not task.cancelled():
            task.result()


class SteppedClock:
    """Time stands still until `step` moves it to the moment that its sleeper waits for."""

    def __init__(self) -> None:
        self.time = 0.0
        self.deadline: float | None = None
        self._wake = asyncio.Event()

    def now(self) -> float:
        return self.time

    async def sleep_until(self, when: float) -> None:
        self.deadline = when
        self._wake.clear()
        await self._wake.wait()

    async def step(self, late_s: float = 0.0) -> None:
        await until(lambda: self.deadline is not None)
        self.time, self.deadline = self.deadline + late_s, None
        self._wake.set()
        await asyncio.sleep(0)


@dataclass
class Bench:
    url: str
    twin: Twin
    clock: SteppedClock
    publisher: Publisher
    client: Client
    namespace: int
    services: Services | None = None

    @property
    def site(self) -> Site:
        return self.services.site

    def node(self, key: str) -> Node:
        return self.client.get_node(ua.NodeId(key, self.namespace))

    async def read(self, key: str) -> Any:
        return await self.node(key).read_value()

    async def status(self, key: str) -> str:
        return (await self.node(key).read_data_value(raise_on_bad_status=False)).StatusCode.name

    async def write(self, values: Mapping[str, object]) -> list[str]:
        """Write in one request. Returns the name of each item's status."""
        nodes = [self.node(key).nodeid for key in values]
        data = [v if isinstance(v, ua.DataValue) else ua.DataValue(v) for v in values.values()]
        return [status.name for status in await self.client.uaclient.write_attributes(nodes, data)]

    async def step(self, periods: int = 1) -> None:
        for _ in range(periods):
            await self.clock.step()

    async def answered(self) -> None:
        await until(lambda: all(cell.handover.answered for cell in self.twin.cells.values()))

    async def step_answered(self, periods: int = 1) -> None:
        """Let each period end only once a controller has answered it."""
        for _ in range(periods):
            await self.answered()
            await self.step()


@asynccontextmanager
async def serving(
    plant: Plant, url: str | None = None, server: Mapping[str, Any] | None = None, **options: Any
) -> AsyncIterator[Bench]:
    """`options` are those of SimulatedBackend, and `server` those of `listening`."""
    url, twin, clock = url or free_url(), Twin(plant), SteppedClock()
    backend = SimulatedBackend(twin, clock, **options)
    async with (
        listening(plant, backend, Endpoint.parse(url), **server or {}) as services,
        running(backend.run(services.site.publisher.publish)),
        Client(url, timeout=PATIENCE_S, watchdog_intervall=PATIENCE_S) as client,
    ):
        namespace = await client.get_namespace_index(NAMESPACE)
        yield Bench(url, twin, clock, services.site.publisher, client, namespace, services)
