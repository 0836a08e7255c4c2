"""--from and --to as people type them. A time without a zone is local."""

import re
from datetime import UTC, date, datetime, time, timedelta

from twin.duration import parse_duration
from twin.errors import InputError

_DAY = (
    r"(?P<word>today|yesterday)|(?P<iso>\d{4}[-/.]\d\d?[-/.]\d\d?)|(?P<dotted>\d\d?\.\d\d?\.\d{4})"
)
_CLOCK = r"(?P<clock>\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<zone>z|utc|[+-]\d\d(?::?\d\d)?)?"
_MOMENT = re.compile(f"(?:(?:{_DAY})(?:t|,? |$))?(?:{_CLOCK})?")
_UNIT_WORDS = re.compile(r"(?<![a-z])(?:day|hour|minute|min|second|sec)s?\b")


def parse_range(
    start: str | None, end: str | None, now: datetime
) -> tuple[datetime | None, datetime | None]:
    """In UTC, with the end left out and None for an open end. `now` is local. Raises InputError."""
    first = None if start is None else _moment("--from", start, now, whole_day=False)
    last = None if end is None else _moment("--to", end, now, whole_day=True)
    if first and last and last <= first:
        raise InputError(f"--to {end!r} is not after --from {start!r}. Swap them, or add the date.")
    return first, last


def _moment(option: str, text: str, now: datetime, *, whole_day: bool) -> datetime:
    words = " ".join(text.lower().split())
    try:
        if words and (match := _MOMENT.fullmatch(words)):
            return _absolute(match, now.date(), whole_day).astimezone(UTC)
        return now.astimezone(UTC) - _age(words)
    except (ValueError, OverflowError, OSError):
        raise InputError(
            f"{option}: {text!r} is not a time. Write it like '2026-03-01 08:00' (year first), "
            "08:00, yesterday, or '2h ago' (up to 366 days)."
        ) from None


def _absolute(match: re.Match[str], today: date, whole_day: bool) -> datetime:
    day = today - timedelta(days=match["word"] == "yesterday")
    if numbers := [int(part) for part in re.findall(r"\d+", match["iso"] or match["dotted"] or "")]:
        day = date(*(numbers if match["iso"] else numbers[::-1]))
    if match["clock"] is None:
        return datetime.combine(day + timedelta(days=whole_day), time())
    hour, rest = match["clock"].split(":", 1)
    if hour == "24" and not rest.strip("0:"):
        day, hour = day + timedelta(days=1), "0"
    zone = (match["zone"] or "").replace("utc", "z").upper()
    return datetime.combine(day, time.fromisoformat(f"{hour:0>2}:{rest}{zone}"))


def _age(words: str) -> timedelta:
    if words == "now":
        return timedelta()
    duration = words.removeprefix("now").strip().removeprefix("-").removesuffix("ago").strip()
    if not duration[-1:].isalpha():
        raise ValueError("a bare number could be a year, an hour or seconds")
    short = _UNIT_WORDS.sub(lambda unit: unit[0][0], duration)
    return timedelta(seconds=parse_duration(short))
