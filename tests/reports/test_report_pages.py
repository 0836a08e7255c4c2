"""The reports as a reader meets them: written by the commands, and opened in Chromium."""

import csv
import json
import re
from contextlib import contextmanager

import numpy as np
import pytest
from chromium import launch_options
from playwright.sync_api import expect, sync_playwright

import linetwin
from controller.studies.simulation.envelope import Trend
from linetwin.commands.compare import compare
from linetwin.reports.figures import Limit, Panel, Series, TimeSeries
from linetwin.reports.page import Page, write_page
from twin.plantfile import built_in_text, parse_plant

PLANT = "</title></script><img src=x onerror=alert(1)>"
CELL = '=1+1 <a href="x">&amp;</a>'
COMPRESSOR = "@<b>B</b> %{y} {{7*7}}"
WAIT_MS = 120_000


@pytest.fixture(scope="module")
def browser():
    options = launch_options()
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(**options)


@contextmanager
def opened(browser, path, **options):
    """The drawn page. On leaving, it must have logged nothing and asked for nothing."""
    page, troubles = browser.new_page(offline=True, **options), []
    page.set_default_timeout(WAIT_MS)
    page.on("console", lambda message: troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("request", lambda r: r.url == path.as_uri() or troubles.append(r.url))
    page.goto(path.as_uri())
    drawn(page)
    yield page
    assert page.locator("body img, body a, body b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    page.close()
    assert troubles == []


def drawn(page):
    expect(page.locator("[aria-busy]")).to_have_count(0, timeout=WAIT_MS)


def table(page, title):
    region = page.get_by_role("region", name=title)
    return [row.split("\t") for row in region.locator("tbody tr").all_inner_texts()]


def panel(page, title):
    return page.locator(".panel", has_text=title).last.locator(".plot")


def line(plot, name):
    """The values that are drawn for a series."""
    script = "(plot, name) => plot.data.find((trace) => trace.text?.[0].startsWith(name)).y"
    return plot.evaluate(script, name)


def hostile(name):
    text = re.sub(r'(?m)^name = ".*"', f"name = '{PLANT}'", built_in_text(name), count=1)
    return text.replace('"Cell1"', f"'{CELL}'").replace('"Base"', f"'{COMPRESSOR}'")


def test_a_report_shows_the_run_that_the_trace_holds_and_names_stay_text(browser, tmp_path):
    plant = parse_plant(
        hostile("compressor-room").replace("[cells.air]", "power_limit_kw = 30\n[cells.air]")
    )
    report, trace = tmp_path / "r.html", tmp_path / "t.csv"
    tariff = {"energy_price": 0.31, "hours_per_year": 5000, "currency": "<b>$"}
    result = linetwin.simulate(plant, 90, controller="switch", report=report, trace=trace, **tariff)
    with trace.open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert not any(key.startswith(("=", "@")) for key in rows[0])
    with opened(browser, report, viewport={"width": 768, "height": 1024}) as page:
        assert page.title() == page.inner_text("h1") == PLANT
        words = page.inner_text("main")
        assert "At 0.31 <b>$ a kWh and 5,000 operating hours a year" in words
        assert "too short to stand for a year" in words
        assert page.inner_text("dd.value") == "No saving"
        for title, key in (("Air pressure", "Pressure"), (COMPRESSOR, f"{COMPRESSOR}.Actual")):
            expected = [float(row[f"'{CELL}.Air.{key}"]) for row in rows]
            assert line(panel(page, title), "Switch as")[:90] == pytest.approx(expected, abs=1e-4)
        limits = panel(page, "Air pressure").locator(".annotation-text")
        assert limits.all_text_contents() == ["min 6", "max 8"]
        limit = result.power_limits[CELL]
        figures = ["30", f"{limit.peak_kw:.2f}", f"{limit.above_s:g} s"]
        assert table(page, "Power limits")[0] == [CELL, "Switch as set", *figures]
        shapes = panel(page, "Power, with").evaluate("plot => plot.layout.shapes")
        shaded_s = sum(s["x1"] - s["x0"] for s in shapes if s["type"] == "rect")
        assert shaded_s == limit.above_s > 0
        hours = {row[0]: row[4] for row in table(page, "Compressors and") if "as set" in row[1]}
        assert hours["Air: Trim"] == f"{result.actuators[f'{CELL}.Air.Trim'].running_h:.2f}"
        assert f"Air: {COMPRESSOR}" in hours


def test_a_line_shows_its_saving_and_one_cell_at_a_time(browser, tmp_path):
    report, trace = tmp_path / "r.html", tmp_path / "t.csv"
    result = linetwin.simulate(duration=300, solver="dp", copies=2, report=report, trace=trace)
    saving_kw = sum(cell.as_set.saving_kw for cell in result.baselines.cells.values())
    with trace.open(newline="", encoding="utf-8") as file:
        pressures = [float(row["Cell2.Air.Pressure"]) for row in csv.DictReader(file)]
    with opened(browser, report, color_scheme="dark") as page:
        assert page.inner_text("dd.value") == f"{saving_kw * 4000 * 0.2:,.0f} EUR"
        controls = [row[0] for row in table(page, "The same run")]
        assert controls == ["MPC", "Switch as set", "Best-tuned switch"]
        peak_kw = max(line(panel(page, "Power of all"), "MPC"))
        assert peak_kw == pytest.approx(result.peak_kw, abs=1e-3)
        page.select_option("select", "Cell2")
        drawn(page)
        assert page.locator("figure").count() == 2
        plot = panel(page, "Air pressure")
        assert line(plot, "MPC") == pytest.approx(pressures, abs=1e-4)
        assert max(line(plot, "Switch as set")) > 7.4 > max(line(plot, "Best-tuned"))
        page.get_by_label("Switch as set").last.uncheck()
        expect(plot.locator(".trace")).to_have_count(2, timeout=WAIT_MS)


def test_a_long_series_keeps_its_peak_and_its_gap_and_its_name(browser, tmp_path):
    values = np.ones(86_400)
    values[43_210], values[:3000] = 9.5, np.nan
    series = Series(COMPRESSOR + CELL, Trend.of(values, 1.0))
    figure = TimeSeries(PLANT, [Panel("Power", "<i>kW", [series], [Limit(CELL, 5)])])
    write_page(tmp_path / "p.html", Page(PLANT, CELL, {CELL: [figure]}))
    with opened(browser, tmp_path / "p.html") as page:
        plot = panel(page, "Power")
        assert max(filter(None, plot.evaluate("plot => plot.data[0].y"))) == 9.5
        assert line(plot, "@")[0] is None
        assert plot.locator(".annotation-text").text_content() == f"{CELL} 5"
        box = plot.bounding_box()
        left, y = box["x"] + box["width"] * 0.3, box["y"] + 60
        page.mouse.move(left, y)
        hover = plot.locator(".hoverlayer")
        expect(hover).to_contain_text(f"{COMPRESSOR}{CELL}: 1 <i>kW (1 to 1)", timeout=WAIT_MS)
        page.mouse.down()
        page.mouse.move(left + 30, y, steps=3)
        page.mouse.up()
        expect(plot.locator(".xtick").first).to_contain_text("min", timeout=WAIT_MS)
        page.get_by_role("button", name="Reset").press("Enter")
        assert plot.evaluate("plot => plot.layout.xaxis.range") == [0, 24]


def test_compare_writes_its_rows_and_plots_and_a_failure_stays_text(
    browser, tmp_path, capsys, monkeypatch
):
    from controller.studies import compare as study

    def with_a_failure(*args, real=study.compare, **options):
        rows = real(*args, **options)
        rows[0]["failure"] = f" {CELL}"
        return rows

    monkeypatch.setattr(study, "compare", with_a_failure)
    monkeypatch.setattr("linetwin.logs.configure_logs", lambda: None)
    plant, report, sheet = (tmp_path / name for name in ("p.toml", "c.html", "c.csv"))
    plant.write_text(hostile("paper").replace("horizon = 29", "horizon = 3"), "utf-8")
    compare(str(plant), 2, 1, 60, csv_file=sheet, report=report, as_json=True)
    out = capsys.readouterr().out
    rows = json.loads(out[out.index("{\n") :])["rows"]
    with sheet.open(newline="", encoding="utf-8") as file:
        assert next(csv.DictReader(file))["failure"] == f"'{CELL}"
    with opened(browser, report) as page:
        assert page.inner_text("h1").startswith(PLANT)
        assert page.inner_text("p .abnormal").endswith(CELL)
        assert [(r[0], r[1], r[3], r[-1]) for r in table(page, "Size, time")] == [
            (r["formulation"], r["encoding"], str(r["binaries"]), f"{r['objective']:.2f}")
            for r in rows
        ]
        tight = [r for r in rows if (r["formulation"], r["encoding"]) == ("tight", "polyhedral")]
        times = line(panel(page, "solve time, tight"), "polyhedral")
        assert times == [r["solve_ms"]["median"] for r in tight]
