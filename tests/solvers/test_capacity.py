"""The warning for a line that its MILP solver cannot keep up with."""

import pytest

from controller.solvers.capacity import too_large
from controller.studies.bench.rooms import coupled_plants
from twin.plantfile import load_plant


@pytest.mark.parametrize(
    ("name", "copies", "solver", "cores", "warns"),
    [
        ("paper", 5, "cbc", 2, False),
        ("compressor-room", 1, "cbc", 2, False),
        ("workshop", 100, "cbc", 2, True),
        ("workshop", 100, "cbc", 8, False),
        ("workshop", 3, "bonmin", 2, True),
        ("workshop", 500, "dp", 1, False),
    ],
)
def test_a_line_too_large_for_its_solver_is_told_the_remedy(name, copies, solver, cores, warns):
    warning = too_large(load_plant(name, copies=copies, solver=solver), cores, 0.8)
    assert "--solver dp" in warning if warns else warning is None


def test_so_is_a_line_under_one_limit_but_no_usual_compressor_room():
    plants = coupled_plants("rounding", "cbc")
    warned = {name for name, plant in plants.items() if too_large(plant, 2, 0.8)}
    assert warned == {"five under 108.3 kW"}
