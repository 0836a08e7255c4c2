"""`run`, `serve` and `control`: the loop in real time, over OPC UA."""

import gc
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from linetwin.commands.options import (
    AdvertiseOption,
    CopiesOption,
    DataDirOption,
    EncodingOption,
    PasswordFileOption,
    PlantArgument,
    SolverOption,
)
from twin.errors import InputError

DEFAULT_ENDPOINT = "opc.tcp://127.0.0.1:4840"
DEFAULT_RETENTION = "7d"
DEFAULT_WEB_HOST, DEFAULT_WEB_PORT = "127.0.0.1", 8080

EndpointOption = Annotated[str, Option(metavar="URL", help="The OPC UA server's address.")]
InsecureOption = Annotated[
    bool,
    Option("--insecure", help="Beyond loopback, let anyone in with no encryption and no login."),
]
SecureOption = Annotated[
    bool, Option("--secure", help="Require encryption and a login on loopback too.")
]
RetentionOption = Annotated[
    str, Option(metavar="TIME", help="Delete history that is older than this, 1h to 366d.")
]
UserOption = Annotated[
    str | None, Option(metavar="NAME", help="Encrypt, and log in as this user. Default: anonymous.")
]
ServerCertificateOption = Annotated[
    Path | None,
    Option(metavar="FILE", help="With --user, the only server to accept. Default: --data-dir's."),
]
SpeedOption = Annotated[float, Option(metavar="X", help="Simulated seconds in each real second.")]
DurationOption = Annotated[
    str | None,
    Option(metavar="TIME", help="Stop after this much simulated time, such as 90s or 2h."),
]
TraceOption = Annotated[
    Path | None, Option(metavar="FILE.csv", help="Write one row a period, as it goes.")
]
CellsOption = Annotated[
    str | None, Option(metavar="A,B", help="Control only these cells. Default: all.")
]
ServedPlantArgument = Annotated[
    str | None,
    Argument(
        metavar="PLANT",
        help="A plant file, or workshop, paper or compressor-room. Default: MAP's, or workshop.",
    ),
]
PlcOption = Annotated[
    Path | None, Option(metavar="MAP", help="Serve the PLC of this tag map instead of the twin.")
]
AnonymousControlOption = Annotated[
    bool,
    Option(
        "--allow-anonymous-control",
        help="Let any client on this machine drive the PLC, with no login.",
    ),
]
WebPortOption = Annotated[
    int, Option(metavar="N", help="The port of the dashboard, /metrics and /healthz. 0: any free.")
]
WebHostOption = Annotated[
    str,
    Option(metavar="ADDRESS", help="Where they listen. They have no login."),
]
NoWebOption = Annotated[
    bool, Option("--no-web", help="Serve no dashboard, no /metrics and no /healthz.")
]
ParentOption = Annotated[
    int | None, Option(hidden=True, help="End when this process ends, and beat for it on stdout.")
]


def run(
    plant: ServedPlantArgument = None,
    endpoint: EndpointOption = DEFAULT_ENDPOINT,
    advertise: AdvertiseOption = None,
    secure: SecureOption = False,
    insecure: InsecureOption = False,
    web_port: WebPortOption = DEFAULT_WEB_PORT,
    web_host: WebHostOption = DEFAULT_WEB_HOST,
    no_web: NoWebOption = False,
    data_dir: DataDirOption = None,
    retention: RetentionOption = DEFAULT_RETENTION,
    speed: SpeedOption = 1.0,
    duration: DurationOption = None,
    trace: TraceOption = None,
    plc: PlcOption = None,
    anonymous_control: AnonymousControlOption = False,
    cells: CellsOption = None,
    encoding: EncodingOption = None,
    solver: SolverOption = None,
    copies: CopiesOption = None,
) -> None:
    """Run the twin or a PLC's link, the OPC UA server, the controller and the dashboard."""
    from linetwin.live.shutdown import stoppable

    with stoppable() as stop:
        from linetwin.dashboard.address import WebAddress
        from linetwin.live.notify import Notifier
        from linetwin.live.settings import check_settings, plant_source
        from linetwin.live.supervisor import ControllerProcess
        from linetwin.logs import configure_logs
        from twin.plantfile import load_plant, with_cells

        configure_logs()
        notifier = Notifier.to_systemd()
        plant = plant_source(plant, plc)
        line = load_plant(plant, copies=copies, encoding=encoding, solver=solver)
        controlled = line if cells is None else with_cells(line, _names(cells))
        settings = check_settings(
            line,
            url=endpoint,
            advertise=advertise,
            secure=secure,
            insecure=insecure,
            anonymous_control=anonymous_control,
            data_dir=data_dir,
            retention=retention,
            speed=speed,
            duration=duration,
            trace=trace,
            map_path=plc,
            web=None if no_web else WebAddress(web_host, web_port),
        )
        options = {"cells": cells, "encoding": encoding, "solver": solver, "copies": copies}
        arguments = [f"--{name}={value}" for name, value in options.items() if value is not None]
        arguments += [f"--endpoint={settings.endpoint.local_url}", "--", plant]
        names = [cell.name for cell in controlled.cells]
        with ControllerProcess(arguments, names, settings.data_dir) as controller:
            # Only now, so that the controller starts up while asyncua loads.
            from linetwin.live.serving import serve_plant

            stop.run(serve_plant(settings, notifier, controller))


