"""The scenario file: timed events that happen to a plant, with no warning to its controller."""

import os
from enum import StrEnum
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from twin import tomlfile
from twin.duration import MAX_DURATION_S, parse_duration
from twin.equipment import Name, normal_name
from twin.errors import InputError
from twin.supply import Medium
from twin.tomlfile import NonNegative, Number, Table

FORMAT = 1
BUILT_INS = ("shift", "leak", "noise", "sensor-fault", "overload", "stops", "drift", "wear")
MAX_EVENTS = 2000
MAX_TARGET_LENGTH = 256
MAX_FACTOR = 100
MIN_PACE = 0.01


class Kind(StrEnum):
    STOP = "stop"
    RESTART = "restart"
    PACE = "pace"
    DEMAND = "demand"
    LEAK = "leak"
    DELIVERY = "delivery"
    UNAVAILABLE = "unavailable"
    NOISE = "noise"
    BAD = "bad"
    FROZEN = "frozen"
    OFFSET = "offset"
    FIXED = "fixed"
    REPAIR = "repair"


FAULTS = frozenset({Kind.BAD, Kind.FROZEN, Kind.OFFSET, Kind.FIXED})
ENDS = {Kind.RESTART: frozenset({Kind.STOP}), Kind.REPAIR: FAULTS}
"""The kinds that take no time, and the kinds that each of them ends."""

_AMOUNT_KEYS = {
    Kind.PACE: "factor",
    Kind.DEMAND: "factor",
    Kind.DELIVERY: "factor",
    Kind.LEAK: "flow_l_min",
    Kind.NOISE: "sigma",
    Kind.OFFSET: "value",
    Kind.FIXED: "value",
}


def _seconds(time: object) -> object:
    if isinstance(time, str):
        return parse_duration(time)
    if type(time) not in (int, float):
        raise ValueError('is not a time. Give seconds, or text such as "10m" or "1h30m".')
    return time


def _word(word: object) -> object:
    return word.strip().lower() if isinstance(word, str) else word


def _kind(word: object) -> object:
    word = _word(word)
    if isinstance(word, str) and word not in tuple(Kind):
        raise ValueError(f"is {word[:60]!r}. {tomlfile.suggest(word[:60], map(str, Kind))}")
    return word


def _targets(given: object) -> object:
    targets = [given] if isinstance(given, str) else given
    if not isinstance(targets, list | tuple) or not all(isinstance(t, str) for t in targets):
        raise ValueError('should be a node id in quotes, such as "*.Air", or a list of them.')
    return [normal_name(target) for target in targets]


Time = Annotated[float, Field(strict=True, ge=0, le=MAX_DURATION_S), BeforeValidator(_seconds)]
Span = Annotated[float, Field(strict=True, gt=0, le=MAX_DURATION_S), BeforeValidator(_seconds)]
Target = Annotated[str, Field(max_length=MAX_TARGET_LENGTH)]


class Event(Table):
    """Times are in seconds. Without a `duration` it lasts to the end of the run."""

    kind: Annotated[Kind, BeforeValidator(_kind)]
    target: Annotated[tuple[Target, ...], Field(min_length=1), BeforeValidator(_targets)]
    optional: StrictBool = False  # a target that the plant lacks is skipped
    at: Time = 0.0
    duration: Span | None = None
    every: Span | None = None
    times: Annotated[int, Field(strict=True, ge=1)] | None = None
    stagger: Time = 0.0  # from one target to the next, within a cell
    factor: Annotated[float, Field(strict=True, ge=0, le=MAX_FACTOR)] | None = None
    medium: Annotated[Medium, BeforeValidator(_word)] | None = None
    flow_l_min: NonNegative | None = None
    sigma: NonNegative | None = None
    value: Number | None = None

    @property
    def amount(self) -> float:
        """The one number that its kind takes."""
        return float(getattr(self, _AMOUNT_KEYS[self.kind]))

    @model_validator(mode="after")
    def _has_the_keys_of_its_kind(self) -> Self:
        needed = _AMOUNT_KEYS.get(self.kind)
        if needed and getattr(self, needed) is None:
            raise ValueError(f"kind '{self.kind}' needs {needed}. Add it.")
        unused = set(_AMOUNT_KEYS.values()) - {needed}
        if self.kind is not Kind.DEMAND:
            unused.add("medium")
        if self.kind in ENDS:
            unused.add("duration")
        for key in sorted(unused):
            if getattr(self, key) is not None:
                raise ValueError(f"kind '{self.kind}' takes no {key}. Remove it.")
        if self.kind is Kind.PACE and self.amount < MIN_PACE:
            raise ValueError(
                f"factor is {self.amount:g}, but a pace is at least {MIN_PACE}. "
                "To halt a machine, use kind 'stop'."
            )
        return self

    @model_validator(mode="after")
    def _repeats_make_sense(self) -> Self:
        if self.times and not self.every:
            raise ValueError("times needs every, the time from one beginning to the next. Add it.")
        if self.every and self.duration and self.duration > self.every:
            raise ValueError(
                f"duration is {self.duration:g} s, longer than every ({self.every:g} s). "
                "Let it end before it repeats."
            )
        return self


class Scenario(Table):
    """A whole scenario file. `duration` is the length of a run that is given none."""

    format: Literal[1]
    name: Name = "Scenario"
    duration: Span | None = None
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 0
    events: tuple[Event, ...] = Field(min_length=1, max_length=MAX_EVENTS)


def load_scenario(source: str | Path) -> Scenario:
    """Read a scenario file or a built-in scenario. Raises InputError, naming the key at fault."""
    if isinstance(source, str) and source.lower() in BUILT_INS and not Path(source).is_file():
        text = (files("twin") / "scenarios" / f"{source.lower()}.toml").read_text(encoding="utf-8")
    elif os.path.exists(source):  # noqa: PTH110 - Path.exists raises on a name that is too long
        text = tomlfile.read_text(Path(source))
    else:
        hint = tomlfile.suggest(str(source), BUILT_INS)
        raise InputError(f"{source}: no such file or built-in scenario. {hint}")
    return parse_scenario(text, origin=str(source))


def parse_scenario(text: str, *, origin: str = "scenario") -> Scenario:
    return tomlfile.parse(text, Scenario, origin=origin, newest_format=FORMAT)
