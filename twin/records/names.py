"""Matches the names that a user gives to those in a file, and splits off their units."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Sequence

from twin.errors import InputError

_WITH_UNIT = re.compile(r"(.*\S)\s*[\[(]\s*(?!\d+[\])])([^\[\]()]{1,20}?)\s*[\])]")


def cleaned(cell: str) -> str:
    """Without padding, and without the mark that keeps a spreadsheet from running a formula."""
    return re.sub(r"^'(?=[-=+@\s])", "", cell.strip("\ufeff\u200b").strip()).strip()


def plain(name: str) -> str:
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", cleaned(name)).casefold())


def split_unit(name: str) -> tuple[str, str]:
    """`Power [kW]` and `Power (kW)` give Power and kW. The index in `Power[2]` is no unit."""
    match = _WITH_UNIT.fullmatch(name) if len(name) < 500 else None
    return (match[1], match[2]) if match else (name, "")


def bare(name: str) -> str:
    return plain(split_unit(name)[0])


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """The places of the names that match best: exactly, in any case, or without their unit."""
    tiers: list[tuple[str, Callable[[str], str]]]
    tiers = [(wanted, str), (plain(wanted), plain), (plain(wanted), bare)]
    for key, spelling in tiers:
        if found := [at for at, name in enumerate(names) if spelling(name) == key]:
            return found
    return []


def find(wanted: str, names: Sequence[str], kind: str = "column") -> int:
    found = matches(wanted, names)
    if len(found) > 1:
        raise InputError(
            f"{len(found)} {kind}s match {wanted!r}: {listed([names[at] for at in found])}. "
            "Give the exact name, or rename one in the file."
        )
    if not found:
        by_bare = {bare(name): name for name in names}
        close = difflib.get_close_matches(plain(wanted), by_bare, n=1)
        hint = f"Did you mean {by_bare[close[0]]!r}? " if close else ""
        raise InputError(f"there is no {kind} {wanted!r}. {hint}It has {listed(names)}.")
    return found[0]


def listed(names: Sequence[str], most: int = 12) -> str:
    shown = [repr(name[:60]) for name in names if name]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more or "none"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
