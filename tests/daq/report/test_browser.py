"""Reports in a real Chromium."""

from playwright.sync_api import expect

from daq.report.pages.report import write_report
from daq.report.plot import Axis, Plot, Points
from tests.commands import answer
from tests.conftest import HOSTILE
from tests.support import EXAMPLES, PUBLISHED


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
