"""The lattice, the bounds and the steady cycle, each against something independent."""

import math

import numpy as np
import pytest
from closed_loop import edited
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.planning import bounds
from controller.planning.lattice import Lattice
from controller.planning.terminal import Cycle, best_cycle
from twin.supply import supplies_of


def pump_lattice(flows):
    plant = edited("workshop", ("[0, 62, 75, 88]", str([0, *flows])))
    return Lattice.of(supplies_of(plant.cells[0], plant.control)[1], 1.0)


def test_flows_with_a_common_step_get_the_coarsest_and_lose_nothing():
    lattice = pump_lattice([37.5, 45.0, 52.5])
    assert (lattice.flows, lattice.error_l) == (((0, 5, 6, 7),), 0)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.floats(1, 5000), min_size=3, max_size=3))
def test_other_flows_are_rounded_down_within_the_stated_error(flows):
    lattice = pump_lattice(flows)
    lost_l = np.array([0, *flows]) / 60 - np.array(lattice.flows[0]) * lattice.unit_l
    assert lost_l.min() > -1e-6
    assert lost_l.max() <= lattice.error_l + 1e-6
    assert lattice.error_l <= max(flows) / 60 / 64


@pytest.mark.parametrize("seed", range(10))
def test_totals_within_the_bounds_keep_the_limits_at_every_inner_step(seed):
    draw, horizon, steps = np.random.default_rng(seed), 12, 10
    rates = draw.choice([0.0, 0.2, 3.0], size=(2, horizon * steps))
    drain = np.hstack((np.zeros((2, 1)), rates.cumsum(axis=1)))
    stock, limits = np.array([150.0, -150.0]), np.array([[0.0, 400.0], [-400.0, 0.0]])
    least, most = bounds.needs(stock, limits, drain, horizon, steps)
    nearest = np.inf
    for _ in range(50):
        totals = np.where(draw.random(horizon) < 0.5, least, most)
        delivered = np.interp(
            np.arange(horizon * steps + 1) / steps, range(horizon + 1), [0, *totals]
        )
        path = (stock[:, None] + delivered - drain)[:, steps:]
        nearest = min(nearest, (path - limits[:, :1]).min(), (limits[:, 1:] - path).min())
    assert nearest == pytest.approx(0, abs=1e-9)  # safe, and not by more than it must be


def one_compressor(start_kj, rest_s=1.0, band_l=1000.0):
    table = np.array([[0.0, 2.0, 0.0], [18.0, 8.0, 0.0012]])
    setting = (table, np.array([0, 1]), np.array([[0.0, start_kj], [0.0, 0.0]]), 9.0, band_l)
    return Cycle(setting, *best_cycle(setting, np.array([[1.0, rest_s, 0.0]]), 0.0))


def test_the_swing_is_the_economic_lot_size_unless_the_band_or_a_rest_forbids_it():
    lot_l = math.sqrt(2 * 15 / (0.0006 * 2 / 9))
    assert one_compressor(15).swing_l == pytest.approx(lot_l)
    assert one_compressor(15, band_l=200).swing_l == 200
    assert one_compressor(15, rest_s=80).swing_l == pytest.approx(80 * 9)


def test_running_is_worth_a_start_when_empty_and_nothing_when_full():
    off, on = one_compressor(15).values(np.array([0.0, 900.0]))
    assert off - on == pytest.approx([15, 0], abs=1e-9)
