"""Bad files and files over a limit get a message, and never a traceback."""

import contextlib
import gzip
import sys
import zipfile

import pytest
from export_forms import COLUMNS, FORMS, read, rows, text
from hypothesis import given, settings
from hypothesis import strategies as st

from twin.errors import InputError
from twin.records import blocks, limits
from twin.records.read import read_record

REFUSED = {
    "empty": ("", {}, "no table of numbers"),
    "only names": (text([]), {}, "no table of numbers"),
    "one row": (text(rows()[:1]), {}, "only one time"),
    "no names": (text(rows()[1:], rows()[0]), {}, "no row of names"),
    "packed": (gzip.compress(text().encode()), {}, "neither text nor xlsx"),
    "misspelt": (text(names=("Time", "Level", "Powr")), {}, "Did you mean 'Powr'"),
    "twins": (text([[*r, "1"] for r in rows()], ("t", "Level", "POWER", "power")), {}, "2 columns"),
    "commas for both": (text().replace(".", ","), {}, "decimal commas"),
    "words": (text(rows(number=lambda n: "high")), {}, "'Power' holds no number"),
    "stray date": (text([["1970-01-01 00:00:00", "0", "0"], *rows()]), {}, "before line 3"),
    "tiny period": (text(), {"period_s": 1e-5}, "over the limit of 10,000,000"),
    "zone": (text(), {"time_zone": "Mars"}, "--time-zone 'Mars' is not known"),
    "encoding": (text(), {"encoding": "morse"}, "--file-encoding"),
    "endless line": ("1" * 1_100_000, {}, "1,000,000 characters"),
    "open quote": (text().replace("23:55:09,", '23:55:09,"'), {}, "line 11 is not CSV"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_bad_file_is_refused_with_the_reason(tmp_path, case):
    content, options, message = REFUSED[case]
    with pytest.raises(InputError, match=f"export.csv: .*{message}"):
        read(tmp_path, content, **options)


def test_a_file_or_a_workbook_over_the_limit_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1_000_000)
    path = tmp_path / "big.xlsx"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2_000_000))
    with pytest.raises(InputError, match="unpacks to 2 MB"):
        read_record(path, COLUMNS)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1_000_000)
    with pytest.raises(InputError, match="2 MB is over the limit of 1 MB"):
        read(tmp_path, bytes(2_000_000))


def test_progress_rises_to_one_and_too_many_rows_are_refused_before_any(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_CHARS", 50_000)
    path, shares = tmp_path / "long.csv", []
    path.write_text(text([[str(k), "1", "2"] for k in range(50_000)]))
    read_record(path, COLUMNS, progress=shares.append)
    assert (len(shares) > 5, shares, shares[-1]) == (True, sorted(shares), 1)
    monkeypatch.setattr(limits, "MAX_ROWS", 20_000)
    shares.clear()
    with pytest.raises(InputError, match="rows are over the limit of 20,000"):
        read_record(path, COLUMNS, progress=shares.append)
    assert shares == []


def test_a_missing_parser_names_the_extra(tmp_path, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("twin.records.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(InputError, match=r"needs polars.*\[identify\]"):
        read(tmp_path, text())


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    form=st.sampled_from(sorted(FORMS)),
    length=st.integers(0, 1500),
    edits=st.lists(st.tuples(st.integers(0, 600), st.text('",;\t\n.:-9e\0é', max_size=3))),
    on_change=st.booleans(),
)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, form, length, edits, on_change):
    content = FORMS[form]
    damaged = bytearray(content.encode() if isinstance(content, str) else content)[:length]
    for at, new in edits:
        damaged[at : at + 1] = new.encode()
    with contextlib.suppress(InputError):
        record = read(tmp_path_factory.getbasetemp(), damaged, on_change=on_change)
        assert len(record.columns["Level"]) == len(record.columns["Power"]) > 0
