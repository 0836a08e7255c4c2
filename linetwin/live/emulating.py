"""Wires the emulated PLC to its protocol, and writes its tag map."""

import gc
import logging
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import structlog

from opcua_server.emulator.modbus import modbus_map, serving_modbus
from opcua_server.emulator.opcua import opcua_map, serving_opcua
from opcua_server.emulator.plc import EmulatedPlc
from opcua_server.endpoint import Endpoint
from opcua_server.plc.mapfile import map_text
from twin.clock import MonotonicClock
from twin.errors import InputError
from twin.plantfile import is_built_in

MAP_COMMENT = "Written by linetwin plc emulate, which may replace this file."
POLLS_A_PERIOD = 20

log = structlog.get_logger()


@dataclass(frozen=True)
class Emulation:
    source: str  # of the plant
    modbus: bool
    endpoint: Endpoint
    map_path: Path | None
    namespace_index: int
    clock_offset_s: float


def parse_address(url: str, *, insecure: bool) -> tuple[bool, Endpoint]:
    """Whether it is for Modbus, and where to listen. Raises InputError, or RunError if in use."""
    scheme, _, rest = url.strip().partition("://")
    try:
        endpoint = Endpoint.parse(f"opc.tcp://{rest}")
        valid = scheme in ("opc.tcp", "modbus") and urlsplit(url.strip()).port is not None
    except InputError:
        valid = False
    if not valid:
        raise InputError(
            "--endpoint should read like opc.tcp://127.0.0.1:4841 or modbus://127.0.0.1:5020, "
            "with a port from 1 to 65535 and no login."
        )
    if not (endpoint.is_loopback or insecure):
        raise InputError(
            f"--endpoint: {endpoint.host} is not a loopback address. Use 127.0.0.1, or pass "
            "--insecure to let anyone who can reach the port write to the emulator."
        )
    endpoint.require_free()
    return scheme == "modbus", endpoint


async def emulate_plc(plc: EmulatedPlc, emulation: Emulation) -> None:
    """Serve until cancelled. The map appears once the PLC answers."""
    endpoint, url = emulation.endpoint, emulation.endpoint.local_url
    if emulation.modbus:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        serving, url = serving_modbus(plc, endpoint), url.replace("opc.tcp", "modbus", 1)
    else:
        serving = serving_opcua(plc, endpoint, emulation.namespace_index, emulation.clock_offset_s)
    async with serving as refresh:
        if emulation.map_path:
            _write_map(emulation.map_path, plc, emulation)
        gc.freeze()  # sweeping the address space for garbage would stall a period
        print(f"{plc.twin.plant.name}: an emulated PLC at {url}. Ctrl-C stops.", flush=True)
        log.info("PLC running", endpoint=url, period_s=plc.period_s)
        try:
            await plc.run(MonotonicClock(), refresh)
        finally:
            log.info("stopped", time_s=plc.twin.time_s, violation_s=plc.twin.violation_s)


def _write_map(path: Path, plc: EmulatedPlc, emulation: Emulation) -> None:
    link, tags = (modbus_map if emulation.modbus else opcua_map)(plc, emulation.endpoint)
    source = emulation.source
    text = map_text(
        link,
        tags,
        plant=source if is_built_in(source) else str(Path(source).resolve()),
        poll_s=max(0.005, round(plc.period_s / POLLS_A_PERIOD, 4)),
        comment=MAP_COMMENT,
    )
    try:
        old = path.read_bytes() if path.is_file() else b""
        if old and not old.startswith(f"# {MAP_COMMENT}".encode()):
            raise InputError(
                f"--write-map: {path} exists and was not written by the emulator. "
                "Choose another file, or remove it."
            )
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"--write-map: cannot write {path} ({error.strerror}). Choose another file."
        ) from None
