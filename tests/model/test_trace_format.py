"""The trace: a header, then the state at each instant and the level in force until the next."""

import csv
import io
from itertools import pairwise

import pytest
from model_plants import COMPRESSOR, PRESSURE, air, machine, plant, steady, workshop

from twin.handover import Mode
from twin.plantfile import parse_plant
from twin.simulator import Twin
from twin.trace import TraceWriter


def traced(line, periods):
    twin, file = Twin(line, Mode.Local), io.StringIO(newline="")
    writer = TraceWriter(file, line)
    for _ in range(periods):
        writer.write(twin.time_s, twin.read())
        twin.advance()
    return list(csv.DictReader(io.StringIO(file.getvalue(), newline="")))


def test_columns_are_time_and_then_the_process_signals_by_node_id():
    columns = list(traced(parse_plant(workshop()), 1)[0])
    assert columns[:2] == ["time_s", "Cell1.Air.Pressure"]
    assert {"Cell1.Coolant.Pump.Actual", "Cell1.Machines.Mill.Running", "Cell1.Mode"} < {*columns}
    assert not [name for name in columns if "Controller" in name or "Proposed" in name]


def test_actual_explains_the_change_from_its_row_to_the_next():
    rows = traced(plant(steady(air_l_min=240), air=air()), 80)
    assert {row[f"{COMPRESSOR}.Actual"] for row in rows} == {"0", "1"}
    for row, following in pairwise(rows):
        rise = 0.1 * float(row[f"{COMPRESSOR}.Actual"]) - 0.04
        assert float(following[PRESSURE]) - float(row[PRESSURE]) == pytest.approx(rise)


def test_times_carry_no_rounding_noise():
    rows = traced(plant(air=air(), control={"period_s": 0.1}), 4)
    assert [row["time_s"] for row in rows] == ["0", "0.1", "0.2", "0.3"]


def test_a_boolean_is_a_digit_and_a_bad_value_is_empty():
    (row,) = traced(plant(machine((5, {}), position_signal=False), air=air()), 1)
    assert (row["C.Machines.M.Running"], row["C.Machines.M.CyclePosition"]) == ("1", "")


@pytest.mark.parametrize(("name", "header"), [('Süd, "2"', 'Süd, "2"'), ("=A1+K2", "'=A1+K2")])
def test_a_name_stays_one_column_and_is_never_a_formula(name, header):
    (row,) = traced(parse_plant(workshop('"Cell1"', f"'{name}'")), 1)
    assert row[f"{header}.Air.Pressure"] == "6.8"
