"""What fit and alt share: from a sample and the options to the printed result."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from analysis.answer.of import answer_of
from analysis.answer.result import Answer
from analysis.bayes.priors import GammaPrior
from analysis.errors import InputError
from analysis.stress.fitting import with_use_of
from analysis.stress.law import MAX_GROUPS, Law
from analysis.summary import LIVES, Analysis, Options, analyse, compare_groups
from daq.cli.lifetime_sources import Sample
from daq.cli.stress_options import NUMBER, named_covariates, time_of
from daq.cli.terminal import result, say
from daq.report.blocks import Block, Json, Remark
from daq.report.text.answer import answer_blocks
from daq.report.text.fits import fit_blocks
from daq.report.text.samples import parts_of
from daq.tables.text.headers import HOURS_PER

Given = dict[str, Any]  # a command's options, by name


def show(sample: Sample, given: Given, unused: list[str]) -> None:
    """`unused` are the notes on options that had nothing to act on."""
    data, law, options = sample.data, sample.law, _options(given, sample.data.unit)
    notes = [*sample.notes, *unused]
    if options.confidence != 0.95:
        notes.append("The answer is always at 95 %; --confidence sets the intervals of the single models.")
    say(*notes)
    try:
        analysis = analyse(data, given["model"] or (), options, law)
        answer = _answer(sample, given)
    except InputError as error:
        raise InputError(f"{sample.source}: {error}") from None
    answer = replace(answer, notes=(*answer.notes, *sample.cautions))
    summary: Json = {"answer": answer.as_json()} | analysis.summary | {"notes": notes}
    if law:
        _add_use(summary, sample, given["hours_per_day"])
    elif len(data.groups) > 1 or data.covariates:
        summary["groups"] = compare_groups(data, options)
    alone = _each_group(sample, answer, given["model"] or (), options)
    if alone:
        summary["by_group"] = [{"name": name} | each.summary for name, each in alone.items()]
    for part in summary["by_group"] if law and alone else ():
        _add_use(part, sample, given["hours_per_day"])
    words, tables = answer_blocks(summary["answer"]), fit_blocks(summary, thorough=True)
    figures = _figures(sample, summary, alone or {"": analysis}) if given["report"] or given["figures"] else []
    if given["report"]:
        from daq.report.pages.report import write_report

        title = f"Lifetime analysis: {Path(sample.source).name}"
        write_report(Path(given["report"]), title, [*words, *figures, *tables, *map(Remark, notes)])
    if given["figures"]:
        from daq.report.figures.files import write_figures

        say(*write_figures(Path(given["figures"]), figures)[1])
    result(summary, given["as_json"], lambda: [*words, *tables])


def _each_group(sample: Sample, answer: Answer, models: Sequence[str], options: Options) -> dict[str, Analysis]:
    """Under a law, groups are fitted one by one only where the answer gives each its own slope."""
    data, law = sample.data, sample.law
    if not 1 < len(data.groups) <= MAX_GROUPS:
        return {}
    if law:
        if len({(group.ea_ev, group.exponent) for group in answer.groups} - {(None, None)}) < 2:
            return {}
        law = replace(with_use_of(data, law), by_group=False)
    try:
        return {part.groups[0]: analyse(part, models, options, law) for part in parts_of(data)}
    except InputError:  # a group was tested at one stress, or a prior is for a parameter of the joint model
        return {}


def _answer(sample: Sample, given: Given) -> Answer:
    if sample.answer:
        return sample.answer
    covariates = named_covariates(sample.data, given["covariate"] or ())
    law = sample.law or (Law("group", covariates=covariates) if covariates else None)
    answer = answer_of(sample.data, law=law, under_way=sample.under_way)
    return replace(answer, life="life")  # a table does not say what its cells failed by


def _options(given: Given, unit: str) -> Options:
    priors = {}
    for text in given["prior"] or ():
        match = re.fullmatch(rf"(.+)=({NUMBER}),({NUMBER})", text.replace(" ", ""))
        if not match:
            raise InputError(f"--prior {text}: write a parameter and its gamma prior's shape and rate, as in beta=2,4")
        priors[match[1]] = GammaPrior(float(match[2]), float(match[3]))
    return Options(
        [time_of(text, unit) for text in given["at"] or ()],
        given["intervals"] and str(given["intervals"]),
        given["confidence"],
        given["bayes"] or bool(priors),
        priors,
        given["entropy_c"],
        given["bootstrap"],
        given["gof_runs"] if given["gof"] else 0,
        given["seed"],
    )


def _add_use(summary: Json, sample: Sample, hours_per_day: float | None) -> None:
    summary |= {"stress_unit": "K" if sample.in_kelvin else None, "hours_per_day": hours_per_day}
    if not hours_per_day:
        return
    per_year = HOURS_PER[sample.data.unit] / (365 * hours_per_day)

    def in_years(estimate: Json) -> Json:
        return {key: value and value * per_year for key, value in estimate.items()}

    for model in summary["models"]:
        model["years"] = {name: in_years(each) for name, each in model.get("intervals", {}).items() if name in LIVES}
    for group in summary["answer"]["groups"] if "answer" in summary else ():
        group["median_years"] = in_years(group["median"])


def _figures(sample: Sample, summary: Json, by_group: dict[str, Analysis]) -> list[Block]:
    """A sample that is not fitted by group has one analysis, without a name."""
    from daq.report.figures import lifetimes as plots

    fits = [each for analysis in by_group.values() for each in analysis.fits]
    found: list[Block] = []
    if sample.law:
        several = len(summary["answer"]["groups"]) > 1
        found += (
            plots.group_stress_figures(summary, sample.data, sample.law, by_group)
            if several
            else plots.stress_figures(summary, fits)
        )
    else:
        found += plots.lifetime_figures(sample.data, fits, summary["answer"])
    for group, analysis in by_group.items():
        # PHC is the paper's model, so its draws are shown beside those of the best one.
        for name in dict.fromkeys([analysis.fits[0].name, "phc"]):
            if name in analysis.posteriors:
                found += plots.posterior_plots(f"{group} {name}".strip(), analysis.posteriors[name])
    return found
