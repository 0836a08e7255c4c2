"""Every way in which one actuator's interlocks let it go through the horizon."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from controller.planning.problem import Ints
from twin.interlocks import Lock
from twin.supply import Dwell


@dataclass(frozen=True)
class LockGraph:
    """A layer of nodes (locks) before each period and after the last, joined by edges (levels)."""

    nodes: Ints  # [period + 1]: how many there are in each layer
    offsets: Ints  # [period + 1]: where each period's edges begin
    edges: Ints  # [edge, (from node, to node, level, is a start, is a stop, period)]
    ends_on: Ints  # [node of the last layer]


@lru_cache(maxsize=2048)
def lock_graph(lock: Lock, dwell: Dwell, levels: int, horizon: int, stride: int) -> LockGraph:
    """Starts and stops are offered every `stride` periods only; 1 gives every plan."""
    layer = {lock: 0}
    nodes, offsets, edges = [1], [0], []
    for period in range(horizon):
        following: dict[Lock, int] = {}
        for here, source in layer.items():
            for on in (False, True):
                if not here.allows(on) or (on != here.on and period % stride):
                    continue
                after = within(here.switched(on, dwell).later(), horizon - period - 1)
                target = following.setdefault(after, len(following))
                for level in range(1, levels) if on else (0,):
                    edges.append((source, target, level, on > here.on, on < here.on, period))
        layer = following
        nodes.append(len(layer))
        offsets.append(len(edges))
    ends_on = [end.on for end in layer]
    return LockGraph(*(np.array(part, dtype=np.int64) for part in (nodes, offsets, edges, ends_on)))


def within(lock: Lock, periods: int) -> Lock:
    """One spelling for all locks that allow the same in this many periods."""
    if lock.on:
        return Lock(True, min(lock.hold, periods), min(lock.start_lock, periods))
    return Lock(False, min(lock.rest, periods))
