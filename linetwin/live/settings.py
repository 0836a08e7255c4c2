"""The options of `run` and `serve`, checked before anything is started."""

from dataclasses import dataclass
from pathlib import Path

from opcua_server.endpoint import Endpoint
from twin.duration import parse_duration
from twin.errors import InputError
from twin.plant import Plant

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


def check_settings(
    plant: Plant, url: str, insecure: bool, speed: float, duration: str | None, trace: Path | None
) -> Settings:
    """Raises InputError for a bad option, and RunError for a port in use."""
    endpoint = Endpoint.parse(url)
    endpoint.require_private(insecure=insecure)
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
