"""Gaps, uneven and on-change sampling, and the grid."""

import csv

import numpy as np
import pytest
from export_forms import COLUMNS, LEVEL, POWER, assert_is_clean, read, rows, text

from twin.errors import InputError
from twin.records.options import Column, Fill


def timed(times, values, name="time"):
    return text([[str(t), str(v)] for t, v in zip(times, values, strict=True)], (name, "P"))


@pytest.mark.parametrize("cell", ["Bad", "#N/A", "", "NaN", "inf", "I/O Timeout", "3.4028235e38"])
def test_a_cell_without_a_number_is_unknown_and_reported(tmp_path, cell):
    body = rows()
    body[100][1:] = body[101][1:] = cell, cell
    record = read(tmp_path, text(body))
    assert_is_clean(record, unknown=[100, 101])
    assert record.stretches() == [slice(0, 100), slice(102, 600)]
    assert any("'Power': 2 " in line and "line 102" in line for line in record.report)


def test_a_gap_is_not_bridged_unless_asked(tmp_path):
    content = text(rows()[:100] + rows()[101:300] + rows()[400:])
    record = read(tmp_path, content)
    assert_is_clean(record, unknown=[100, *range(300, 400)])
    assert record.stretches(["Power"], shortest=150) == [slice(101, 300), slice(400, 600)]
    assert "2 gaps" in record.report[0]
    bridged = read(tmp_path, content, max_gap_s=5)
    assert bridged.stretches() == [slice(0, 300), slice(400, 600)]
    assert bridged.columns["Level"][100] == LEVEL[99]
    assert bridged.columns["Power"][100] == pytest.approx((POWER[99] + POWER[101]) / 2)


def test_a_longer_period_averages_or_holds_and_keeps_a_short_gap(tmp_path):
    record = read(tmp_path, text(rows()[:105] + rows()[106:]), period_s=10)
    level, power = LEVEL[::10].copy(), POWER.reshape(-1, 10).mean(axis=1)
    level[10] = power[10] = np.nan
    np.testing.assert_array_equal(record.columns["Level"], level)
    np.testing.assert_allclose(record.columns["Power"], power)


def test_a_trace_keeps_its_mean_of_the_period_before(tmp_path):
    record = read(tmp_path, timed(range(9), range(9), "time_s"), [Column("P")], period_s=4)
    np.testing.assert_allclose(record.columns["P"], [np.nan, 2.5, 6.5])


def test_uneven_samples_of_a_line_lie_on_it(tmp_path):
    times = np.cumsum([0, *np.random.default_rng(0).uniform(0.2, 1.9, 500)]).round(3)
    record = read(tmp_path, timed(times, 3 * times + 1), [Column("P")], time_column="time")
    assert record.period_s == 1
    assert record.stretches(shortest=int(times[-1]))
    np.testing.assert_allclose(record.columns["P"][:500], 3 * np.arange(500) + 1, atol=1e-3)


def test_a_steady_value_or_a_gap_needs_a_flag(tmp_path):
    changes = np.union1d(np.flatnonzero(np.diff(LEVEL, prepend=-1)), [599])
    content, columns = timed(changes, LEVEL[changes]), [Column("P", Fill.HOLD)]
    with pytest.raises(InputError, match=r"steady value or a gap.*--on-change.*--max-gap"):
        read(tmp_path, content, columns)
    for fill in Fill:
        record = read(tmp_path, content, [Column("P", fill)], on_change=True)
        np.testing.assert_array_equal(record.columns["P"], LEVEL)
    record = read(tmp_path, content, columns, on_change=True, max_gap_s=20)
    steps = np.diff(changes)
    assert np.isnan(record.columns["P"]).sum() == (steps[steps > 20] - 1).sum() > 0


def test_on_change_values_are_weighted_by_their_time(tmp_path):
    content = timed([0, 1, 10, 20], [10, 0, 4, 5])
    record = read(tmp_path, content, [Column("P")], on_change=True, period_s=10)
    np.testing.assert_allclose(record.columns["P"], [1, 4, 5])


def test_two_recordings_in_one_file_are_refused(tmp_path):
    with pytest.raises(InputError, match="line 102: the time goes back"):
        read(tmp_path, timed([*range(100)] * 2, range(200)), [Column("P")])


def test_an_optional_column_may_be_missing_or_empty(tmp_path):
    content = text([[*row, "Bad"] for row in rows()], ("Time", "Level", "Power", "Flow"))
    optional = [Column("Flow", optional=True), Column("Leak", optional=True)]
    assert list(read(tmp_path, content, COLUMNS + optional).columns) == ["Level", "Power"]


def test_a_wide_file_with_a_name_column_is_not_taken_for_a_long_one(tmp_path):
    content = text([[time, power, "Pump"] for time, _, power in rows()], ("Time", "P", "Name"))
    record = read(tmp_path, content, [Column("P"), Column("Flow", optional=True)])
    np.testing.assert_array_equal(record.columns["P"], POWER)


def test_a_trace_is_read_as_it_is_with_marked_names_and_the_wall_clock(tmp_path):
    body = [[str(k / 2), f"2026-01-13T08:00:00.{k:06}+00:00", *r[1:]] for k, r in enumerate(rows())]
    content = text(body, ("time_s", "time_utc", "'=Cell.Level", "'-Cell.Power"))
    record = read(tmp_path, content, [Column("=Cell.Level"), Column("-Cell.Power")])
    assert (record.period_s, record.is_trace, record.report) == (0.5, True, ())
    written = [float(row[3]) for row in list(csv.reader(content.splitlines()))[1:]]
    assert record.columns["-Cell.Power"].tolist() == written
