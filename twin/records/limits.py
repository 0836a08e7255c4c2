"""The largest export that is read."""

MAX_FILE_BYTES = 4_000_000_000
MAX_UNPACKED_BYTES = 400_000_000  # of a workbook
MAX_SHEET_CELLS = 30_000_000  # in the rectangle that holds a sheet's values
MAX_LINE_CHARS = 1_000_000
MAX_ROWS = 10_000_000  # of a wide file, and of the grid
MAX_LONG_ROWS = 40_000_000  # of a (time, tag, value) file
MAX_VALUES = 300_000_000  # rows times wanted columns

SHORTEN = "Export a shorter time, fewer signals or a longer period."
