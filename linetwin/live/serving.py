"""Wires the twin, the server, the trace and the status display together."""

import asyncio
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import structlog

from linetwin.live.settings import Settings
from linetwin.live.status import show_status, totals
from linetwin.live.supervisor import ControllerProcess
from opcua_server.backends.simulated import SimulatedBackend
from opcua_server.server import listening
from twin.clock import MonotonicClock
from twin.errors import InputError, RunError
from twin.signals import NAMESPACE, Sample
from twin.simulator import Twin
from twin.trace import TraceWriter

log = structlog.get_logger()


async def serve_twin(settings: Settings, controller: ControllerProcess | None = None) -> None:
    """Serve until the duration is over, or until cancelled."""
    plant, endpoint = settings.plant, settings.endpoint
    with _recorder(settings) as record:
        backend = SimulatedBackend(
            Twin(plant),
            MonotonicClock(),
            speed=settings.speed,
            hold_for=controller.cells if controller else (),
            periods=settings.periods,
            record=record,
        )
        async with listening(plant, backend, endpoint, insecure=settings.insecure) as publisher:
            gc.freeze()  # sweeping the address space for garbage would stall a period
            print(
                f"{plant.name}: connect an OPC UA client to {endpoint.local_url} "
                f"(anonymous, namespace {NAMESPACE}). Ctrl-C stops.",
                flush=True,
            )
            if not endpoint.is_loopback:
                log.warning("anyone who reaches this port can write", endpoint=endpoint.url)
            try:
                async with asyncio.TaskGroup() as group:
                    helpers = [group.create_task(show_status(backend))]
                    if controller:
                        helpers.append(group.create_task(controller.supervise()))
                    await backend.run(publisher.publish)
                    for helper in helpers:
                        helper.cancel()
            finally:
                log.info("stopped", **totals(backend))


@contextmanager
def _recorder(settings: Settings) -> Iterator[Callable[[float, Sample], None] | None]:
    if settings.trace is None:
        yield None
        return
    try:
        # Line-buffered, so that a reader or a crash finds every row so far.
        file = settings.trace.open("w", buffering=1, encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(
            f"--trace: cannot write {settings.trace} ({error.strerror}). Choose another file."
        ) from None

    @contextmanager
    def writing() -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"--trace: writing {file.name} failed ({error.strerror}). "
                "Make room, or choose another file."
            ) from None

    def record(time_s: float, sample: Sample) -> None:
        with writing():
            writer.write(time_s, sample)

    try:
        with writing():
            writer = TraceWriter(file, settings.plant)
        yield record
    finally:
        with writing():
            file.close()
