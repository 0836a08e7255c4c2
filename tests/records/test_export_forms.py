"""Every form of an export gives the clean file's arrays, or names the flag that settles it."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import xlsxwriter
from export_forms import (
    FORMS,
    LEVEL,
    NAMES,
    POWER,
    TIMES,
    assert_is_clean,
    berlin,
    dated,
    long_rows,
    read,
    rows,
    text,
)

from twin.errors import InputError
from twin.records import blocks
from twin.records.options import Column, DateOrder, Decimal, ReadOptions
from twin.records.read import list_columns


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_CHARS", 7000)


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_arrays(tmp_path, form):
    assert_is_clean(read(tmp_path, FORMS[form]))
    options = ReadOptions(tag_column="what" if form == "long with odd names" else None)
    names = [name.lower()[:5] for name in list_columns(tmp_path / "export.csv", options)]
    assert names[:2] == ["level", "power"]


@pytest.mark.parametrize("form", ["German in cp1252", "units in names"])
def test_units_are_found(tmp_path, form):
    assert read(tmp_path, FORMS[form]).units["Power"] == "kW"


@pytest.mark.parametrize(
    ("order", "start"),
    [(DateOrder.DAY_FIRST, datetime(2026, 4, 3)), (DateOrder.MONTH_FIRST, datetime(2026, 3, 4))],
)
def test_day_and_month_need_a_flag_where_both_fit(tmp_path, order, start):
    times = [datetime(2026, 4, 3) + timedelta(seconds=k) for k in range(600)]
    content = dated("%d/%m/%Y %H:%M:%S", times=times)
    with pytest.raises(InputError, match=r"line 2: '03/04/2026'.*--day-first or --month-first"):
        read(tmp_path, content)
    record = read(tmp_path, content, date_order=order)
    assert_is_clean(record)
    assert record.start == start


def test_a_flag_that_the_dates_contradict_is_refused(tmp_path):
    with pytest.raises(InputError, match="'13/01/2026' is not month-first"):
        read(tmp_path, dated("%d/%m/%Y %H:%M:%S"), date_order=DateOrder.MONTH_FIRST)


@pytest.mark.parametrize(("mark", "decimal"), [(",", Decimal.COMMA), (".", Decimal.POINT)])
def test_a_mark_before_three_digits_needs_a_flag_or_another_cell(tmp_path, mark, decimal):
    content, columns = f"time;P\n0;1{mark}234\n1;12{mark}500\n2;999\n", [Column("P")]
    with pytest.raises(InputError, match=r"line 2: '1.234'.*--decimal comma or --decimal point"):
        read(tmp_path, content, columns)
    for given in Decimal:
        expected = [1.234, 12.5, 999] if given is decimal else [1234, 12500, 999]
        assert read(tmp_path, content, columns, decimal=given).columns["P"].tolist() == expected
    other = ",."[mark == ","]
    assert read(tmp_path, f"{content}3;0{mark}5\n", columns).columns["P"][0] == 1.234
    assert read(tmp_path, f"{content}3;0{other}5\n", columns).columns["P"][0] == 1234


@pytest.mark.parametrize(("month", "day"), [(10, 25), (3, 29)])
@pytest.mark.parametrize("order", [1, -1])
def test_a_clock_change_needs_the_zone(tmp_path, month, day, order):
    content = text(rows(lambda t: f"{t:%Y-%m-%d %H:%M:%S}", times=berlin(month, day))[::order])
    with pytest.raises(InputError, match=r"line 30[12]: .*clock change.*--time-zone"):
        read(tmp_path, content)
    record = read(tmp_path, content, time_zone="europe/berlin")
    assert_is_clean(record)
    assert record.start == datetime(2026, month, day, 0, 55, tzinfo=UTC)


def test_a_repeated_hour_that_was_sorted_away_is_a_gap(tmp_path):
    minutes = [*range(180), *range(120, 300)]
    body = sorted([f"2026-10-25 {m // 60:02}:{m % 60:02}", str(k)] for k, m in enumerate(minutes))
    content = text(body, ("Time", "P"))
    with pytest.raises(InputError, match=r"has its times twice.*--time-zone"):
        read(tmp_path, content, [Column("P")])
    record = read(tmp_path, content, [Column("P")], time_zone="Europe/Berlin")
    assert record.stretches() == [slice(0, 120), slice(240, 360)]
    assert record.columns["P"][240] == 240


def test_times_without_seconds_need_the_period(tmp_path):
    content = dated("%d.%m.%Y %H:%M")
    with pytest.raises(InputError, match=r"about 60 rows .* --period 1s"):
        read(tmp_path, content)
    assert_is_clean(read(tmp_path, content, period_s=1))


def test_a_file_without_times_needs_the_period(tmp_path):
    body = [[*row[1:], "1" * (k == 0), ""] for k, row in enumerate(rows())]
    content = text(body, ('"Level"', '"Power"', '"Ts"', ""))
    with pytest.raises(InputError, match=r"--time-column.*--period"):
        read(tmp_path, content)
    assert_is_clean(read(tmp_path, content, period_s=1))


@pytest.mark.parametrize(
    ("good", "bad"), [("Good", "Bad_Timeout"), ("192", "0"), ("0", "2147483648")]
)
def test_a_long_file_gives_units_and_quality(tmp_path, good, bad):
    body = [[*row, "kW", bad if row[0] == str(TIMES[7]) else good] for row in long_rows()]
    record = read(tmp_path, text(body, ("Timestamp", "TagName", "Value", "Unit", "Quality")))
    assert_is_clean(record, unknown=[7])
    assert record.units["Power"] == "kW"


def workbook(path, sheets, stray=None):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yy hh:mm"}) as book:
        for name in sheets:
            sheet = book.add_worksheet(name)
            sheet.write("B2", "Hall 3")
            sheet.write_row("B4", NAMES)
            for letter, column in zip("BCD", (TIMES, LEVEL, POWER), strict=True):
                sheet.write_column(f"{letter}5", column)
            if stray:
                sheet.write(stray, 1)
        book.add_worksheet("Empty")
    return path.read_bytes()


def test_a_workbook_is_read_and_several_sheets_need_a_flag(tmp_path):
    assert_is_clean(read(tmp_path, workbook(tmp_path / "one.xlsx", ["Data"])))
    content = workbook(tmp_path / "two.xlsx", ["May", "June"])
    with pytest.raises(InputError, match=r"'May', 'June'. Choose with --sheet"):
        read(tmp_path, content)
    assert_is_clean(read(tmp_path, content, sheet="june"))


def test_a_workbook_with_a_far_cell_or_cut_short_is_refused(tmp_path):
    content = workbook(tmp_path / "far.xlsx", ["Data"], stray="XFD2000")
    with pytest.raises(InputError, match="row 2,000 and column 16,384"):
        read(tmp_path, content)
    with pytest.raises(InputError, match="not a readable xlsx"):
        read(tmp_path, content[:5000])


def test_flags_in_words_are_numbers(tmp_path):
    record = read(tmp_path, "time,Run\n0,TRUE\n1,false\n2,On\n3,0\n", [Column("run")])
    np.testing.assert_array_equal(record.columns["run"], [1, 0, 1, 0])
