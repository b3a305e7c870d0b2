"""The course of a censoring plan, as the monitor and the report both show it."""

from analysis.campaign.acts import Why
from analysis.models import Fits, ModelFit
from analysis.plan import SCHEMES
from daq.record.campaign import Campaign
from daq.record.plan_steps import PlanStep
from daq.report.blocks import Block, Grid, Heading, Remark, figure_of, with_bounds
from daq.report.figures.geometry import log_axis
from daq.report.groups import Group, groups_of
from daq.report.plot import Axis, Line, Plot, ends_of

PARAMETERS = {"lambda": "λ", "beta": "β"}
REASONS = {
    Why.AT_RANDOM: "drawn at random by the plan",
    Why.WITH_ITS_SET: "another cell of the set failed",
    Why.AT_THE_END: "completed the test",
    Why.BY_OPERATOR: "withdrawn by the operator",
    Why.NO_READINGS: "the readings end here",
}
WIDEST = 30  # the first intervals span many decades, so an axis ends this factor beyond the estimates


def plan_course(campaign: Campaign) -> list[Block]:
    """Failures, withdrawals and why, whether T has passed, and how each group's PHC fit has moved.

    Nothing for an imported campaign, whose cells no plan of ours has withdrawn.
    """
    if campaign.status.origin == "imported":
        return []
    steps = campaign.plan_steps.steps
    header = ["time (h)", "failed", "failures counted", "left the test", "why"]
    rows = [row for step in steps for row in _rows(campaign, step)]
    return [
        Heading("Course of the plan"),
        Remark(" ".join(filter(None, [_aim(campaign), _about_t(campaign)]))),
        *([Grid(header, rows)] if rows else []),
        *_fit_blocks(campaign),
    ]


def _aim(campaign: Campaign) -> str:
    plan, counted = campaign.status.plan, campaign.state.acts.counted
    if "failures" not in SCHEMES[plan.scheme]:
        return "The plan withdraws no cell before the end."
    units = "sets" if plan.group_size > 1 else f"{campaign.state.settings.plan.unit}s"
    return f"The plan ({plan.describe()}) aims at {plan.failures} failed {units}, and has counted {counted}."


def _about_t(campaign: Campaign) -> str:
    plan, passed_h = campaign.status.plan, campaign.plan_steps.t_passed_h
    if "ideal_time" not in SCHEMES[plan.scheme]:
        return ""
    t = f"T = {plan.ideal_time:,.6g} h"
    if passed_h is None:
        return f"The test ended before {t}." if campaign.status.has_ended else f"{t} has not passed yet."
    passed = f"{t} has passed: the round at {passed_h:,.1f} h reached it."
    return f"{passed} From then on, no cell is withdrawn before the end." if plan.scheme == "adaptive" else passed


def _rows(campaign: Campaign, step: PlanStep) -> list[list[str]]:
    """One for each reason why cells left."""
    failed = ", ".join([*step.failed, *(f"{name} (later revised)" for name in step.revised)])
    first = [f"{step.time_h:,.1f}", failed or "–", str(step.counted)]
    left = [[", ".join(names), REASONS[why]] for why, names in step.withdrawn.items()]
    if not left:
        is_held_back = step.is_past_t and campaign.status.plan.scheme == "adaptive"
        left = [["none", "T has passed" if is_held_back else "–"]]
    return [first + left[0], *(["", "", "", *more] for more in left[1:])]


def _fit_blocks(campaign: Campaign) -> list[Block]:
    now, groups = campaign.result.fits, groups_of(campaign.result)
    counts_failures = "failures" in SCHEMES[campaign.status.plan.scheme]
    if now is None or not (counts_failures or campaign.result.answer.lifetimes_lead):
        return []
    history = [*campaign.fits_so_far, now]
    rows, courses = [], []
    for group in groups:
        own = _own(now, group, groups)
        model = own and own.model("phc")
        row = [group.name, f"{own.failures:g}" if own else "0"]
        if model and model.params:
            rows.append([*row, *(with_bounds(model.intervals[name]) for name in PARAMETERS)])
        else:
            rows.append([*row, "not estimable", "–"])
        # Survivors that age move the fit too. Of the fits with as many failures, the latest is shown.
        each = [fits for fits in (_own(fits, group, groups) for fits in history) if fits]
        course = {fits.failures: phc for fits in each if (phc := fits.model("phc")) and phc.params}
        if len(course) > 1:
            courses.append((group, dict(sorted(course.items()))))
    level = f"{figure_of(100 * now.confidence)} %"
    header = ["PHC fit of", "failures", *(f"{name}, {level}" for name in PARAMETERS.values())]
    plots = [_parameter_plot(name, courses, level) for name in PARAMETERS if courses]
    return [Grid(header, rows, [group.look.colour for group in groups]), *plots]


def _own(fits: Fits, group: Group, groups: list[Group]) -> Fits | None:
    """A fit that pools several groups is no group's own."""
    return fits.by_group.get(group.name) if len(groups) > 1 else fits


def _parameter_plot(name: str, courses: list[tuple[Group, dict[float, ModelFit]]], level: str) -> Plot:
    lines, values, limits = [], [], []
    for group, course in courses:
        estimates = [model.intervals[name] for model in course.values()]
        own = [each.value for each in estimates]
        lower, upper = ends_of(estimates)
        lines.append(Line(group.name, list(course), own, group.look, lower=lower, upper=upper, group=group.name))
        values += [value for value in own if value]
        limits += [*lower, *upper]
    low, high = min(values) / WIDEST, max(values) * WIDEST
    ends = [min(max(end, low), high) for end in limits]
    return Plot(
        name=f"phc_{name}",
        title=f"PHC's {PARAMETERS[name]} as failures accrued",
        x=Axis("failures in the group", "failures"),
        y=log_axis(PARAMETERS[name], name, [*values, *ends]),
        series=lines,
        caption=f"Bands are {level} intervals.",
    )
