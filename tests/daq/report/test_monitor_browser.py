"""The monitor in a real Chromium."""

import shutil
import socket
import threading
from contextlib import contextmanager

import pytest
import uvicorn
from playwright.sync_api import expect

from benchmarks.campaigns import campaign, real_time
from daq.report.pages.monitor import monitor_app
from daq.simulation.bench import Bench
from daq.simulation.campaign import simulate_campaign
from db.address import Address
from tests.commands import answer, line_with, process
from tests.conftest import HOSTILE

PHONE = {"width": 390, "height": 800}
HOVER = """() => {
    const plot = document.querySelector(".plot");
    Plotly.Fx.hover(plot, [{ curveNumber: plot.data.findIndex((t) => t.name?.includes("img")), pointNumber: 1 }]);
}"""
CUT_OFF = """() => [...document.querySelectorAll("td, code, .channels a")]
    .filter((each) => each.getBoundingClientRect().right > innerWidth).map((each) => each.textContent)"""
FIRST_PLOT = "document.querySelector('.plot')"


@contextmanager
def monitor(*databases):
    """In a thread, which starts sooner than the command."""
    app = monitor_app([Address.parse(str(each)) for each in databases])
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=1))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}/"
        finally:
            server.should_exit = True
            thread.join()


def drag(page, box, start, end):
    """Between two places in a box, each given as shares of its width and height."""
    page.mouse.move(box["x"] + start[0] * box["width"], box["y"] + start[1] * box["height"])
    page.mouse.down()
    page.mouse.move(box["x"] + end[0] * box["width"], box["y"] + end[1] * box["height"], steps=3)
    page.mouse.up()


@pytest.fixture
def troubled(tmp_path):
    """Two substrates of two cells, after four rounds. A contact has been bad since the third."""
    channels = [{"channels": "101:102", "substrate": "A"}, {"channels": "103:104", "substrate": "B"}]
    fault = {"kind": "bad_contact", "channel": "101", "ohm": 300, "at": "17h"}
    file = campaign(tmp_path, devices={"channels": channels}, simulation={"t80": ["9000h"] * 4, "faults": [fault]})
    simulate_campaign(file, rounds=4)
    return file


def test_a_running_campaign_updates_itself_and_a_dead_controller_comes_with_its_command(page, tmp_path):
    file = campaign(tmp_path, **real_time(devices={"channels": ["101:102"]}, simulation={"t80": ["1000h"] * 2}))
    with Bench(file), process("run", file.path) as run:
        line_with(run, "Round 0")
        with monitor(file.address) as url:
            page.goto(url)
            page.evaluate("window.notReloaded = true")
            expect(page.locator("#verdict")).to_contain_text("Running")
            points = f"{FIRST_PLOT}.data?.[0].x.length"
            page.wait_for_function(f"() => {points} > {page.evaluate(points)}")
            run.kill()
            expect(page.locator("#verdict.bad")).to_have_text("The controller is dead: nothing is being measured")
            expect(page.locator(".need").first).to_contain_text("The lamp was left on")
            expect(page.locator(".need code").first).to_contain_text("sunsoak run")
            expect(page.locator(".facts")).to_contain_text("none, until it runs again")
            # Its sentence counts the seconds, and a selection of the command outlasts that.
            page.locator(".need code").first.click()
            expect(page.locator(".need").first).not_to_have_text(page.locator(".need").first.text_content())
            assert page.evaluate("getSelection().toString()").strip() == page.locator(".need code").first.inner_text()
            assert page.evaluate("window.notReloaded")
    expect(page.locator("#offline")).to_contain_text("Connection lost")


def test_new_rounds_leave_a_selection_and_a_zoom_alone_and_the_holder_follows_the_rig(page, troubled):
    page.context.grant_permissions(["clipboard-read"])
    with monitor(troubled.address) as url:
        page.goto(url)
        (plot := page.locator(".plot .nsewdrag").first).scroll_into_view_if_needed()
        whole = page.evaluate(f"{FIRST_PLOT}.layout.xaxis.range")
        drag(page, plot.bounding_box(), (0.3, 0.3), (0.6, 0.6))
        page.wait_for_function(f"() => {FIRST_PLOT}.layout.xaxis.range[0] > {whole[0]}")
        zoom = page.evaluate(f"{FIRST_PLOT}.layout.xaxis.range")
        page.locator(".legend li").last.click()
        question = page.locator(".need", has_text="series resistance")
        question.get_by_role("button", name="Copy").click()
        command = answer("status", troubled.address)["health"]["problems"][1]["remedy"]
        assert page.evaluate("navigator.clipboard.readText()").strip() == command

        answer("unmount", troubled.address, "B", "--why", "imaging")
        simulate_campaign(troubled, rounds=1)
        expect(page.locator("#shown")).to_have_text("4")
        assert page.evaluate("getSelection().toString()").strip() == command
        page.wait_for_function(f"() => String({FIRST_PLOT}.layout.xaxis.range) == String({zoom})")
        expect(page.locator(".legend .hidden")).to_have_count(1)
        retained = answer("status", troubled.address)["devices"][1]["retained_percent"]
        expect(page.locator(".substrate a").nth(1)).to_have_text(f"A-2 {retained:.0f} % on test channel 102")
        expect(page.locator(".substrate", has_text="B-1").locator(".unmounted")).to_have_count(2)
        expect(page.locator("#unmounted")).to_have_text("Off the rig: B.")
        expect(page.locator("#free")).to_contain_text("Free channels: 103, 104.")


