"""Durations as people write them: 90, 90s, 10m, 2h, 1h30m, 1d."""

import re

from twin.errors import InputError

MAX_DURATION_S = 366 * 86_400
_UNITS_S = {"d": 86_400, "h": 3600, "min": 60, "m": 60, "s": 1}
_PART = r"(\d+(?:\.\d+)?)\s*(d|h|min|m|s)\s*"


def parse_duration(text: str) -> float:
    """Seconds. A bare number is seconds already."""
    words = text.strip().lower()
    if re.fullmatch(r"\d+(\.\d+)?", words):
        words += "s"
    if not re.fullmatch(f"(?:{_PART})+", words):
        raise InputError(f"{text!r} is not a duration. Write it like 90s, 10m, 1.5h or 1h30m.")
    seconds = sum(float(number) * _UNITS_S[unit] for number, unit in re.findall(_PART, words))
    if seconds > MAX_DURATION_S:
        raise InputError(f"{text!r} is longer than the limit of 366 days. Shorten it.")
    return seconds