def serve(
    plant: ServedPlantArgument = None,
    endpoint: EndpointOption = DEFAULT_ENDPOINT,
    advertise: AdvertiseOption = None,
    secure: SecureOption = False,
    insecure: InsecureOption = False,
    web_port: WebPortOption = DEFAULT_WEB_PORT,
    web_host: WebHostOption = DEFAULT_WEB_HOST,
    no_web: NoWebOption = False,
    data_dir: DataDirOption = None,
    retention: RetentionOption = DEFAULT_RETENTION,
    speed: SpeedOption = 1.0,
    duration: DurationOption = None,
    trace: TraceOption = None,
    plc: PlcOption = None,
    anonymous_control: AnonymousControlOption = False,
    copies: CopiesOption = None,
) -> None:
    """Serve the twin or a PLC over OPC UA and on a page. Switches drive until a controller does."""
    from linetwin.live.shutdown import stoppable

    with stoppable() as stop:
        from linetwin.dashboard.address import WebAddress
        from linetwin.live.notify import Notifier
        from linetwin.live.settings import check_settings, plant_source
        from linetwin.logs import configure_logs
        from twin.plantfile import load_plant

        configure_logs()
        notifier = Notifier.to_systemd()
        line = load_plant(plant_source(plant, plc), copies=copies)
        settings = check_settings(
            line,
            url=endpoint,
            advertise=advertise,
            secure=secure,
            insecure=insecure,
            anonymous_control=anonymous_control,
            data_dir=data_dir,
            retention=retention,
            speed=speed,
            duration=duration,
            trace=trace,
            map_path=plc,
            web=None if no_web else WebAddress(web_host, web_port),
        )

        from linetwin.live.serving import serve_plant

        stop.run(serve_plant(settings, notifier))


def control(
    plant: PlantArgument = "workshop",
    endpoint: EndpointOption = DEFAULT_ENDPOINT,
    user: UserOption = None,
    password_file: PasswordFileOption = None,
    server_certificate: ServerCertificateOption = None,
    data_dir: DataDirOption = None,
    cells: CellsOption = None,
    encoding: EncodingOption = None,
    solver: SolverOption = None,
    copies: CopiesOption = None,
    parent: ParentOption = None,
) -> None:
    """Run the controller as a client of a server. It waits for the server, and reconnects."""
    from linetwin.live.shutdown import stoppable

    with stoppable(parent) as stop:
        import structlog

        from linetwin.live.credentials import controller_login
        from linetwin.live.notify import Notifier
        from linetwin.logs import configure_logs
        from opcua_server.endpoint import Endpoint
        from twin.plantfile import load_plant, with_cells
        from twin.rating import share_of

        configure_logs()
        notifier = Notifier.to_systemd() if parent is None else Notifier.to_parent()
        url = Endpoint.parse(endpoint).local_url
        whole = load_plant(plant, copies=copies, encoding=encoding, solver=solver)
        line = whole if cells is None else with_cells(whole, _names(cells))
        login = controller_login(user, password_file, server_certificate, data_dir)

        structlog.get_logger().info("preparing the controller; its first start compiles code")

        from controller.controller import Controller
        from linetwin.live.controlling import control_plant

        with Controller(line, share_of(line, whole)) as core:
            gc.freeze()  # sweeping all that the libraries have loaded would stall a period
            stop.run(control_plant(core, line, url, login, notifier))


def _names(cells: str) -> list[str]:
    names = [name.strip() for name in cells.split(",") if name.strip()]
    if not names:
        raise InputError("--cells names no cell. Write it like Cell1,Cell2, or leave it out.")
    return names
