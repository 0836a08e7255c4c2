"""Wires the twin or a PLC, the server, the trace and the status display together."""

import asyncio
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import structlog

from linetwin.live import plc_status
from linetwin.live.settings import Settings
from linetwin.live.status import Display, render, show_status, totals
from linetwin.live.supervisor import ControllerProcess
from opcua_server.backends.interface import Backend
from opcua_server.backends.plc.backend import PlcBackend
from opcua_server.backends.simulated import SimulatedBackend
from opcua_server.plc.driver import driver_for
from opcua_server.security.policy import policy_for
from opcua_server.server import listening
from twin.clock import MonotonicClock
from twin.errors import InputError, RunError
from twin.signals import NAMESPACE, Sample
from twin.simulator import Twin
from twin.trace import TraceWriter

log = structlog.get_logger()


async def serve_plant(settings: Settings, controller: ControllerProcess | None = None) -> None:
    """Serve until the duration is over, or until cancelled."""
    plant, endpoint = settings.plant, settings.endpoint
    policy = policy_for(
        endpoint,
        plc=bool(settings.tagmap),
        insecure=settings.insecure,
        anonymous_control=settings.anonymous_control,
    )
    with _recorder(settings) as record:
        backend, display = _backend(settings, controller, record)
        async with listening(plant, backend, endpoint, policy=policy) as services:
            publisher = services.site.publisher
            gc.freeze()  # sweeping the address space for garbage would stall a period
            print(
                f"{plant.name}: connect an OPC UA client to {endpoint.local_url} "
                f"(anonymous, namespace {NAMESPACE}). Ctrl-C stops.",
                flush=True,
            )
            if settings.tagmap and not settings.anonymous_control:
                log.info("in shadow: without --allow-anonymous-control the PLC is only read")
            elif settings.tagmap:
                log.warning("any client on this machine can drive the PLC")
            elif not endpoint.is_loopback:
                log.warning("anyone who reaches this port can write", endpoint=endpoint.url)
            try:
                async with asyncio.TaskGroup() as group:
                    helpers = [group.create_task(show_status(display))]
                    if controller:
                        helpers.append(group.create_task(controller.supervise()))
                    await backend.run(publisher.publish)
                    for helper in helpers:
                        helper.cancel()
            finally:
                log.info("stopped", **display.totals())


def _backend(
    settings: Settings,
    controller: ControllerProcess | None,
    record: Callable[[float, Sample], None] | None,
) -> tuple[Backend, Display]:
    clock, periods = MonotonicClock(), settings.periods
    if settings.tagmap is None:
        twin = SimulatedBackend(
            Twin(settings.plant),
            clock,
            speed=settings.speed,
            hold_for=controller.cells if controller else (),
            periods=periods,
            record=record,
        )
        return twin, Display(partial(totals, twin), partial(render, twin))
    if settings.speed != 1:
        log.warning("--speed has no effect with --plc: the PLC sets the pace")
    driver = driver_for(settings.tagmap, clock)
    plc = PlcBackend(settings.plant, driver, clock, periods=periods, record=record)
    return plc, Display(partial(plc_status.totals, plc), partial(plc_status.render, plc))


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
