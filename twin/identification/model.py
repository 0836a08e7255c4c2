"""A stable linear model in continuous time, and its exact form at any sampling period."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from twin.cycle import Floats

Section = tuple[float] | tuple[float, float]
"""(r,) is r / (s + r), and (w, r) is w² / (s² + r s + w²). Any values above 0 are stable."""


def chain(sections: tuple[Section, ...]) -> tuple[Floats, Floats]:
    """a and b of the sections in series. The last state is their output, with a gain of 1."""
    order = sum(map(len, sections))
    both = np.zeros((order, 1 + order))  # [b, a], so that column `at` feeds the next section
    at = 0
    for section in sections:
        if len(section) == 1:
            both[at, at : at + 2] = section[0], -section[0]
        else:
            natural, rate = section
            both[at, at : at + 3] = natural, -rate, -natural
            both[at + 1, at + 1] = natural
        at += len(section)
    return both[:, 1:], both[:, 0]


def sections_of(poles: np.ndarray) -> tuple[Section, ...]:
    """From stable poles. Real ones are paired, so that a fit can still make them oscillate."""
    real = sorted(-float(pole.real) for pole in poles if not pole.imag)
    sections: list[Section] = [(float(abs(p)), -2 * float(p.real)) for p in poles if p.imag > 0]
    while len(real) > 1:
        slow, fast = real.pop(0), real.pop(0)
        sections.append((math.sqrt(slow * fast), slow + fast))
    return (*sections, *((rate,) for rate in real))


@dataclass(frozen=True)
class Sampled:
    """With v = (x, the input `rows` ago, the one before that): x' = advance v, and
    (the states, the delayed input) as a logger would see them = seen v."""

    rows: int
    advance: Floats
    seen: Floats


def sample(a: Floats, b: Floats, delay_s: float, period_s: float, *, mean: bool) -> Sampled:
    """For an input held through each period. `mean` sees the period's mean, else its start."""
    order, rows = len(b), math.floor(delay_s / period_s + 1e-9)
    early = max(0.0, delay_s / period_s - rows)  # the share in which the older input still acts
    early *= early > 1e-9
    size = order + 1
    rates = np.zeros((2 * size, 2 * size))  # of the states, the input, and their integrals
    rates[:order, :order], rates[:order, order] = a * period_s, b * period_s
    rates[size:, :size] = np.eye(size)
    newer, older = np.eye(order + 2)[order:]
    now = np.eye(2 * size, order + 2)
    now[order:] = 0
    now[order] = older if early else newer
    start = now[:size].copy()
    if early:
        now = expm(rates * early) @ now
        now[order] = newer
    now = expm(rates * (1 - early)) @ now
    return Sampled(rows, now[:order], now[size:] if mean else start)


@dataclass(frozen=True)
class Model:
    """dx/dt = a x + b u(t - delay), y = c x + d u(t - delay) + offset; a and b from `chain`."""

    sections: tuple[Section, ...]
    delay_s: float
    feedthrough: bool  # whether a fit may give d a value
    c: tuple[float, ...] = ()
    d: float = 0.0
    offset: float = 0.0

    @property
    def order(self) -> int:
        return sum(map(len, self.sections))

    @property
    def poles(self) -> np.ndarray:
        """In 1/s, the slowest first."""
        each = ([1, s[0]] if len(s) == 1 else [1, s[1], s[0] ** 2] for s in self.sections)
        poles = [pole for polynomial in each for pole in np.roots(polynomial)]
        return np.array(sorted(poles, key=lambda pole: -pole.real), dtype=complex)

    @property
    def time_constants_s(self) -> list[float]:
        return [-1 / float(pole.real) for pole in self.poles]

    @property
    def settled(self) -> Floats:
        """The states after an input of 1 has stood for ever."""
        return np.array([x for s in self.sections for x in (0.0, 1.0)[-len(s) :]])

    @property
    def gain(self) -> float:
        return float(self.settled @ np.array(self.c)) + self.d

    def normalised(self) -> "Model":
        """The same dynamics with a gain of 1 and no offset."""
        gain = self.gain
        return replace(self, c=tuple(c / gain for c in self.c), d=self.d / gain, offset=0.0)
