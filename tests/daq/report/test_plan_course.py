"""The plan's course tells the same story as `status`."""

from benchmarks.campaigns import campaign
from daq.record.campaign import Campaign
from daq.record.record import opened
from daq.report.blocks import Grid, figure_of
from daq.report.pages.plan_course import plan_course
from daq.report.plot import Plot
from daq.simulation.campaign import simulate_campaign
from tests.commands import answer, states


def course(database, upto=None):
    with opened(database) as record:
        _, words, *rest = plan_course(Campaign(record, upto))
    return words.text, [each for each in rest if isinstance(each, Grid)], [e for e in rest if isinstance(e, Plot)]


def test_each_cell_has_one_fate_and_the_fit_is_that_of_status(finished):
    status, (_, (steps, fits), plots) = answer("status", finished), course(finished)
    for column, state in ((1, "failed"), (3, "withdrawn")):
        named = [name for row in steps.rows for name in row[column].split(", ") if name not in ("", "–", "none")]
        assert sorted(named) == sorted(name for name, each in states(status).items() if each == state)
    for group, row, line in zip(status["fit"]["by_group"], fits.rows, plots[1].series, strict=True):
        intervals = next(model for model in group["models"] if model["name"] == "phc")["intervals"]
        for text, name in zip(row[2:4], ("lambda", "beta"), strict=True):
            assert all(figure_of(number) in text for number in intervals[name].values() if number)
        assert (line.x[-1], line.y[-1]) == (group["failures"], intervals["beta"]["value"])


def test_withdrawals_stop_once_t_has_passed_and_each_has_its_reason(tmp_path):
    lives = [f"{hours}h" for hours in (18, 30, 54, 66, 500, 500, 500, 500)]
    plan = {"failures": 3, "removals": [1, 0, 4], "ideal_time": "26h"}
    file = campaign(tmp_path, devices={"channels": ["101:108"]}, plan=plan, simulation={"t80": lives})
    simulate_campaign(file, rounds=3)
    assert "T = 26 h has not passed yet" in course(file.address)[0]
    last = next(name for name, state in reversed(states(answer("status", file.address)).items()) if state == "active")
    answer("withdraw", file.address, last)
    simulate_campaign(file)
    words, (steps, _), _ = course(file.address)
    assert "3 failed cells, and has counted 3" in words and "the round at 36.0 h reached it" in words
    reasons = ["drawn at random by the plan", "withdrawn by the operator", "T has passed", "completed the test"]
    assert [row[4] for row in steps.rows] == reasons
    assert "has not passed yet" in course(file.address, upto=2)[0]
