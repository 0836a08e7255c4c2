"""The options of `run` and `serve`, checked before anything is started."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from opcua_server.endpoint import Endpoint
from twin.duration import parse_duration
from twin.errors import InputError
from twin.plant import Plant

if TYPE_CHECKING:
    from opcua_server.plc.tagmap import TagMap

MIN_SPEED = 0.001
MAX_SPEED = 1000


@dataclass(frozen=True)
class Settings:
    plant: Plant
    endpoint: Endpoint
    insecure: bool
    speed: float
    periods: int | None
    trace: Path | None
    tagmap: "TagMap | None" = None  # of the PLC that stands in the twin's place
    anonymous_control: bool = False


def check_settings(
    plant: Plant, url: str, insecure: bool, speed: float, duration: str | None, trace: Path | None
) -> Settings:
    """Raises InputError for a bad option, and RunError for a port in use."""
    endpoint = Endpoint.parse(url)
    if not MIN_SPEED <= speed <= MAX_SPEED:
        raise InputError(f"--speed is {speed:g}, but should be {MIN_SPEED} to {MAX_SPEED}.")
    periods = None
    if duration is not None:
        try:
            periods = plant.control.periods(parse_duration(duration))
        except InputError as error:
            raise InputError(f"--duration: {error}") from None
        if not periods:
            raise InputError(f"--duration is {duration!r}. Give at least one period.")
    # Found any later, our controller could already have joined the server that holds the port,
    # and that server's trace could have been overwritten.
    endpoint.require_free()
    return Settings(plant, endpoint, insecure, speed, periods, trace)


def plant_source(given: str | None, map_path: Path | None) -> str:
    """The plant on the command line, else the one that the map names."""
    if given is not None or map_path is None:
        return "workshop" if given is None else given
    from opcua_server.plc.tagmap import named_plant

    # Driving a real plant by the model of a built-in one must not happen by default.
    if (named := named_plant(map_path)) is None:
        raise InputError(f'{map_path} names no plant. Give PLANT, or add plant = "FILE" to it.')
    return named


def with_plc(settings: Settings, map_path: Path | None, anonymous_control: bool) -> Settings:
    """Raises InputError for a bad map, or for options that do not go with a PLC."""
    if map_path is None:
        return settings
    from opcua_server.plc.tagmap import load_map

    if anonymous_control and not settings.endpoint.is_loopback:
        raise InputError(
            "--allow-anonymous-control would let anyone who reaches the port drive the PLC. "
            "Serve on 127.0.0.1, or leave it out."
        )
    tagmap = load_map(map_path, settings.plant)
    return replace(settings, tagmap=tagmap, anonymous_control=anonymous_control)
