"""One recording, and the ways in which historians, loggers and spreadsheets write it."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from scipy.signal import lfilter

from twin.records.options import Column, Fill, ReadOptions
from twin.records.read import read_record

_random = np.random.default_rng(1)
LEVEL = np.repeat(_random.integers(0, 3, 200), _random.integers(2, 12, 200))[:600].astype(float)
POWER = np.round(900 + lfilter([0, 300], [1, -0.6], LEVEL) + _random.normal(0, 5, 600), 2)
COLUMNS = [Column("Level", Fill.HOLD), Column("Power")]
START = datetime(2026, 1, 13, 23, 55)  # the recording crosses midnight
TIMES = [START + timedelta(seconds=k) for k in range(600)]
NAMES = ("Time", "Level", "Power")


def rows(stamp=str, number=str, times=TIMES):
    return [
        [stamp(time), f"{level:.0f}", number(power)]
        for time, level, power in zip(times, LEVEL, POWER.tolist(), strict=True)
    ]


def text(body=None, names=NAMES, delimiter=",", above=(), end="\n"):
    table = [*above, names, *(rows() if body is None else body)]
    return "".join(delimiter.join(row) + end for row in table)


def dated(form, **settings):
    return text(rows(lambda time: time.strftime(form), **settings), delimiter=";")


def comma(number):
    return str(number).replace(".", ",")


def grouped(number, thousands, decimal):
    return f"{number:,.2f}".translate(str.maketrans({",": thousands, ".": decimal}))


def epoch(time):
    return int(time.replace(tzinfo=UTC).timestamp())


def berlin(month, day):
    """Ten minutes around 01:00 UTC, when Europe changes its clocks."""
    start = datetime(2026, month, day, 0, 55, tzinfo=UTC)
    return [(start + (time - START)).astimezone(ZoneInfo("Europe/Berlin")) for time in TIMES]


def long_rows(on_change=False):
    is_logged = np.diff(LEVEL, prepend=-1) != 0 if on_change else np.ones(600, bool)
    levels = [
        [row[0], "Level", row[1]] for row, is_in in zip(rows(), is_logged, strict=True) if is_in
    ]
    return levels + [[time, "Power", power] for time, _, power in rows()]


def read(folder, content, columns=COLUMNS, **options):
    path = folder / "export.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_record(path, columns, ReadOptions(**options))


def assert_is_clean(record, unknown=()):
    assert record.period_s == 1
    for name, clean in (("Level", LEVEL), ("Power", POWER)):
        expected = clean.copy()
        expected[list(unknown)] = np.nan
        np.testing.assert_array_equal(record.columns[name], expected)


_LONG = ("Time", "Tag", "Value")
_TITLES = [["Messwerte für Halle 3", "", ""], ["Von", "13.01.2026", ""], ["Intervall", "1", ""], []]
_GERMAN = text(
    [["", "-", "kW"], *rows(lambda time: f"{time:%d.%m.%Y %H:%M:%S}", comma)],
    ("Zeit", "LEVEL", "power"),
    ";",
    _TITLES,
    ";\r\n",
)
_JITTER = np.tile([0, 120, -80, 40, -150, 70], 100).tolist()
FORMS = {
    "clean": text(),
    "tabs": text(delimiter="\t"),
    "padded": text(delimiter=" , "),
    "quoted": text([[f'"{cell}"' for cell in row] for row in rows(number=comma)]),
    "quoted after spaces": text([[f'"{cell}"' for cell in row] for row in rows()], delimiter=", "),
    "carriage returns": text(end="\r"),
    "blank lines": text(end="\n\n,,\n"),
    "no last line feed": text().rstrip(),
    "sep line": text(delimiter=";", above=[["sep=;"]]),
    "footer and repeated names": text([*rows()[:50], NAMES, *rows()[50:], ["Total", "9", "9"]]),
    "comments": text([[*row, '"a,\nb"'] for row in rows()], (*NAMES, "Note")),
    "stray quote": text([[*row, '2" pipe'] for row in rows()], (*NAMES, "Note")),
    "units in names": text(names=("Time", "Level (-)", "Power [kW]")),
    "descriptions": text([["", "Stage of the pump", "Input of the pump"], *rows()]),
    "thousands by points": text(rows(number=lambda n: grouped(n, ".", ",")), delimiter=";"),
    "thousands by commas": text(rows(number=lambda n: grouped(n, ",", ".")), delimiter="\t"),
    "thousands by spaces": text(rows(number=lambda n: grouped(n, "\u202f", ",")), delimiter=";"),
    "full-width digits": text(rows(number=lambda n: str(n).replace("1", "\uff11"))),
    "exponents": text(rows(number=lambda n: comma(f"{n:.6E}")), delimiter=";"),
    **{
        f"German in {name}": _GERMAN.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    **{
        form: dated(form)
        for form in (
            "%Y-%m-%dT%H:%M:%S.%fZ",
            "%Y-%m-%d %H:%M:%S,000 +0100",
            "%Y/%m/%d %H:%M:%S CET",
            "%Y%m%dT%H%M%S",
            "%d/%m/%Y %H:%M:%S",
            "%m/%d/%Y %I:%M:%S %p",
            "%m/%d/%y %H:%M:%S",
            "%d-%b-%y %H:%M:%S",
            "%a, %d %b %Y %H:%M:%S GMT",
            "%B %d, %Y %I:%M:%S %p",
            "%H:%M:%S",
        )
    },
    "midnight as a date": text().replace(" 00:00:00", ""),
    "date and time apart": text(rows(lambda t: f"{t:%d.%m.%Y,%H:%M:%S}"), ("Date", *NAMES)),
    "epoch seconds": text(rows(lambda t: str(epoch(t)))),
    "epoch milliseconds": text(rows(lambda t: f"{epoch(t)}000")),
    "epoch nanoseconds": text(rows(lambda t: f"{epoch(t)}000000000")),
    "elapsed milliseconds": text(
        rows(lambda t: f"{(t - START).seconds}000"), ("t [ms]", *NAMES[1:])
    ),
    "spreadsheet days": text(rows(lambda t: f"{epoch(t) / 86_400 + 25_569:.10f}")),
    "offsets through a clock change": text(rows(times=berlin(10, 25))),
    "jitter": text(
        rows(times=[t + timedelta(milliseconds=ms) for t, ms in zip(TIMES, _JITTER, strict=True)])
    ),
    "newest first": text(rows()[::-1]),
    "overlapping exports": text(rows()[:400] + rows()[300:]),
    "every row twice": text(sorted(rows() * 2)),
    "a corrected row": text([*rows()[:9], [rows()[9][0], "7", "7"], *rows()[9:]]),
    "a row for each column": text(
        [part for t, level, power in rows() for part in ([t, level, ""], [t, "", power])]
    ),
    "long by tag": text(long_rows(), _LONG),
    "long by time": text(sorted(long_rows()), _LONG),
    "long with odd names": text(long_rows(), ("When", "What", "How much")),
    "long with levels on change": text(sorted(long_rows(on_change=True)), _LONG),
    "wide with levels on change": text(
        [[t, v * bool(k == 0 or LEVEL[k] != LEVEL[k - 1]), p] for k, (t, v, p) in enumerate(rows())]
    ),
}
