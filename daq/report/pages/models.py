"""The report's lifetime models, and its fit against the stress."""

from dataclasses import replace

from analysis.answer.of import answer_of
from analysis.bayes.posterior import Posterior, posterior
from analysis.errors import InputError
from analysis.stress.law import ZERO_C_K, Law
from analysis.summary import Analysis, Options, compare_groups, posterior_summary, summarise
from daq.record.lifetimes import campaign_lifetimes
from daq.record.refit import LIVE_MODELS, VARYING
from daq.record.stressed import joined, stressed
from daq.report.blocks import Block, Heading, Json, Remark
from daq.report.figures.lifetimes import posterior_plots
from daq.report.figures.stress import stress_plots
from daq.report.looks import Dash
from daq.report.pages.sections import (
    section,
)
from daq.report.text.fits import fit_blocks
from daq.report.text.prepared import Prepared

DRAWS = 5000  # enough for a density and an interval; `fit --bayes` takes more


def model_blocks(campaign: Prepared) -> list[Block]:
    data, analysis = campaign.lifetimes, campaign.analysis
    if data is None or analysis is None:
        return [Remark("No cell has failed, so no lifetime model is estimable.")]
    summary, plots = analysis.summary, []
    if not campaign.by_group:
        summary, belief = _with_phc_posterior(analysis)
        plots += posterior_plots("phc", belief)
    by_group = []
    for group in (group for group in campaign.groups if group.name in campaign.by_group):
        own, belief = _with_phc_posterior(campaign.by_group[group.name])
        by_group.append(own | {"name": group.name, "colour": group.look.colour})
        plots += posterior_plots(f"{group.name} PHC", belief, replace(group.look, dash=Dash.SOLID))
    summary = summary | {
        "by_group": by_group,
        "groups": compare_groups(data) if data.groups else None,
        "note": campaign.record.settings.stress.steps and VARYING,
    }
    return [*fit_blocks(summary), *plots, *_with_lost_as_failed(campaign)]


def _with_phc_posterior(analysis: Analysis) -> tuple[Json, Posterior]:
    belief = posterior(next(fit for fit in analysis.fits if fit.name == "phc"), draws=DRAWS)
    added = posterior_summary(belief, Options())
    models = [model | added if model["name"] == "phc" else model for model in analysis.summary["models"]]
    return analysis.summary | {"models": models}, belief


def _with_lost_as_failed(campaign: Prepared) -> list[Block]:
    lost = [device["name"] for device in campaign.status["devices"] if device["state"] == "lost"]
    if not lost:
        return []
    data = campaign_lifetimes(campaign.record, lost_as_failed=True)
    why = f"A corroded contact may be a real failure, so here the lost cells count as failed: {', '.join(lost)}."
    _, *tables = fit_blocks(summarise(data, LIVE_MODELS))
    return [Heading("With lost cells counted as failed"), Remark(why), Remark(answer_of(data).text), *tables]


def stress_section(campaign: Prepared) -> list[Block]:
    """Life against the stress, where that changed during the test. Results hold at the first stress."""
    stress = campaign.record.settings.stress
    if not stress.steps or not campaign.status["failures"]:
        return []
    kind, first = "power", stress.suns or None
    if stress.temperature_c is not None and any(step.temperature_c is not None for step in stress.steps):
        kind, first = "arrhenius", stress.temperature_c + ZERO_C_K
    try:
        data, histories = joined([stressed(campaign.record, kind)], kind)
        law = Law(kind, use=first, histories=histories)
        summary, answer = summarise(data, ["weibull"], law=law), answer_of(data, law=law)
    except InputError as error:
        return section("Life against the stress", [Remark(f"Not estimable: {error}.")])
    summary |= {"stress_unit": "K" if kind == "arrhenius" else None, "answer": answer.as_json()}
    more = Remark("This is for all cells together. The alt command compares the models, and gives life at any stress.")
    return section(
        "Life against the stress", [Remark(answer.text), *stress_plots(summary), more, *fit_blocks(summary)[1:]]
    )
