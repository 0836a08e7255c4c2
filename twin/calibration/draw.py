"""Columns that stand for whatever the machines draw, so that a wrong profile biases no flow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twin.calibration.clock import Clock
from twin.calibration.observed import Flags, Rows
from twin.cycle import Floats, Profile
from twin.equipment import Machine

_MOST_COLUMNS, _MOST_BINS = 256, 40
_HARMONICS, _CYCLES_A_WINDOW, _FEWEST_ROWS_A_WINDOW = 14, 8, 240
_CHUNK_ROWS = 4096
SHORTEST_BREAK_S = 60


@dataclass(frozen=True, eq=False)
class Drawer:
    """A machine, with what the record says of its position, or else of when it ran."""

    index: int  # in its cell
    machine: Machine
    clock: Clock | None
    running: Floats | None

    def profile(self, key: str) -> Profile:
        phases = self.machine.cycle
        return Profile([p.duration_s for p in phases], [getattr(p, key) for p in phases])

    def filed(self, key: str, count: int) -> Floats:
        """Its mean draw in each interval, by its file. Without a clock, the cycle's mean."""
        profile, running = self.profile(key), self.ran(count)
        if self.clock is None:
            return running * profile.mean
        share = profile.cycle_s / self.clock.cycle_s
        start, span = np.nan_to_num(self.clock.position_s) * share, self.clock.advance_s * share
        return running * (profile.total(start + span) - profile.total(start)) / span

    def ran(self, count: int) -> Floats:
        running = self.clock.running if self.clock else self.running
        return np.ones(count) if running is None else running


class Draw:
    """A machine with a clock has a column for each short bin of its cycle, whose value is a rate.

    The others share a mean and harmonics of `periods`, in rows, fitted afresh in each window.
    """

    def __init__(
        self, drawers: Sequence[Drawer], count: int, step_s: float, periods: Sequence[float] = ()
    ) -> None:
        self.drawers, self.count, self.step_s, self.periods = drawers, count, step_s, periods
        self.placed = [(drawer, drawer.clock) for drawer in drawers if drawer.clock]
        others = (drawer.ran(count) for drawer in drawers if not drawer.clock)
        self.loose = np.zeros(count)  # 1 where any machine without a clock may be running
        for running in others:
            self.loose = np.maximum(self.loose, running)
        most = max(1, min(_MOST_BINS, _MOST_COLUMNS // max(1, len(self.placed))))
        self.edges = [_edges(drawer, clock, most) for drawer, clock in self.placed]
        self.starts = np.cumsum([0, *(len(edges) - 1 for edges in self.edges)])
        self.width = int(self.starts[-1])
        self.known: Flags = np.isfinite(self.loose)
        for _, clock in self.placed:
            self.known &= (clock.running == 0) | np.isfinite(clock.running + clock.position_s)
        self.windowed = bool((self.loose == 1).any())
        window = max(_FEWEST_ROWS_A_WINDOW, round(_CYCLES_A_WINDOW * max(periods, default=0)))
        self.chunk_rows = window if self.windowed else _CHUNK_ROWS

    def columns(self, rows: Rows) -> Floats:
        """The share of each of these intervals that was spent in each bin."""
        x = np.empty((len(rows), self.width))
        for (_, clock), edges, first in zip(self.placed, self.edges, self.starts, strict=False):
            start = np.nan_to_num(clock.position_s[rows])[:, None] % clock.cycle_s
            # The time spent before each edge, in this cycle and in the next.
            before = np.clip(edges - start, 0, clock.advance_s)
            before += np.clip(edges + clock.cycle_s - start, 0, clock.advance_s)
            shares = np.diff(before) * (clock.running[rows] / clock.advance_s)[:, None]
            x[:, first : first + len(edges) - 1] = shares
        return x

    def local_columns(self, rows: Rows) -> Floats:
        waves = [np.ones((len(rows), 1))]
        for period in self.periods:
            orders = np.arange(1, min(_HARMONICS, int(period / 2 + 0.01)) + 1)
            angles = 2 * np.pi / period * np.outer(rows, orders)
            waves += [np.cos(angles), np.sin(angles)]
        return np.hstack(waves) * self.loose[rows, None]

    def mean_between(self, place: int, start_s: float, end_s: float) -> Floats:
        """Weights on the columns, for the mean rate of `placed[place]` in a part of its cycle."""
        weights = np.zeros(self.width)
        overlaps = np.diff(np.clip(self.edges[place], start_s, end_s))
        weights[self.starts[place] : self.starts[place + 1]] = overlaps / (end_s - start_s)
        return weights

    def has_break(self, used: Flags) -> bool:
        """Whether stops tell a steady draw from the machines', by as much as one break would."""
        return self._differs(np.ones(self.count), None, used)

    def stands_apart(self, place: int, used: Flags) -> bool:
        """Whether stops tell the mean draw of `placed[place]` from the other machines'."""
        return self._differs(self.placed[place][1].running, place, used)

    def _differs(self, own: Floats, place: int | None, used: Flags) -> bool:
        others = (c.running[used] for n, (_, c) in enumerate(self.placed) if n != place)
        running = np.column_stack([self.loose[used], *others])
        shares = np.linalg.lstsq(running.T @ running, running.T @ own[used])[0]
        return bool(np.sum((own[used] - running @ shares) ** 2) * self.step_s >= SHORTEST_BREAK_S)


def _edges(drawer: Drawer, clock: Clock, most: int) -> Floats:
    """The phases, each cut into bins no shorter than a row."""
    bounds = drawer.profile("power_kw").edges_s * clock.cycle_s / drawer.machine.cycle_s
    if len(bounds) - 1 > most:
        return np.linspace(0, clock.cycle_s, most + 1)
    width_s = max(clock.advance_s, clock.cycle_s / most)
    parts = (
        np.linspace(start, start + length, max(1, math.floor(length / width_s + 0.01)) + 1)[1:]
        for start, length in zip(bounds, np.diff(bounds), strict=False)
    )
    return np.concatenate([[0.0], *parts])
