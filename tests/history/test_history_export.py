"""`export history`, and the times that it takes."""

import csv
import io
import time
from datetime import UTC, datetime

import pytest
from history_rig import DAY_S, PRESSURE, SAMPLE, at, recording
from typer.testing import CliRunner

from linetwin.cli import app
from linetwin.time_range import parse_range
from opcua_server.history import export
from opcua_server.history.database import Source
from opcua_server.site import OperatorWrite
from twin.errors import InputError
from twin.plantfile import built_in_text, load_plant

NOW = datetime(2026, 3, 29, 12)  # in central Europe, the clocks went forward at 02:00 that day


def exported(folder, *arguments):
    command = ["export", "history", f"--data-dir={folder}", *map(str, arguments)]
    result = CliRunner().invoke(app, command, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return list(csv.DictReader(io.StringIO(result.stdout)))


def column(rows, name):
    return [row[name] for row in rows]


@pytest.fixture
def central_europe():
    if not hasattr(time, "tzset"):
        pytest.skip("the time zone cannot be set here")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.usefixtures("central_europe")
@pytest.mark.parametrize(
    ("utc", "texts"),
    [
        ("03-01 07:00", ["2026-03-01 08:00", "2026-03-01T08:00:00", " 2026/3/1  8:00 "]),
        ("03-01 07:00", ["1.3.2026 08:00", "01.03.2026, 08:00:00,0", "2026-03-01T07:00Z"]),
        ("03-01 07:00", ["2026-03-01 07:00 UTC", "2026-03-01T02:00-05:00", "2026-03-01 9:00+0200"]),
        ("03-27 23:00", ["2026-03-28", "Yesterday", "2026-03-27 24:00"]),
        ("03-29 06:00", ["8:00", "today 08:00", "4h", "4h ago", "-4h", "now-4h", "4 hours ago"]),
        ("03-29 08:30", ["90m", "1h30m", "90 minutes ago", "1 hour 30 min ago"]),
        ("03-28 10:00", ["1d", "1 day ago"]),
        ("03-29 10:00", ["now"]),
    ],
)
def test_times_as_people_type_them(utc, texts):
    for text in texts:
        assert parse_range(text, None, NOW) == (datetime.fromisoformat(f"2026-{utc}Z"), None), text


@pytest.mark.usefixtures("central_europe")
def test_one_date_at_both_ends_is_that_whole_local_day():
    day = datetime(2026, 3, 28, 23, tzinfo=UTC), datetime(2026, 3, 29, 22, tzinfo=UTC)
    assert parse_range("2026-03-29", "2026-03-29", NOW) == day


def test_what_is_no_time_or_could_be_two_is_refused():
    for text in ("", "soon", "03/04/2026", "2026", "2026-02-30", "25:00", "9999-12-31", "999d"):
        with pytest.raises(InputError, match=r"--to: .* is not a time"):
            parse_range(None, text, NOW)
    with pytest.raises(InputError, match="is not after --from"):
        parse_range("09:00", "08:00", NOW)


async def test_a_range_starts_with_the_values_that_stood_and_leaves_its_end_out(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(export, "VALUES_A_WINDOW", 5000)
    async with recording(tmp_path) as rig:
        rig.publish(-1, {"Cell1.Mode": 2})
        await rig.record(range(400))
        await rig.record(range(400, 500))
        rows = exported(tmp_path, "--from", at(100), "--to", at(450), "--timestamps")
    assert column(rows, PRESSURE) == [str(n) for n in range(100, 450)]
    assert column(rows, "time_s") == [str(n) for n in range(350)]
    assert datetime.fromisoformat(rows[0]["time_utc"]) == at(100)
    assert {(row["Cell1.Mode"], row["Cell1.Power"]) for row in rows} == {("2", "")}


async def test_runs_of_a_changed_plant_share_one_table(tmp_path):
    async with recording(tmp_path, load_plant(copies=2)) as rig:
        rig.publish(0, {"Cell2.Air.Pressure": 6.5, SAMPLE: 0})
        await rig.record([1])
    async with recording(tmp_path) as rig:
        await rig.record([60, 61])
    rows = exported(tmp_path)
    assert column(rows, "time_s") == ["0", "1", "60", "61"]
    assert column(rows, "Cell2.Air.Pressure") == ["6.5", "6.5", "", ""]


async def test_rows_that_the_retention_has_begun_to_delete_are_left_out(tmp_path):
    old = -30 * DAY_S
    async with recording(tmp_path) as rig:
        for first in (old, old + 300, 0):
            await rig.record(range(first, first + 300))
        for _ in range(4):
            await rig.history.flush()
    assert column(exported(tmp_path), PRESSURE) == [str(n) for n in range(300)]


async def test_names_that_look_like_formulas_stay_text(tmp_path):
    file = tmp_path / "plant.toml"
    file.write_text(built_in_text("workshop").replace('"Cell1"', '"-A1"'), encoding="utf-8")
    async with recording(tmp_path, load_plant(file)) as rig:
        rig.publish(0, {"-A1.Sample": 0, "-A1.Power": -1.5})
        for user in ('=HYPERLINK("x",1)', "\t@Jürgen"):
            await rig.history.audit(OperatorWrite(at(0), user, "-A1.Mode", None, -1))
    assert column(exported(tmp_path, file), "'-A1.Power") == ["-1.5"]
    assert [list(row.values())[1:] for row in exported(tmp_path, file, "--writes")] == [
        ['\'=HYPERLINK("x",1)', "'-A1.Mode", "", "-1"],
        ["'\t@Jürgen", "'-A1.Mode", "", "-1"],
    ]


async def test_the_twin_and_the_plc_are_never_mixed(tmp_path):
    for second, source in enumerate(Source):
        async with recording(tmp_path, source=source) as rig:
            await rig.record([second])
    with pytest.raises(InputError, match="--source twin or --source plc"):
        exported(tmp_path)
    assert column(exported(tmp_path, "--source=twin"), PRESSURE) == ["0"]
    assert column(exported(tmp_path, rig.path), PRESSURE) == ["1"]


async def test_a_refused_export_says_why_and_spares_the_earlier_file(tmp_path):
    output, junk = tmp_path / "out.csv", tmp_path / "junk.sqlite"
    junk.write_text("no database" * 99)
    async with recording(tmp_path) as rig:
        await rig.record([1, 2])
    exported(tmp_path, "-o", output)
    before = output.read_text()
    assert len(before.splitlines()) == 3
    for arguments, message in [
        (["--from=1h"], "The history reaches from"),
        (["paper"], f"has no history .* {rig.path.name}"),
        ([junk], "is damaged"),
        (["missing.sqlite"], "no such file"),
        (["-o", tmp_path / "nowhere" / "out.csv"], "cannot be written"),
        (["-o", tmp_path], "cannot be written"),
        (["-o", rig.path], "a history file's name"),
    ]:
        with pytest.raises(InputError, match=message):
            exported(tmp_path, "-o", output, *arguments)
    assert output.read_text() == before
    assert not list(tmp_path.glob(".*.part"))
