"""The options of `run` and `serve`, checked before anything is started."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from linetwin.dashboard.address import WebAddress
from opcua_server.endpoint import Endpoint
from opcua_server.security.certificates import server_identity
from opcua_server.security.folder import data_folder
from opcua_server.security.policy import Policy, policy_for
from opcua_server.security.users import Users
from twin.duration import parse_duration
from twin.errors import InputError
from twin.plant import Plant

if TYPE_CHECKING:
    from opcua_server.plc.tagmap import TagMap

MIN_SPEED = 0.001
MAX_SPEED = 1000
MIN_RETENTION_S = 3600


@dataclass(frozen=True)
class Settings:
    plant: Plant
    endpoint: Endpoint
    advertised: Endpoint | None
    policy: Policy
    data_dir: Path
    retention_s: float
    speed: float
    periods: int | None
    trace: Path | None
    tagmap: "TagMap | None"  # of the PLC that stands in the twin's place
    web: WebAddress | None  # of the dashboard

    @property
    def web_read_only(self) -> str | None:
        """Why the dashboard, which has no login, may change nothing. None if it may."""
        if self.tagmap is not None:
            return "it shows a PLC"
        if self.policy.secure:
            return "the server requires a login"
        addresses = (self.web, self.endpoint, self.advertised)
        if not all(address.is_loopback for address in addresses if address):
            return "the server can be reached from the network"
        return None


def check_settings(
    plant: Plant,
    *,
    url: str,
    advertise: str | None,
    secure: bool,
    insecure: bool,
    anonymous_control: bool,
    data_dir: Path | None,
    retention: str,
    speed: float,
    duration: str | None,
    trace: Path | None,
    map_path: Path | None,
    web: WebAddress | None,
) -> Settings:
    """Raises InputError for a bad option, map or data folder, and RunError for a port in use."""
    endpoint = Endpoint.parse(url)
    advertised = None if advertise is None else Endpoint.parse(advertise, "--advertise")
    if advertised and advertised != advertised.local:
        raise InputError(f"--advertise is {advertise!r}. Give an address that clients can reach.")
    policy = policy_for(
        endpoint,
        advertised,
        plc=map_path is not None,
        secure=secure,
        insecure=insecure,
        anonymous_control=anonymous_control,
    )
    if not MIN_SPEED <= speed <= MAX_SPEED:
        raise InputError(f"--speed is {speed:g}, but should be {MIN_SPEED} to {MAX_SPEED}.")
    periods = None
    if duration is not None and not (
        periods := plant.control.periods(_seconds("--duration", duration))
    ):
        raise InputError(f"--duration is {duration!r}. Give at least one period.")
    # A bare 30 is seconds. Meant as days, it would delete nearly all of the history.
    if (retention_s := _seconds("--retention", retention)) < MIN_RETENTION_S:
        raise InputError(f"--retention is {retention!r}. Give at least 1h, such as 12h or 30d.")
    # Found any later, our controller could already have joined the server that holds the port,
    # and that server's trace could have been overwritten.
    endpoint.require_free()
    if web is not None:
        if web.port == endpoint.port:
            raise InputError(f"--web-port is {web.port}, as in --endpoint. Give each its own.")
        web.listen().close()
    tagmap = None
    if map_path is not None:
        from opcua_server.plc.tagmap import load_map

        tagmap = load_map(map_path, plant)
    folder = data_folder(data_dir)
    Users(folder).read()
    server_identity(folder, endpoint, advertised)
    return Settings(
        plant, endpoint, advertised, policy, folder, retention_s, speed, periods, trace, tagmap, web
    )


def _seconds(option: str, text: str) -> float:
    try:
        return parse_duration(text)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def plant_source(given: str | None, map_path: Path | None) -> str:
    """The plant on the command line, else the one that the map names."""
    if given is not None or map_path is None:
        return "workshop" if given is None else given
    from opcua_server.plc.tagmap import named_plant

    # Driving a real plant by the model of a built-in one must not happen by default.
    if (named := named_plant(map_path)) is None:
        raise InputError(f'{map_path} names no plant. Give PLANT, or add plant = "FILE" to it.')
    return named
