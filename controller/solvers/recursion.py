"""The dynamic programme's inner loops, over (period, locks, total).

A node of a layer is one node of each actuator's lock graph, numbered in mixed radix. `graphs`
is (nodes[actuator, layer], offsets[actuator, layer], edges), the actuators' edges end to end.
"""

import numpy as np

from controller.compiled import compiled
from controller.planning.problem import Ints
from twin.cycle import Floats

Graphs = tuple[Ints, Ints, Ints]
Costs = tuple[Ints, Floats, Floats]  # flows[actuator, level], kJ[actuator, period, level], starts


@compiled
def _joint_edge(
    graphs: Graphs, costs: Costs, period: int, number: int, levels: Ints
) -> tuple[int, int, int, int, float]:
    """(from node, to node, flow, lineup, cost) of a period's n-th edge; fills in its levels."""
    nodes, offsets, edges = graphs
    flows, level_kj, start_kj = costs
    source = target = flow = lineup = 0
    cost = 0.0
    for actuator in range(len(nodes)):
        count = offsets[actuator, period + 1] - offsets[actuator, period]
        edge = offsets[actuator, period] + number % count
        number //= count
        level = levels[actuator] = edges[edge, 2]
        source = source * nodes[actuator, period] + edges[edge, 0]
        target = target * nodes[actuator, period + 1] + edges[edge, 1]
        flow += flows[actuator, level]
        lineup += (level > 0) << actuator
        cost += level_kj[actuator, period, level] + start_kj[actuator] * edges[edge, 3]
    return source, target, flow, lineup, cost


@compiled
def best_plan(
    graphs: Graphs,
    costs: Costs,
    window: tuple[Ints, Ints],
    bounds: tuple[Ints, Ints],
    first: tuple[Ints, Ints],
    holding_kj: Floats,
    terminal_kj: Floats,
    penalty_kj: float,
    plan: Ints,
) -> bool:
    """Fill `plan[actuator, period]` with the cheapest plan whose totals stay in `window`.

    `terminal_kj` is [last node, total in the last window]. False if there is no such plan.
    """
    nodes, offsets, _ = graphs
    low, high = window
    horizon = len(low)
    widths = high - low + 1
    counts, ways = np.ones(horizon, np.int64), np.ones(horizon, np.int64)
    begins = np.zeros(horizon + 1, np.int64)
    for period in range(horizon):
        for actuator in range(len(nodes)):
            counts[period] *= nodes[actuator, period + 1]
            ways[period] *= offsets[actuator, period + 1] - offsets[actuator, period]
        begins[period + 1] = begins[period] + counts[period] * widths[period]
    # The cost still to come at the end of each period, by node and total.
    to_go = np.empty(begins[horizon])
    levels = np.zeros(len(nodes), np.int64)
    at_total = np.empty(widths.max())

    for period in range(horizon - 1, -1, -1):
        width = widths[period]
        for column in range(width):
            total = low[period] + column
            outside = max(0, bounds[0][period] - total, total - bounds[1][period])
            at_total[column] = holding_kj[period] * total + penalty_kj * outside
        layer = to_go[begins[period] : begins[period + 1]].reshape(counts[period], width)
        if period == horizon - 1:
            for node in range(counts[period]):
                for column in range(width):
                    layer[node, column] = terminal_kj[node, column] + at_total[column]
            continue
        after = period + 1
        later = to_go[begins[after] : begins[after + 1]].reshape(counts[after], widths[after])
        layer[:] = np.inf
        for number in range(ways[after]):
            source, target, flow, _, cost = _joint_edge(graphs, costs, after, number, levels)
            shift = low[period] + flow - low[after]
            begin, end = max(0, -shift), min(width, widths[after] - shift)
            if begin < end:
                here, there = layer[source, begin:end], later[target, begin + shift : end + shift]
                for column in range(end - begin):
                    offered, held = cost + there[column], here[column]
                    here[column] = offered if offered < held else held
        for node in range(counts[period]):
            row = layer[node]
            for column in range(width):
                row[column] += at_total[column]

    node = total = 0
    for period in range(horizon):
        best, best_node, best_total = np.inf, 0, 0
        for number in range(ways[period]):
            source, target, flow, lineup, cost = _joint_edge(graphs, costs, period, number, levels)
            if source != node or not low[period] <= total + flow <= high[period]:
                continue
            if period == 0 and not first[0][lineup] <= flow <= first[1][lineup]:
                continue
            cost += to_go[begins[period] + target * widths[period] + total + flow - low[period]]
            if cost < best - 1e-9:  # rounding noise must not choose among equal plans
                best, best_node, best_total = cost, target, total + flow
                for actuator in range(len(nodes)):
                    plan[actuator, period] = levels[actuator]
        if best == np.inf:
            return False
        node, total = best_node, best_total
    return True
