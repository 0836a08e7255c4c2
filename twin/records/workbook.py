"""Writes one sheet of an xlsx workbook as CSV, so that both are read by the same rules."""

import csv
import re
import zipfile
import zlib
from datetime import timedelta
from pathlib import Path
from typing import IO

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from twin.errors import InputError
from twin.records import limits
from twin.records.names import listed, plain

_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,3})\d+"[^>/]*>')  # of a cell that is not empty
_ROW = re.compile(rb'row r="(\d+)"')


def sheet_to_csv(path: Path, name: str | None, text: IO[str]) -> None:
    try:
        _check_size(path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            rows = _choose(book, name).iter_rows()
            csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(
            f"it is not a readable xlsx workbook ({error}). Unpack it, or save it again."
        ) from None


def _check_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        size = sum(part.file_size for part in archive.infolist())
        if size > limits.MAX_UNPACKED_BYTES:
            raise InputError(
                f"it unpacks to {size / 1e6:,.0f} MB, over a workbook's limit of "
                f"{limits.MAX_UNPACKED_BYTES / 1e6:,.0f} MB. Save it as CSV."
            )
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                with archive.open(name) as part:
                    _check_extent(part)


def _check_extent(part: IO[bytes]) -> None:
    """Calamine allocates the whole rectangle, so one far cell would exhaust the memory."""
    height, width = 0, 26
    while xml := part.read(1 << 22):
        height = max([height, *map(int, _ROW.findall(xml))])
        for letters in set(_FAR_COLUMN.findall(xml)):
            width = max(width, sum((c - 64) * 26**at for at, c in enumerate(letters[::-1])))
        if height * width > limits.MAX_SHEET_CELLS:
            raise InputError(
                f"a sheet reaches to row {height:,} and column {width:,}, over the limit of "
                f"{limits.MAX_SHEET_CELLS:,} cells. Delete stray cells, or save it as CSV."
            )


def _choose(book: CalamineWorkbook, wanted: str | None) -> CalamineSheet:
    names = [name for name in book.sheet_names if wanted is None or plain(name) == plain(wanted)]
    if not names:
        raise InputError(f"--sheet {wanted!r}: it has only {listed(book.sheet_names)}.")
    filled = [sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height > 1]
    if not filled:
        raise InputError(f"there is no table in {listed(names)}. Check the export.")
    if len(filled) > 1:
        raise InputError(
            f"it has the sheets {listed([sheet.name for sheet in filled])}. Choose with --sheet."
        )
    return filled[0]


def _cell(value: object) -> object:
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if not isinstance(value, float):
        return value
    if value.is_integer():
        return int(value)
    text = repr(value)
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 is not 1234
