"""The pages in a real Chromium."""

import re
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from benchmarks.campaigns import campaign, real_time
from daq.report.pages.report import write_report
from daq.report.plot import Axis, Plot, Points
from daq.simulation.bench import Bench
from daq.simulation.campaign import simulate_campaign
from tests.commands import answer, line_with, process
from tests.conftest import HOSTILE
from tests.support import EXAMPLES, PUBLISHED, absent

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
HOVER = """() => {
    const plot = document.querySelector(".plot");
    Plotly.Fx.hover(plot, [{ curveNumber: plot.data.findIndex((t) => t.name.includes("img")), pointNumber: 1 }]);
}"""
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        absent("Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def page(browser):
    """It must end with no error in its console, no outside request, and none of the users' text run."""
    page = browser.new_page()
    page.trouble = []
    page.on("console", lambda message: message.type == "error" and page.trouble.append(message.text))
    page.on("pageerror", lambda error: page.trouble.append(error))
    page.route(
        re.compile(r"^https?://(?!127\.0\.0\.1:)"),
        lambda route: (page.trouble.append(route.request.url), route.abort()),
    )
    yield page
    assert page.evaluate("window.hacked") is None and page.locator("img, main i").count() == 0
    assert [each for each in page.trouble if "net::ERR_" not in str(each)] == []  # but for the monitor's going
    page.close()


@contextmanager
def monitor(*databases):
    with process("monitor", *databases, "--port", 0) as server:
        yield line_with(server, "http://").split()[-1]


def test_a_running_campaign_updates_itself_and_trouble_is_unmissable(page, tmp_path):
    file = campaign(tmp_path, **real_time(devices={"channels": ["101:102"]}, simulation={"t80": ["1000h"] * 2}))
    with Bench(file), process("run", file.path) as run:
        line_with(run, "Round 0")
        with monitor(file.address) as url:
            page.goto(url)
            page.evaluate("window.notReloaded = true")
            expect(page.locator("#verdict")).to_contain_text("Running")
            points = "document.querySelector('.plot').data?.[0].x.length"
            page.wait_for_function(f"() => {points} > {page.evaluate(points)}")
            run.kill()
            expect(page.locator("#verdict.bad")).to_contain_text("The controller is dead")
            assert page.evaluate("window.notReloaded")
    expect(page.locator("#offline")).to_contain_text("Connection lost")


def test_the_slider_a_cells_page_and_users_text(page, copy_of_finished):
    answer("note", copy_of_finished, HOSTILE)
    with monitor(copy_of_finished) as url:
        page.goto(url)
        expect(page.locator("#answer")).to_have_text(answer("status", copy_of_finished)["answer"]["text"])
        expect(page.get_by_role("cell", name=HOSTILE).first).to_be_visible()
        expect(page.locator(".plot").first.locator(".legendtext")).to_contain_text(["A", "<i>B</i>"])
        assert page.locator(".channels .failed").count() >= 12 and page.locator(".channels .lost").count() == 1
        page.evaluate(HOVER)
        expect(page.locator(".hoverlayer").first).to_contain_text(HOSTILE)
        page.locator("#slider").fill("1")
        expect(page.locator(".channels .active")).to_have_count(20)
        expect(page.locator(".notice.past")).to_contain_text("after round 1")
        page.get_by_role("button", name="Latest").click()
        expect(page.locator(".channels .active")).to_have_count(0)
        page.locator(".channels a").first.click()
        expect(page.get_by_role("heading", name=f"Cell {HOSTILE}")).to_be_visible()
        expect(page.locator(".plot.js-plotly-plot")).to_have_count(6)
        with page.expect_download() as download:
            page.get_by_role("button", name="SVG").first.click()
        assert download.value.path().read_text(encoding="utf-8").startswith("<svg")


def test_an_index_of_several_and_an_empty_campaign_on_a_phone(page, finished, tmp_path):
    simulate_campaign(file := campaign(tmp_path, name="<i>empty</i>"), rounds=0)
    page.set_viewport_size({"width": 390, "height": 800})
    with monitor(finished, file.address) as url:
        for name, words in (("<i>empty</i>", "No round has ended yet"), ("test", "Hazard ratios")):
            page.goto(url)
            page.get_by_role("link", name=name).click()
            expect(page.locator("main")).to_contain_text(words)
            page.wait_for_load_state()
            assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_every_report_stands_alone(page, finished, tmp_path):
    (series := tmp_path / "series.csv").write_text("time_h,<i>x</i>\n0,20\n10,19\n20,17\n30,15\n")
    reports = {
        ("report", finished, "-o"): [
            "Methods",
            "Voc, median",
            "ISOS checklist",
            "unknown",
            "lost cells counted as failed",
            "sunsoak 1.",
            HOSTILE,
        ],
        ("fit", PUBLISHED / "perovskite_t80.csv", "--bayes", "--report"): ["P–P plot", "Trace of", "Posterior of"],
        ("alt", PUBLISHED / "led_complete.csv", "--law", "group", "--model", "weibull", "--report"): ["Life by"],
        ("t80", series, "--report"): ["T80 of each cell"],
        ("study", EXAMPLES / "studies" / "choose_a_plan.toml", "--runs", 20, "--report"): ["Precision against"],
    }
    for command, phrases in reports.items():
        answer(*command, tmp_path / "report.html")
        page.goto((tmp_path / "report.html").as_uri())
        assert page.locator(".plot").count() == page.locator(".js-plotly-plot").count() > 0
        for phrase in phrases:
            expect(page.locator("body")).to_contain_text(phrase, use_inner_text=True)
        assert page.locator("img, main i").count() == 0


def test_names_that_look_like_markup_or_tex_stay_text_in_a_plot(page, tmp_path):
    names = ["$x^2$", "<b>", "a &amp; b"]
    series = [Points(name, [place], [1]) for place, name in enumerate(names)]
    write_report(tmp_path / "names.html", "", [Plot("", "", Axis("$x$", "", categories=names), Axis("", ""), series)])
    page.goto((tmp_path / "names.html").as_uri())
    expect(page.locator(".legendtext")).to_have_text(names)
    expect(page.locator(".xtick")).to_have_text(names)
    expect(page.locator(".xtitle")).to_have_text("$x$")


def test_the_demo_can_be_watched(page):
    with process("demo", "--monitor", "--port", 0) as demo:
        try:
            page.goto(line_with(demo, "http://").split()[-1])
            expect(page.locator("#verdict")).to_contain_text("Running")
            expect(page.locator(".channels .active")).to_have_count(60)
        finally:
            demo.terminate()
            demo.wait(30)
