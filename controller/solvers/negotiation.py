"""A good plan for supplies that share a power limit, whose joint states are too many to search.

Each supply in turn takes its best plan within the room that the others leave. Where they still
clash, power above the limit is made dearer in those periods and the supplies that draw there plan
again: Morris's breakout method. The result is checked, and is never called optimal.
"""

import time

import numpy as np

from controller.planning.coupling import PEAK_KJ_PER_KW, Coupled, joined
from controller.planning.problem import Plan, Score
from controller.solvers.dp import Search, Squeeze
from twin.cycle import Floats

_ROUNDS = 8
_FIRST_PRICE_KJ_PER_KW, _RISE = 200.0, 3.0


def solve(coupled: Coupled, alone: list[Plan], deadline: float) -> Plan:
    """`alone` holds each part's best plan with no limit. No search begins after `deadline`."""
    talks = _Talks(coupled, alone, deadline)
    hints = [load.hint for load in coupled.loads if load.hint]
    if len(hints) == len(alone):
        # The last period's agreement nearly always still holds, so it is tried first.
        talks.settle(coupled.all_drawn_kw(hints))
    talks.settle(coupled.least_kw.copy())
    talks.polish()
    return joined(talks.best)


class _Talks:
    def __init__(self, coupled: Coupled, alone: list[Plan], deadline: float) -> None:
        self._coupled, self._deadline = coupled, deadline
        parts = range(len(alone))
        self._searches = [
            Search(coupled.parts[n], coupled.static_kw[n], coupled.loads[n].response) for n in parts
        ]
        # The largest loads choose first: a pump fits into gaps that a compressor does not.
        self._order = sorted(parts, key=lambda n: -sum(t[0].max() for t in coupled.static_kw[n]))
        self._limits = [np.flatnonzero(column) for column in coupled.membership.T]
        self._plans, self._scores = list(alone), [self._score(n, alone[n]) for n in parts]
        self.best, self._best_scores = list(alone), list(self._scores)
        self._best_kw = coupled.all_drawn_kw(alone)
        self._best_total = coupled.total(self._scores, self._best_kw)
        # What the search's simpler model of the lags has been seen to miss.
        self._missed_kw = np.zeros_like(self._best_kw)

    def settle(self, drawn_kw: Floats) -> None:
        """Negotiate from these loads, by [part, period], until the limits hold."""
        coupled = self._coupled
        prices = np.full(coupled.room_kw.shape, _FIRST_PRICE_KJ_PER_KW)
        movers = self._order
        for _ in range(_ROUNDS):
            if not self._round(movers, drawn_kw, prices, np.zeros(len(prices))):
                return
            clashes = coupled.excess_kw(drawn_kw) > coupled.slack_kw
            if not clashes.any():
                return
            prices[clashes] *= _RISE
            guilty = (coupled.membership.T @ clashes > 0) & (drawn_kw > coupled.least_kw + 1e-6)
            movers = [n for n in reversed(self._order) if guilty[n].any()]

    def polish(self) -> None:
        """Save energy under the limits or, where one cannot hold, under the lowest peak found."""
        coupled = self._coupled
        self._plans, self._scores = list(self.best), list(self._best_scores)
        prices = np.full(coupled.room_kw.shape, PEAK_KJ_PER_KW)
        peaks_kw = coupled.peaks_kw(coupled.excess_kw(self._best_kw))
        self._round(self._order, self._best_kw.copy(), prices, peaks_kw)

    def _round(self, movers: list[int], drawn_kw: Floats, prices: Floats, peaks_kw: Floats) -> bool:
        """Let each mover plan again, and keep the result if it is the best. False if time is up."""
        coupled = self._coupled
        spare_kw = coupled.room_kw - coupled.membership @ drawn_kw
        in_time = True
        for n in movers:
            if not (in_time := time.monotonic() < self._deadline):
                drawn_kw = coupled.all_drawn_kw(self._plans)  # some were only hints so far
                break
            own = self._limits[n]
            rooms_kw = spare_kw[own] + drawn_kw[n] - self._missed_kw[n]
            ceiling_kw = (rooms_kw + coupled.slack_kw[own] + peaks_kw[own, None]).min(axis=0)
            squeeze = Squeeze(rooms_kw.min(axis=0), ceiling_kw, prices[own].max(axis=0))
            self._plans[n], believed_kw = self._searches[n].best(squeeze)
            self._scores[n] = self._score(n, self._plans[n])
            true_kw = coupled.drawn_kw(n, self._plans[n])
            spare_kw[own] += drawn_kw[n] - true_kw
            drawn_kw[n] = true_kw
            missed_kw = (true_kw - believed_kw) * (spare_kw[own].min(axis=0) < 0)
            self._missed_kw[n] = np.maximum(self._missed_kw[n], missed_kw)
        score = coupled.total(self._scores, drawn_kw)
        if score.beats(self._best_total):
            self.best, self._best_scores = list(self._plans), list(self._scores)
            self._best_kw, self._best_total = drawn_kw.copy(), score
        return in_time

    def _score(self, part: int, plan: Plan) -> Score:
        score = self._coupled.parts[part].score(plan)
        if score is None:
            raise ValueError("the dynamic programme's plan failed the check")
        return score
