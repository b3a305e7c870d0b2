"""Reports in a real Chromium."""

from playwright.sync_api import expect

from daq.report.blocks import Grid
from daq.report.pages.report import result_blocks, result_figures, write_report
from daq.report.plot import Axis, Plot, Points
from sunsoak import analyse, read
from tests.commands import answer
from tests.conftest import HOSTILE
from tests.support import EXAMPLES, PUBLISHED

A4_PX = 733  # within the margins


def test_every_report_stands_alone(page, finished, tmp_path):
    (series := tmp_path / "series.csv").write_text("time_h,<i>x</i>\n0,20\n10,19\n20,17\n30,15\n")
    reports = {
        ("report", finished, "-o"): [
            "Methods",
            "Stability",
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


def test_eight_long_names_leave_legends_plots_and_printed_tables_whole(page, tmp_path):
    names = [f"FA0.83Cs0.17Pb(I0.83Br0.17)3_with_{dose}_mg_of_PEAI, annealed for an hour" for dose in range(8)]
    rows = [f'{100 + 37 * cell + 11 * dose},"{name}"' for dose, name in enumerate(names) for cell in range(4)]
    (table := tmp_path / "lives.csv").write_text("\n".join(["time_h,group", *rows]))
    result = analyse(read(table), model="weibull")
    wide = Grid([f"column{place}" for place in range(14)], [["1,234,567"] * 14])
    write_report(tmp_path / "report.html", "", [*result_blocks(result, result_figures(result)[:2]), wide])
    page.set_viewport_size({"width": A4_PX, "height": 1000})
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("figure").first.locator(".legendtext")).to_contain_text(names)
    area = page.locator(".nsewdrag").first.bounding_box()
    assert area["width"] > 250 and area["height"] > 150
    page.locator(".legend li").first.click()
    assert page.evaluate("document.querySelector('.plot').data[0].visible") is False
    with page.expect_download() as download:
        page.locator(".download").first.click()
    assert names[7] in download.value.path().read_text(encoding="utf-8")
    page.emulate_media(media="print")
    edges = page.locator("table, .legend li").evaluate_all("all => all.map(each => each.getBoundingClientRect().right)")
    assert max(edges) <= A4_PX
