"""`plc emulate`: stand in for a PLC."""

from pathlib import Path
from typing import Annotated

from typer import Option

from linetwin.commands.live import InsecureOption, SpeedOption
from linetwin.commands.options import CopiesOption, PlantArgument

DEFAULT_ENDPOINT = "opc.tcp://127.0.0.1:4841"
CENTURY_S = 3_155_760_000


def emulate(
    plant: PlantArgument = "workshop",
    endpoint: Annotated[
        str, Option(metavar="URL", help="opc.tcp://HOST:PORT or modbus://HOST:PORT.")
    ] = DEFAULT_ENDPOINT,
    write_map: Annotated[
        Path | None, Option(metavar="FILE", help="Write the tag map that fits this PLC.")
    ] = None,
    speed: SpeedOption = 1.0,
    copies: CopiesOption = None,
    insecure: InsecureOption = False,
    namespace_index: Annotated[
        int, Option(min=2, max=100, metavar="N", help="OPC UA: the index of the tags' namespace.")
    ] = 3,
    clock_offset: Annotated[
        int,
        Option(min=-CENTURY_S, max=CENTURY_S, metavar="S", help="OPC UA: skew the timestamps."),
    ] = 0,
) -> None:
    """Stand in for a PLC, with the twin's physics and the function block's logic."""
    from linetwin.live.shutdown import stoppable

    with stoppable() as stop:
        from linetwin.live.emulating import Emulation, emulate_plc, parse_address
        from linetwin.logs import configure_logs
        from opcua_server.emulator.plc import EmulatedPlc
        from twin.plantfile import load_plant

        configure_logs()
        plc = EmulatedPlc(load_plant(plant, copies=copies), speed)
        modbus, address = parse_address(endpoint, insecure=insecure)
        emulation = Emulation(plant, modbus, address, write_map, namespace_index, clock_offset)
        stop.run(emulate_plc(plc, emulation))
