"""Splits the rows of a file into cells, a few megabytes at a time."""

import csv
import io
import os
from collections.abc import Iterator, Sequence

import polars as pl

from twin.errors import InputError
from twin.records import limits
from twin.records.head import Head, read_line
from twin.records.options import Progress

BLOCK_CHARS = 4_000_000


def read_blocks(
    text: io.TextIOWrapper, head: Head, places: Sequence[int], most_rows: int, progress: Progress
) -> Iterator[pl.DataFrame]:
    """Text columns named by their places, `line`, and `excess` for a row with too many cells."""
    size = os.fstat(text.fileno()).st_size
    text.seek(0)
    for _ in range(head.lines_before):
        text.readline()
    before, width = head.lines_before, len(head.names)
    # The first column tells a blank line from a row whose wanted cells are blank.
    columns = sorted({0, *places, width})
    while block := _whole_rows(text):
        count = block.count("\n")
        share = os.lseek(text.fileno(), 0, os.SEEK_CUR) / size
        rows = before - head.lines_before + count
        # Later rows are seldom much longer than the first, so the first block tells.
        if rows > most_rows or rows / share > 1.5 * most_rows:
            raise InputError(
                f"about {rows / share:,.0f} rows are over the limit of {most_rows:,}. "
                + limits.SHORTEN
            )
        cells = _split(block, head.delimiter, width, columns, count)
        if cells is None:
            cells = _split_slowly(block, head.delimiter, columns, before)
        excess = pl.col(str(width)).str.strip_chars().fill_null("") != ""
        yield cells.with_columns(pl.col("line") + before, excess=excess).drop(str(width))
        before += count
        progress(share)


def _whole_rows(text: io.TextIOWrapper) -> str:
    block = text.read(BLOCK_CHARS) + read_line(text)
    is_quoted = block.count('"') % 2
    for _ in range(100):  # a cell with line breaks, unless the quote is a stray one
        if not is_quoted:
            break
        line = read_line(text)
        block, is_quoted = block + line, (is_quoted + line.count('"')) % 2
    block = block.replace("\0", "").replace("\x1a", "")  # left by a power cut, and by DOS
    return block + "\n" if block and not block.endswith("\n") else block


def _split(
    block: str, delimiter: str, width: int, columns: list[int], count: int
) -> pl.DataFrame | None:
    """None unless each line is one row."""
    if '"' in block and f'{delimiter} "' in block:
        return None
    try:
        cells = pl.read_csv(
            (delimiter.join(map(str, range(width + 1))) + "\n" + block).encode(),
            separator=delimiter,
            columns=columns,
            infer_schema=False,
            truncate_ragged_lines=True,
        )
    except pl.exceptions.PolarsError:
        return None
    return cells.with_row_index("line", 1) if len(cells) == count else None


def _split_slowly(block: str, delimiter: str, columns: list[int], before: int) -> pl.DataFrame:
    """For line breaks in cells, stray quotes, and spaces before quotes."""
    lines = io.StringIO(block)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for row in reader:
            if reader.line_num - line > 20:
                raise csv.Error("a quote is not closed")
            rows.append([line, *(row[at] or None if at < len(row) else None for at in columns)])
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {before + line} is not CSV ({error}). Check its quotes.") from None
    schema = {"line": pl.UInt32, **{str(at): pl.String for at in columns}}
    return pl.DataFrame(rows, schema=schema, orient="row")