def test_on_a_phone_the_first_screen_tells_all_and_the_slider_stays_under_the_finger(page, troubled, finished):
    page.set_viewport_size(PHONE)
    with monitor(finished, troubled.address) as url:
        page.goto(url)
        expect(page.locator(".verdict")).to_contain_text(["nothing is being measured", "Finished"])
        page.locator("section a").first.click()
        expect(page.locator("#slider")).to_be_enabled()
        for shown in ("#verdict", ".need code >> nth=0", ".need code >> nth=1", "#answer"):
            expect(page.locator(shown)).to_be_in_viewport()
        box = page.locator("#slider").bounding_box()
        drag(page, box, (0.98, 0.5), (0.34, 0.5))
        expect(page.locator(".notice.past")).to_contain_text("after round 1")
        assert page.locator("#slider").bounding_box() == box and page.evaluate(CUT_OFF) == []
        page.goto(url)
        page.locator("section a").last.click()
        expect(page.locator("header td[data-label*=T80]").first).to_be_visible()
        assert page.evaluate(CUT_OFF) == [] and page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_the_slider_agrees_with_the_page_after_back_and_reload_and_users_text_stays_text(page, copy_of_finished):
    answer("note", copy_of_finished, HOSTILE)
    status = answer("status", copy_of_finished)

    def shows_round_1():
        expect(page.locator(".channels .active")).to_have_count(20)
        expect(page.locator(".notice.past")).to_contain_text("after round 1,")
        expect(page.locator("#shown")).to_have_text("1")
        expect(page.locator("#slider")).to_have_value("1")

    with monitor(copy_of_finished) as url:
        page.goto(url)
        expect(page.locator("#answer")).to_contain_text(status["answer"]["text"][:100])
        expect(page.get_by_role("cell", name=HOSTILE).first).to_be_visible()
        expect(page.locator("figure").first).to_contain_text("<i>B</i>")
        expect(page.locator(".channels .completed").first).to_contain_text("completed")
        expect(page.get_by_role("heading", name="Course of the plan")).to_be_visible()
        assert page.locator(".channels .failed").count() >= 12 and page.locator(".channels .lost").count() == 1
        page.evaluate(HOVER)
        expect(page.locator(".hoverlayer").first).to_contain_text(HOSTILE)
        page.locator("#slider").fill("1")
        shows_round_1()
        page.locator(".channels a").first.click()
        expect(page.get_by_role("heading", name=f"Cell {HOSTILE}")).to_be_visible()
        page.wait_for_load_state()
        with page.expect_download() as download:
            page.get_by_role("button", name="SVG").first.click()
        assert download.value.path().read_text(encoding="utf-8").startswith("<svg")
        for again in (page.go_back, page.reload):
            again()
            shows_round_1()
        page.get_by_role("button", name="Latest").click()
        expect(page.locator(".channels .active")).to_have_count(0)
        expect(page.locator("#shown")).to_have_text(str(status["rounds"] - 1))


def test_the_printed_address_opens_a_monitor_with_a_token_and_a_copy_is_listed(page, tmp_path):
    simulate_campaign(file := campaign(tmp_path, name="<i>empty</i>"), rounds=0)
    copy = shutil.copy(file.address.path, tmp_path / "copy.db")
    with process("monitor", copy, file.address, "--port", 0, "--token", "a+b &#%41") as server:
        page.goto(line_with(server, "http://").split()[-1])
        expect(page.locator("section h2")).to_contain_text(["copy.db", "test.db"])
        page.get_by_role("link", name="<i>empty</i>").last.click()
        expect(page.locator("h1")).to_contain_text("test.db")
        expect(page.locator("main")).to_contain_text("No round has ended yet")


def test_a_campaign_on_postgresql_is_followed(page, tmp_path, postgres):
    file = campaign(tmp_path, database=postgres, devices={"channels": ["101:102"]}, simulation={"t80": ["30h", "900h"]})
    simulate_campaign(file, rounds=2)
    with monitor(postgres) as url:
        page.goto(url)
        expect(page.locator(".channels .active")).to_have_count(2)
        simulate_campaign(file, rounds=2)
        page.locator(".channels .failed").click()
        expect(page.get_by_role("heading", name="Cell 101")).to_be_visible()
        page.locator("#slider").fill("1")
        expect(page.locator("main")).to_contain_text("on test")
        assert "s3cret" not in page.content()
