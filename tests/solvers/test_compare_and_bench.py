"""The paper's formulation against ours, and the two commands that time them."""

import csv
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from controller.planning.outlook import EXPECTED
from controller.planning.problem import COST_TOLERANCE_KJ
from controller.solvers.solution import solve_dp
from controller.studies.bench import targets
from controller.studies.bench.growth import Growth
from controller.studies.timing.states import nominal_states
from controller.studies.timing.stopwatch import Timing
from controller.studies.timing.trials import BuildPlain, SolvePlain, Trial
from linetwin.commands.bench import print_report
from linetwin.commands.compare import compare
from twin.errors import InputError
from twin.options import Encoding, Solver
from twin.plantfile import built_in_text, load_plant, parse_plant, with_control


def linetwin(*arguments):
    command = [sys.executable, "-m", "linetwin", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)


def solve_plain(line, control, encoding):
    build = BuildPlain(tuple(posed.supply for posed in line), control, encoding)
    return SolvePlain(line, build, "cbc-untuned")(120)


@pytest.mark.parametrize(("name", "horizon"), [("paper", 7), ("workshop", 7)])
def test_the_papers_formulation_reaches_the_same_optimum(name, horizon):
    plant = with_control(load_plant(name), horizon=horizon)
    running = set()
    for [line] in nominal_states(plant, 14)[8:]:
        solutions = [solve_dp(posed.problem) for posed in line]
        running |= {n for n, solution in enumerate(solutions) if any(solution.plan[0])}
        best_kj = sum(solution.score.cost_kj for solution in solutions)
        for encoding in Encoding:
            trial = solve_plain(line, plant.control, encoding)
            assert trial.proven
            assert trial.objective_kj == pytest.approx(best_kj, abs=COST_TOLERANCE_KJ)
    assert running == {0, 1}, "the states must call on both the compressor and the pump"


def test_the_papers_hard_limits_give_no_plan_from_outside_them():
    plant = with_control(load_plant("paper"), horizon=3)
    [[(air, _)]] = nominal_states(plant, 1)
    empty = replace(air, outlook=replace(air.outlook, stock_l=np.zeros(1)))
    assert solve_plain((empty,), plant.control, Encoding.BINARY)[1:3] == (None, False)


def test_a_nominal_state_forecasts_a_whole_cycles_demand():
    [[(air, coolant)]] = nominal_states(load_plant("paper"), 1)
    machines = load_plant("paper").cells[0].machines
    for posed, key in ((air, "air_l_min"), (coolant, "coolant_l_min")):
        litres = sum(p.duration_s * getattr(p, key) / 60 for m in machines for p in m.cycle)
        assert posed.outlook.drains_l[:, EXPECTED, 280] == pytest.approx(litres)


def test_a_plant_that_cannot_hold_its_limits_is_refused():
    weak = parse_plant(built_in_text("paper").replace("[0, 1080]", "[0, 200]"))
    with pytest.raises(InputError, match=r"Cell1\.Air: cannot stay within its limits"):
        nominal_states(weak, 1)


def test_compare_gives_the_papers_binary_counts(tmp_path):
    file = tmp_path / "table.csv"
    options = ["--max-cells", 2, "--states", 1, "--time-limit", 0.05]
    done = linetwin("compare", *options, "--json", "--csv", file)
    assert done.returncode == 0, done.stderr
    assert "Solving" in done.stderr
    rows = json.loads(done.stdout)["rows"]
    assert {(r["formulation"], r["cells"], r["encoding"]): r["binaries"] for r in rows} == {
        (formulation, cells, encoding): cells * binaries
        for formulation in ("plain", "tight")
        for cells in (1, 2)
        for encoding, binaries in (("rounding", 58), ("binary", 116), ("polyhedral", 87))
    }
    # Three tanks and two power states at each of 290 steps, and the paper's 116 decisions.
    assert rows[2]["variables"] == 5 * 290 + 116
    with file.open(newline="") as text:
        written = list(csv.DictReader(text))
    assert [int(row["constraints"]) for row in written] == [row["constraints"] for row in rows]


def test_compare_prints_one_optimum_for_all_rows(tmp_path, capsys, monkeypatch):
    file = tmp_path / "short.toml"
    file.write_text(built_in_text("paper").replace("horizon = 29", "horizon = 5"), "utf-8")
    monkeypatch.setattr("linetwin.logs.configure_logs", lambda: None)
    compare(str(file), max_cells=1, states=6, time_limit=120)
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    rows = [line for line in lines if line[:1] in (["plain"], ["tight"])]
    assert [row[6] for row in rows] == ["6/6"] * 6
    costs_kj = [float(row[-1]) for row in rows]
    assert min(costs_kj) > 0
    assert costs_kj == pytest.approx([costs_kj[0]] * 6, abs=0.011)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_cells": 0}, "--max-cells is 0"),
        ({"states": 10**9}, "--states is"),
        ({"time_limit": float("nan")}, "--time-limit is nan"),
        ({"solver": Solver.DP}, "Choose cbc"),
        ({"plant": "papre"}, "no such file"),
    ],
)
def test_compare_refuses_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        compare(**options)


def test_compare_refuses_a_csv_file_before_it_starts(tmp_path):
    plant = tmp_path / "plant.toml"
    plant.write_text(built_in_text("paper"), "utf-8")
    for file, message in ((plant, "is the plant file"), (tmp_path / "no" / "t.csv", "cannot be")):
        with pytest.raises(InputError, match=message):
            compare(str(plant), csv_file=file)


def test_bench_judges_every_target_and_times_every_solver(capsys):
    done = linetwin("bench", "--quick", "--json")
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert len(report["targets"]) == 7
    assert {row["solver"] for row in report["solvers"]} >= {"cbc", "highs", "bonmin", "dp"}
    assert {row["axis"] for row in report["growth"]} == {"cells", "horizon", "levels"}
    exact = report["solvers"][-1]
    for row in report["solvers"]:
        if row["proven_optimal"]:
            assert row["objective"] == pytest.approx(exact["objective"], abs=COST_TOLERANCE_KJ)
    print_report(report)
    lines = capsys.readouterr().out.splitlines()
    for target in report["targets"]:
        [line] = [line for line in lines if line.startswith(target["work"])]
        assert target["measured"] in line
        assert line.split()[-1] == ("met" if target["met"] else "missed")


def timing(seconds, proven=True):
    return Timing.of([Trial(seconds, 1.0, proven)])


def test_a_verdict_turns_at_its_target():
    assert targets.formulations({"a": (timing(1.01), timing(0.1))}).met
    slow = {"a": (timing(5), timing(0.1)), "b": (timing(0.9), timing(0.1))}
    assert not targets.formulations(slow).met
    assert not targets.formulations({"a": (timing(5), timing(0.1, proven=False))}).met
    assert targets.formulations({"a": (timing(5, False), timing(0.1))}).measured.startswith("at l")
    assert targets.dynamic_programme(timing(0.002), timing(0.0009)).met
    assert targets.dynamic_programme(timing(0.11), timing(0.002)).met
    assert not targets.dynamic_programme(timing(0.09), timing(0.002)).met
    one = Growth("cells", 1, "dp", 1, 1, mean_ms=1, heap_mb=1, workers_mb=0)
    assert targets.scale([one, replace(one, size=10, mean_ms=11, heap_mb=11)]).met
    assert not targets.scale([one, replace(one, size=10, mean_ms=11.1)]).met
    assert not targets.scale([one, replace(one, size=10, heap_mb=11.1)]).met
