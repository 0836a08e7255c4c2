"""Seeded planning problems, and their optimum by trying every plan."""

import itertools

import numpy as np

from controller.encodings import LevelTable
from controller.planning.problem import ActuatorModel, Problem, Score, Structure
from twin.interlocks import Lock
from twin.supply import Dwell


def random_table(rng, most_levels):
    count = int(rng.integers(1, most_levels))
    if rng.random() < 0.5:  # evenly spaced, so that rounding finds runs
        steps = np.arange(count)
        levels = 2.5 + 0.5 * steps
        flows = rng.integers(1, 5) + rng.integers(1, 3) * steps
        power_kw = 1 + 0.3 * steps + rng.choice([0, 0.1, -0.02]) * steps**2
    else:
        levels = rng.choice(np.arange(1, 60) / 4, count, replace=False)
        flows = rng.integers(1, 10, count)
        power_kw = rng.uniform(0.5, 3, count).round(2)
    order = rng.permutation(count)
    return LevelTable(
        (0.0, *levels[order].tolist()),
        (0, *flows[order].tolist()),
        (float(rng.choice([0, 0.4])), *power_kw[order].tolist()),
    )


def random_actuator(rng, most_levels):
    on, off = rng.integers(1, 5, 2).tolist()
    between_starts = on + off + int(rng.integers(1, 4)) if rng.random() < 0.3 else 0
    dwell = Dwell(on, off, between_starts) if rng.random() < 0.75 else Dwell()
    return ActuatorModel(random_table(rng, most_levels), dwell, float(rng.choice([0, 0.7, 4])))


def random_lock(rng, dwell):
    """A lock that some history of commands leads to."""
    lock = Lock()
    for on in (rng.random(int(rng.integers(0, 9))) < 0.5).tolist():
        lock = (lock.switched(on, dwell) if lock.allows(on) else lock).later()
    return lock


def random_problem(seed, horizon, actuators=1, most_levels=5):
    rng = np.random.default_rng([seed, horizon, actuators])
    models = tuple(random_actuator(rng, most_levels) for _ in range(actuators))
    structure = Structure(models, horizon, segments=int(rng.choice([0, 1, 3])))
    locks = tuple(random_lock(rng, model.dwell) for model in models)
    capacity, lineups = structure.capacity, structure.lineups
    room = int(rng.integers(0, 4 * capacity))
    stock = rng.uniform(-0.3, 1.3) * room
    lower = np.ceil(rng.uniform(0, 0.9 * capacity, horizon).cumsum() - stock).astype(np.int64)
    first_lower = rng.integers(0, capacity + 1, lineups) * (rng.random(lineups) < 0.3)
    first_upper = np.where(rng.random(lineups) < 0.3, rng.integers(-1, capacity, lineups), capacity)
    unchanged = sum(lock.on << index for index, lock in enumerate(locks))
    first_lower[unchanged], first_upper[unchanged] = 0, capacity
    return Problem(
        structure,
        locks,
        lower,
        lower + room,
        first_lower,
        first_upper,
        power_weight_s=rng.uniform(0.5, 1.1, (actuators, horizon)),
        on_cost_kj=rng.uniform(-0.2, 0.2, (actuators, horizon)),
        holding_kj=rng.uniform(0, 0.02, horizon),
        terminal_kj=rng.uniform(0, 8, (lineups, structure.segments + 1)) * bool(structure.segments),
        constant_kj=3.0,
    )


def _sequences(actuator, lock, horizon):
    """(levels, starts) of each sequence that the plant's own interlock lets through."""
    for levels in itertools.product(range(len(actuator.table.levels)), repeat=horizon):
        now, starts = lock, 0
        for level in levels:
            if not now.allows(level > 0):
                break
            starts += level > 0 and not now.on
            now = now.switched(level > 0, actuator.dwell).later()
        else:
            yield np.array(levels), starts


def brute_force(problem):
    """The best score, worked out without `Problem.score`."""
    horizon, choices = problem.structure.horizon, []
    for index, actuator in enumerate(problem.structure.actuators):
        flows, power_kw = np.array(actuator.table.flows), np.array(actuator.table.power_kw)
        choices.append(
            [
                (
                    flows[levels],
                    (levels > 0) << index,
                    problem.power_weight_s[index] @ power_kw[levels]
                    + problem.on_cost_kj[index] @ (levels > 0)
                    + starts * actuator.start_kj,
                )
                for levels, starts in _sequences(actuator, problem.locks[index], horizon)
            ]
        )
    knots = np.linspace(problem.lower[-1], problem.upper[-1], problem.structure.segments + 1)
    scores = []
    for combination in itertools.product(*choices):
        flows, lineups, cost_kj = (sum(part) for part in zip(*combination, strict=True))
        if problem.first_lower[lineups[0]] <= flows[0] <= problem.first_upper[lineups[0]]:
            totals = flows.cumsum()
            outside = np.abs(totals - totals.clip(problem.lower, problem.upper)).sum()
            cost_kj += problem.holding_kj @ totals + problem.constant_kj
            values_kj = problem.terminal_kj[lineups[-1]]
            cost_kj += np.interp(totals[-1], knots, values_kj) if np.ptp(knots) else values_kj[0]
            scores.append(Score(outside, cost_kj))
    return min(scores)
