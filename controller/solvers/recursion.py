"""The dynamic programme's inner loops, over (period, locks, total).

A node of a layer is one node of each actuator's lock graph, numbered in mixed radix. `graphs`
is (nodes[actuator, layer], offsets[actuator, layer], edges), the actuators' edges end to end.
Loops are written out because each NumPy routine would add to the first run's compile time.
"""

import numpy as np

from controller.planning.coupling import EXCESS_KJ_PER_KW
from controller.planning.problem import Ints
from twin.compiled import compiled, inner
from twin.cycle import Floats

Graphs = tuple[Ints, Ints, Ints]
Tables = tuple[Ints, Floats, Floats]  # flows and kW by [actuator, level], and start costs
# Power weights, on costs, kJ a unit by period, each edge's kW, and a `dp.Squeeze` by rows.
# The last two are empty where power has no limit.
Prices = tuple[Floats, Floats, Floats, Floats, Floats]
Bounds = tuple[Ints, Ints]


@inner
def _joint_edge(
    graphs: Graphs, tables: Tables, prices: Prices, period: int, number: int, plan: Ints
) -> tuple[int, int, int, int, float, float]:
    """(from node, to node, flow, lineup, cost, kW) of a period's n-th edge, put in `plan`."""
    nodes, offsets, edges = graphs
    flows, power_kw, start_kj = tables
    power_weight_s, on_cost_kj, unit_kj, edge_kw, squeeze = prices
    source = target = flow = lineup = 0
    cost = drawn_kw = 0.0
    for actuator in range(len(nodes)):
        count = offsets[actuator, period + 1] - offsets[actuator, period]
        edge = offsets[actuator, period] + number % count
        number //= count
        level = plan[actuator, period] = edges[edge, 2]
        source = source * nodes[actuator, period] + edges[edge, 0]
        target = target * nodes[actuator, period + 1] + edges[edge, 1]
        flow += flows[actuator, level]
        cost += power_weight_s[actuator, period] * power_kw[actuator, level]
        if level:
            lineup += 1 << actuator
            cost += on_cost_kj[actuator, period] + start_kj[actuator] * edges[edge, 3]
        if len(edge_kw):
            drawn_kw += edge_kw[edge]
    if len(edge_kw):
        above_kw = max(0.0, drawn_kw - squeeze[1, period])
        cost += EXCESS_KJ_PER_KW * max(0.0, drawn_kw - squeeze[0, period])
        cost += squeeze[2, period] * above_kw * (1 + above_kw)
    return source, target, flow, lineup, cost + unit_kj[period] * flow, drawn_kw


@compiled
def narrow(low: Ints, high: Ints, capacity: int) -> bool:
    """Keep the totals that can be reached and gone on from. False if a period has none."""
    least = most = 0
    for period in range(len(low)):
        least = low[period] = max(low[period], least)
        most = high[period] = min(high[period], most + capacity)
    for period in range(len(low) - 1, -1, -1):
        least = low[period] = max(low[period], least)
        most = high[period] = min(high[period], most)
        if least > most:
            return False
        least -= capacity
    return True


@compiled
def best_plan(
    graphs: Graphs,
    sizes: tuple[Ints, Ints, Ints],
    tables: Tables,
    prices: Prices,
    terminal_kj: Floats,
    limits: tuple[Bounds, Bounds, Bounds],
    penalty_kj: float,
    to_go: Floats,
    plan: Ints,
    drawn_kw: Floats,
) -> bool:
    """Fill `plan[actuator, period]` with the cheapest plan in the window. False if there is none.

    `sizes` are each period's nodes at its end and its edges, then each last node's lineup.
    `limits` are the window of totals, their soft bounds, and the first move's hard ones.
    `to_go` is room for the cost still to come, by period, node at its end and total.
    `drawn_kw` is filled with the plan's power in each period, as the edges have it.
    """
    counts, ways, end_lineups = sizes
    (low, high), (lower, upper), (first_lower, first_upper) = limits
    last, segments = len(low) - 1, terminal_kj.shape[1] - 1
    begin = later = len(to_go)
    for period in range(last, -1, -1):
        width = high[period] - low[period] + 1
        later, begin = begin, begin - counts[period] * width
        if period == last:
            span = upper[last] - lower[last]
            scale = segments / max(span, 1)
            for node in range(counts[last]):
                lineup = end_lineups[node]
                for column in range(width):
                    along = low[last] + column - lower[last]
                    place = segments if along >= span else max(along, 0) * scale
                    knot = int(place)
                    left = terminal_kj[lineup, knot]
                    rise = terminal_kj[lineup, min(knot + 1, segments)] - left
                    to_go[begin + node * width + column] = left + rise * (place - knot)
        else:
            # Unsigned indices need no check for wrapping round, so these loops are vectorised.
            for index in range(np.uint64(begin), np.uint64(later)):
                to_go[index] = np.inf
            after = period + 1
            later_width = high[after] - low[after] + 1
            for number in range(ways[after]):
                source, target, flow, _, cost, _ = _joint_edge(
                    graphs, tables, prices, after, number, plan
                )
                shift = low[period] + flow - low[after]
                skip = max(0, -shift)
                here = np.uint64(begin + source * width + skip)
                there = np.uint64(later + target * later_width + skip + shift)
                for step in range(np.uint64(max(0, min(width, later_width - shift) - skip))):
                    offered = cost + to_go[there + step]
                    # Without the zero this compiles to a masked store, slow on AMD processors.
                    to_go[here + step] = min(to_go[here + step], offered) + 0.0
        for node in range(counts[period] if penalty_kj else 0):
            for column in range(width):
                total = low[period] + column
                outside = max(0, max(lower[period] - total, total - upper[period]))
                to_go[begin + node * width + column] += penalty_kj * outside

    node = total = 0
    for period in range(last + 1):
        width = high[period] - low[period] + 1
        best, best_number = np.inf, 0
        for number in range(ways[period]):
            source, target, flow, lineup, cost, _ = _joint_edge(
                graphs, tables, prices, period, number, plan
            )
            if source != node or not low[period] <= total + flow <= high[period]:
                continue
            if period == 0 and not first_lower[lineup] <= flow <= first_upper[lineup]:
                continue
            cost += to_go[begin + target * width + total + flow - low[period]]
            if cost < best - 1e-9:  # rounding noise must not choose among equal plans
                best, best_number = cost, number
        if best == np.inf:
            return False
        _, node, flow, _, _, drawn_kw[period] = _joint_edge(
            graphs, tables, prices, period, best_number, plan
        )
        total += flow
        begin += counts[period] * width
    return True
