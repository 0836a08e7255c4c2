"""Each cell's handshake with its PLC. All tags are counters from 0 to 32767, so they fit an INT.

The PLC keeps the time. Once a period, at its *tick*, it judges what was written since the tick
before, fixes the levels for the period that begins, holds the measurements, and last of all
advances `Sample` (1 to 32767, then 1 again). It never changes a tag that we write.

To answer sample k we write, in this order: every `Setpoint`, `Check`, `Take` = k if an operator
has just asked for control, and `Command` = k. At the tick the command is *valid* if `Command`
equals `Sample`, differs from what it was at the tick before, and `Check` is `check_of` the
setpoints found. So a late, replayed or half-written command is dropped as a whole.

At the tick, the first line that applies:

    the PLC withholds its permit       Local; `State` is BLOCKED
    Remote, and `Command` is 0         Local; `State` is RELEASED
    valid, and Remote or a new `Take`  the setpoints apply; `State` is REMOTE, `Accepted` is k
    Remote, third tick without one     Local; `State` is WATCHDOG
    Remote                             the levels stay, but outside their bands the switches act

A `Take` is new if it equals `Sample` and differs from what it was at the tick before. Nothing else
leads out of Local, which is the latch. The interlocks hold in every state.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

LAST_SAMPLE = 32767
RELEASE = 0
CHECK_FACTOR, CHECK_MODULUS = 251, 32749


class State(IntEnum):
    """Every state but REMOTE is local control, and says how it came about."""

    LOCAL = 0
    REMOTE = 1
    WATCHDOG = 2
    RELEASED = 3
    BLOCKED = 4


@dataclass(frozen=True)
class HandshakeTag:
    name: str
    kind: Literal["BOOL", "COUNTER"]
    written: bool  # by us; the PLC writes the others
    required: bool
    meaning: str

    def key(self, cell: str) -> str:
        return f"{cell}.Plc.{self.name}"


TAGS = (
    # Sample comes first, because it has to be read before the others.
    HandshakeTag("Sample", "COUNTER", False, True, "Counts the PLC's periods: its heartbeat"),
    HandshakeTag("State", "COUNTER", False, True, "1 if it follows us; else why it does not"),
    HandshakeTag("Accepted", "COUNTER", False, True, "The Sample whose command it last applied"),
    HandshakeTag("PeriodMs", "COUNTER", False, True, "Its period, to equal the plant's period_s"),
    HandshakeTag("WallPeriodMs", "COUNTER", False, False, "An emulator's period in real time"),
    HandshakeTag("Check", "COUNTER", True, True, "Check sum of the Sample and the setpoints"),
    HandshakeTag("Take", "COUNTER", True, True, "The Sample at which an operator asks to drive"),
    HandshakeTag("Command", "COUNTER", True, True, "The Sample answered; 0 hands control back"),
)


def check_of(sample: int, indices: Iterable[int]) -> int:
    """`indices` count each actuator's levels from 0; compressors, then pumps, in file order."""
    check = sample
    for index in indices:
        check = (check * CHECK_FACTOR + index + 1) % CHECK_MODULUS
    return check


def next_sample(sample: int) -> int:
    return sample % LAST_SAMPLE + 1


def samples_between(earlier: int, later: int) -> int:
    return (later - earlier) % LAST_SAMPLE
