"""Wires the twin or a PLC, the server, the dashboard, the trace and the status display."""

import asyncio
import gc
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from functools import partial

import structlog

from linetwin.live import plc_status
from linetwin.live.notify import Notifier
from linetwin.live.server_pulse import ServerPulse
from linetwin.live.settings import Settings
from linetwin.live.status import Display, render, show_status, totals
from linetwin.live.supervisor import ControllerProcess
from opcua_server.backends.interface import Backend, Publish
from opcua_server.backends.plc.backend import PlcBackend
from opcua_server.backends.simulated import SimulatedBackend
from opcua_server.plc.driver import driver_for
from opcua_server.security.policy import OPEN
from opcua_server.server import Services, listening
from twin.clock import MonotonicClock
from twin.errors import InputError, RunError
from twin.signals import NAMESPACE, Sample
from twin.simulator import Twin
from twin.trace import TraceWriter

log = structlog.get_logger()


async def serve_plant(
    settings: Settings, notifier: Notifier, controller: ControllerProcess | None = None
) -> None:
    """Serve until the duration is over, or until cancelled."""
    with _recorder(settings) as record:
        backend, display = _backend(settings, controller, record)
        async with (
            listening(
                settings.plant,
                backend,
                settings.endpoint,
                data_dir=settings.data_dir,
                retention_s=settings.retention_s,
                policy=settings.policy,
                own=controller.login if controller else None,
                advertised=settings.advertised,
            ) as services,
            _dashboard(settings, services, controller) as page_url,
        ):
            gc.freeze()  # sweeping the address space for garbage would stall a period
            _announce(settings, services, page_url)
            publish: Publish = services.site.publisher.publish
            if controller and isinstance(backend, PlcBackend):
                publish = partial(_publish_plc, publish, backend, settings, controller)
            controlled = controller.cells if controller else ()
            pulse = ServerPulse(
                settings.plant, services.site.publisher, MonotonicClock(), controlled
            )
            try:
                async with notifier.alive(pulse.trouble), asyncio.TaskGroup() as group:
                    helpers = [group.create_task(show_status(display))]
                    if controller:
                        helpers.append(group.create_task(controller.supervise()))
                    await backend.run(publish)
                    for helper in helpers:
                        helper.cancel()
            finally:
                log.info("stopped", **display.totals())


@asynccontextmanager
async def _dashboard(
    settings: Settings, services: Services, controller: ControllerProcess | None
) -> AsyncIterator[str | None]:
    """Yields the page's address, if there is one."""
    if settings.web is None:
        yield None
        return
    from linetwin.dashboard.service import showing

    controlled = controller.cells if controller else ()
    async with showing(services, settings.web, settings.web_read_only, controlled) as dashboard:
        yield dashboard.url


def _announce(settings: Settings, services: Services, page_url: str | None) -> None:
    policy, address = settings.policy, settings.advertised or settings.endpoint.local
    terms = "encrypted, with a login" if policy.secure else "anonymous"
    access = " (read-only)" if settings.web_read_only else ""
    page = f"\nDashboard: {page_url}{access}" if page_url else ""
    print(
        f"{settings.plant.name}: connect an OPC UA client to {address.url} "
        f"({terms}, namespace {NAMESPACE}). Ctrl-C stops.{page}",
        flush=True,
    )
    log.info("keeping history, users and certificates", folder=str(settings.data_dir))
    if policy.secure and not services.gate.accounts:
        log.warning("nobody can log in yet", remedy="linetwin users add NAME --role ROLE")
    if not (policy.secure or (settings.endpoint.is_loopback and address.is_loopback)):
        right = "write" if policy == OPEN else "read"
        log.warning(f"anyone who reaches this port can {right}", endpoint=settings.endpoint.url)
    if settings.web and not settings.web.is_loopback:
        log.warning("anyone who reaches the dashboard can read it", host=settings.web.host)
    elif settings.web and policy.secure:
        log.info("anyone on this machine can read the dashboard", remedy="--no-web")
    if settings.tagmap and policy == OPEN:
        log.warning("any client on this machine can drive the PLC")
    elif settings.tagmap:
        log.info("in shadow: the PLC is only read until an operator logs in and selects a mode")


async def _publish_plc(
    publish: Publish,
    backend: PlcBackend,
    settings: Settings,
    controller: ControllerProcess,
    values: Sample,
) -> None:
    """The last sample of a PLC is Bad on purpose, which is no trouble to report."""
    task = asyncio.current_task()
    if backend.periods == settings.periods or (task and task.cancelling()):
        controller.ignore_warnings()
    await publish(values)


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
