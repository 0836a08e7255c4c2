"""Opens an export as text, whatever its encoding, and a workbook's sheet as CSV."""

import codecs
import io
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from twin.errors import InputError
from twin.records import limits
from twin.records.options import ReadOptions
from twin.records.workbook import sheet_to_csv

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# A file can be ASCII for a gigabyte before its first umlaut, so the choice is made byte by byte.
codecs.register_error("linetwin-cp1252", _as_cp1252)


@contextmanager
def open_text(path: Path, options: ReadOptions) -> Iterator[io.TextIOWrapper]:
    """A seekable stream in which every line ends with a line feed."""
    with _opened(path) as file:
        start = file.read(4096)
        file.seek(0)
        if start.startswith(b"PK\x03\x04"):
            with tempfile.TemporaryFile("w+", encoding="utf-8") as text:
                sheet_to_csv(path, options.sheet, text)
                text.seek(0)
                yield text
            return
        if options.sheet is not None:
            raise InputError("it is not an xlsx workbook. Leave out --sheet.")
        encoding = options.encoding or _encoding(start)
        errors = "replace" if options.encoding or "utf-8" not in encoding else "linetwin-cp1252"
        try:
            stream = io.TextIOWrapper(file, encoding, errors)
            is_binary = "\0" in stream.read(1000)
        except (LookupError, UnicodeError):
            raise InputError(
                f"it cannot be read as {encoding!r}. Give --file-encoding a name such as cp1250."
            ) from None
        with stream:
            if is_binary:
                raise InputError("it is neither text nor xlsx. Unpack it, or save it as CSV.")
            stream.seek(0)
            yield stream


def _opened(path: Path) -> BinaryIO:
    try:
        if path.exists() and not path.is_file():
            raise InputError("that is a folder or a pipe. Name a CSV or xlsx file.")
        size = path.stat().st_size
        if size > limits.MAX_FILE_BYTES:
            raise InputError(
                f"{size / 1e6:,.0f} MB is over the limit of {limits.MAX_FILE_BYTES / 1e6:,.0f} MB. "
                + limits.SHORTEN
            )
        return path.open("rb")
    except OSError as error:
        raise InputError(
            f"it cannot be read ({error.strerror}). Check the folder and the name."
        ) from None


def _encoding(start: bytes) -> str:
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
