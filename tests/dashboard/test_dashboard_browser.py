"""The page in headless Chromium, in front of `linetwin run`."""

import re
from importlib.resources import files

import pytest
from chromium import launch_options
from live_bench import PATIENCE_S, free_url, until
from playwright.async_api import async_playwright, expect

CELL, MACHINE, PHASE = "=<i>1</i> #&%", "<img src=x onerror=alert(1)>", "<b>cut</b>"
COMPRESSOR, PLANT = "<s>@C</s>", "</title><u>Hall</u>"
TRACE = "id => document.querySelector('.plot')?.data?.find(trace => trace.meta === id)"


def plant_text():
    text = files("twin").joinpath("plants/workshop.toml").read_text(encoding="utf-8")
    names = {"Cell1": CELL, "Mill": MACHINE, "Compressor": COMPRESSOR, "Workshop": PLANT}
    for old, new in (names | {"clamp": PHASE, "rough": PHASE, "finish": PHASE}).items():
        text = text.replace(f'"{old}"', f'"{new}"')
    return text


@pytest.fixture
async def page():
    options = launch_options()
    expect.set_options(timeout=1000 * PATIENCE_S)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(**options)
        opened = await browser.new_page(viewport={"width": 1280, "height": 900})
        opened.set_default_timeout(1000 * PATIENCE_S)
        yield opened
        await browser.close()


async def address_of(process):
    await until(lambda: "Dashboard" in process.stdout or process.popen.poll() is not None)
    assert process.stdout, process.stderr
    return re.search(r"http://\S+", process.stdout)[0]


async def drawn(page, node, holds):
    """Wait until the trace of `node` is `t` such that the JavaScript expression holds."""
    await page.wait_for_function(f"id => (t => t && ({holds}))(({TRACE})(id))", arg=node)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


async def watches_the_loop(page):
    await expect(page.get_by_label("In control").locator("b")).to_have_text("Controller")
    pressure = page.locator(".schematic .reading").first
    await expect(pressure).to_have_text(re.compile(r"\d\.\d\d bar"))
    await expect(pressure).not_to_have_text(await pressure.text_content())
    ahead = "t.x.length > 20 && t.x.at(-1) > Date.now() - 6e4 * new Date().getTimezoneOffset()"
    await drawn(page, f"{CELL}.Controller.Plan.Air.Pressure", ahead)
    await page.locator(".plot").hover()
    await expect(page.locator(".schematic")).to_contain_text(PHASE)


async def stops_the_machines(page):
    plan = f"{CELL}.Controller.Plan.Coolant.CleanLevel"
    falls = "t.y.some((level, n) => level < t.y[n - 1] - 5e-4)"
    await drawn(page, plan, falls)
    for name in (MACHINE, "Lathe", "Grinder"):
        await button(page, f"Stop {name}").press("Enter")
    await expect(page.locator(".schematic").get_by_text("Stopped")).to_have_count(3)
    await drawn(page, plan, f"t.y.length > 20 && !{falls}")


async def operates_by_hand(page):
    await page.get_by_label("Encoding").select_option("Binary")
    await expect(page.get_by_label("Solve time")).to_contain_text("binary")
    await expect(button(page, "120")).to_be_disabled()
    await button(page, "Manual").click()
    await button(page, "120").click()
    await drawn(page, f"{CELL}.Coolant.Pump.Setpoint", "t.y.at(-1) === 120")
    await button(page, f"Take {COMPRESSOR} out of service").click()
    await expect(page.locator(".schematic")).to_contain_text("Out of service")
    for label, value in (("Air leak in L/min", "1000"), ("Power limit in kW", "1.5")):
        await page.get_by_label(label).fill(value)
        await page.get_by_label(label).press("Enter")
    await expect(page.locator(".schematic")).to_contain_text("1000 L/min added")
    await drawn(page, f"{CELL}.PowerLimit", "t.y.at(-1) === 1.5")
    await button(page, f"Acknowledge Power limit exceeded of {CELL}").click()
    await expect(page.locator(".alarms li", has_text="Power limit")).to_contain_text("Acknowledged")


async def keeps_names_as_text(page):
    strays = page.locator("main :is(img, u, i:not(:empty), s), header :is(u, i)")
    await expect(page.get_by_role("heading", level=1)).to_have_text(PLANT)
    await expect(page.locator(".labels")).to_contain_text(COMPRESSOR)
    await expect(strays).to_have_count(0)
    await page.get_by_role("link", name="Overview").click()
    await expect(page.locator(".tile b")).to_have_text(CELL)
    await drawn(page, "Plant.Power", "t.y.length > 5")
    await expect(strays).to_have_count(0)
    await page.locator(".tile").press("Enter")
    await expect(page.locator(".schematic h2")).to_have_text(CELL)


async def test_the_page_shows_and_operates_the_twin_and_outlasts_its_server(
    page, processes, tmp_path
):
    (tmp_path / "hall.toml").write_text(plant_text(), encoding="utf-8")
    common = ("hall.toml", f"--endpoint={free_url()}", f"--data-dir={tmp_path / 'data'}")
    run = processes.start("run", *common, "--solver=dp", "--speed=4")
    errors, requests = [], []
    page.on("console", lambda line: line.type == "error" and errors.append(line.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.on("websocket", lambda socket: requests.append(socket.url.replace("ws", "http", 1)))
    url = await address_of(run)
    await page.goto(url)
    await watches_the_loop(page)
    await stops_the_machines(page)
    await operates_by_hand(page)
    await keeps_names_as_text(page)
    assert errors == []

    run.popen.terminate()
    await expect(page.locator("#banner")).to_contain_text("No connection to the server")
    await expect(page.locator("body")).to_have_class("stale")
    await expect(button(page, "Local")).to_be_disabled()
    assert await run.exit_status() == 0
    assert "error" not in {entry["level"] for entry in run.log}

    processes.start("serve", *common, "--secure", f"--web-port={url.rpartition(':')[2]}")
    await expect(page.locator("#banner")).to_be_hidden()
    await expect(page.get_by_label("In control")).to_contain_text("Waiting for the controller")
    await expect(page.locator(".controls")).to_contain_text("read-only")
    await expect(page.locator(".controls button")).to_have_count(0)
    # The first server's limit can only have come from the history, and a gap follows it.
    await drawn(page, f"{CELL}.PowerLimit", "t.y.includes(1.5) && t.y.at(-1) === null")
    # Chromium itself reports each attempt to reach a server that is not there.
    assert [error for error in errors if "net::ERR_" not in error] == []
    assert [request for request in requests if not request.startswith(f"{url}/")] == []
