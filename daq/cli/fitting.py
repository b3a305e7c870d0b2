"""What fit and alt share: from arguments to a sample and a law, and from those to the printed result."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from analysis.bayes.priors import GammaPrior
from analysis.errors import InputError, unknown
from analysis.lifetime.fitting import fit
from analysis.lifetime.sample import Lifetimes
from analysis.stress.laws import KINDS, ZERO_C_K, History, Law, fit_accelerated
from analysis.summary import LIVES, Options, compare_groups, posterior_under, summarise
from daq.cli.terminal import result, say
from daq.settings.durations import hours
from daq.tables.headers import HOURS_PER
from daq.tables.hints import Hints
from daq.tables.lifetimes import read_lifetimes
from daq.views.blocks import Block, Json, Remark
from daq.views.fits import fit_blocks
from db.address import Address, is_database

Given = dict[str, Any]  # a command's options, by name


@dataclass(frozen=True)
class Sample:
    source: str
    data: Lifetimes
    notes: list[str] = field(default_factory=list)
    law: Law | None = None
    in_kelvin: bool = False

    def under(self, plan_file: Path | None) -> "Sample":
        if plan_file is None:
            return self
        from daq.settings.study import read_plan

        try:
            return replace(self, data=read_plan(plan_file, self.data))
        except InputError as error:
            raise InputError(f"--plan: {error}") from None


def plain_sample(source: str, which: str | None, hints: Hints, lost_as_failed: bool) -> Sample:
    if not is_database(source):
        read = read_lifetimes(Path(source), hints)
        return Sample(source, read.data, read.notes)
    from daq.record.lifetimes import campaign_lifetimes
    from daq.record.record import opened
    from daq.record.refit import VARYING

    with opened(source, which) as record:
        data = campaign_lifetimes(record, lost_as_failed=lost_as_failed)
        return Sample(record.store.campaign.name, data, [VARYING] if record.settings.stress.steps else [])


def stressed_sample(sources: list[str], names: list[str], hints: Hints, given: Given) -> Sample:
    kind = given["law"]
    if kind not in KINDS:
        raise unknown("law", kind, KINDS)
    steps: list[float] = []
    histories: list[History] = []
    if all(map(is_database, sources)):
        sample, unit, steps, histories = _campaigns(sources, names, kind)
    elif len(sources) == 1:
        read = read_lifetimes(Path(sources[0]), hints, with_stress=kind not in ("group", "step"))
        sample, unit = Sample(sources[0], read.data, read.notes), read.temperature_unit
    else:
        raise InputError("give one table, or any number of campaigns")
    thermal = (
        given["relation"] == "arrhenius"
        if kind == "step"
        else kind == "arrhenius" or (unit and "stress" not in sample.data.covariates)
    )
    unit = (unit or "C") if thermal else None
    times = [_time(text, sample.data.unit) for text in given["change_at"] or ()]
    counts = list(given["change_after"] or ())
    levels = [_stress(text, unit) for text in given["levels"].split(",")] if given["levels"] else []
    use = _stress(given["use"], unit) if given["use"] else None
    times = times or ([] if counts or kind != "step" else steps)
    law = Law(kind, use, times, counts, levels, given["relation"], list(hints.covariate), histories)
    return replace(sample, law=law, in_kelvin=unit is not None)


def show(sample: Sample, given: Given, report: Path | None, as_json: bool) -> None:
    data, law, options = sample.data, sample.law, _options(given, sample.data.unit)
    say(*sample.notes)
    try:
        summary = summarise(data, given["model"] or (), options, law)
    except InputError as error:
        raise InputError(f"{sample.source}: {error}") from None
    if law:
        _add_use(summary, sample, given["hours_per_day"])
    elif len(data.groups) > 1 or data.covariates:
        summary["groups"] = compare_groups(data, options)
    summary["notes"] = sample.notes
    if report:
        from daq.web.report import write_report

        blocks = [*map(Remark, sample.notes), *fit_blocks(summary, thorough=True), *_figures(sample, summary, options)]
        write_report(report, f"Lifetime analysis: {Path(sample.source).name}", blocks)
    result(summary, as_json, lambda: fit_blocks(summary, thorough=True))


def _campaigns(
    sources: list[str], names: list[str], kind: str
) -> tuple[Sample, str | None, list[float], list[History]]:
    from daq.record.record import opened
    from daq.record.stressed import joined, stressed

    found = {}
    for address in map(Address.parse, sources):
        for name in names if names and (address.url or len(sources) == 1) else [None]:
            with opened(address, name) as record:
                found[record.store.campaign.uid] = stressed(record, kind)
    campaigns = list(found.values())
    if kind == "step" and len(campaigns) > 1:
        raise InputError("--law step takes one campaign; --law arrhenius or power joins several, steps and all")
    data, histories = joined(campaigns, kind)
    sample = Sample(", ".join(campaign.name for campaign in campaigns), data)
    return sample, "C" if kind == "arrhenius" else None, campaigns[0].steps, histories


def _time(text: str, unit: str) -> float:
    """A bare number is in the sample's unit."""
    try:
        return float(text)
    except ValueError:
        return hours(text) / HOURS_PER[unit]


def _stress(text: str, unit: str | None) -> float:
    """A temperature becomes kelvin. A bare one is in the table's unit."""
    match = re.fullmatch(r"\s*([-+]?\d*\.?\d+(?:e[-+]?\d+)?)\s*°?\s*([CK]?)\s*", text, re.IGNORECASE)
    if not match or (match[2] and not unit):
        raise InputError(f"{text!r} is no stress; write {'a temperature such as 25C or 298K' if unit else 'a number'}")
    scale = match[2].upper() or unit
    if not match[2] and (float(match[1]) > 250 if scale == "C" else scale == "K" and float(match[1]) < 150):
        raise InputError(f"the temperature {text} is ambiguous; write {text}C or {text}K")
    return float(match[1]) + (ZERO_C_K if scale == "C" else 0.0)


def _options(given: Given, unit: str) -> Options:
    priors = {}
    for text in given["prior"] or ():
        match = re.fullmatch(r"(.+)=(\d*\.?\d+(?:e[-+]?\d+)?),(\d*\.?\d+(?:e[-+]?\d+)?)", text.replace(" ", ""))
        if not match:
            raise InputError(f"--prior {text}: write a parameter and its gamma prior's shape and rate, as in beta=2,4")
        priors[match[1]] = GammaPrior(float(match[2]), float(match[3]))
    return Options(
        [_time(text, unit) for text in given["at"] or ()],
        str(given["intervals"]),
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
    for model in summary["models"]:
        lives = {name: estimate for name, estimate in model.get("intervals", {}).items() if name in LIVES}
        model["years"] = {
            name: {k: v and v * per_year for k, v in estimate.items()} for name, estimate in lives.items()
        }


def _figures(sample: Sample, summary: Json, options: Options) -> list[Block]:
    from daq.figures import lifetimes as plots

    data, law = sample.data, sample.law
    fits = [fit_accelerated(data, m["name"], law) if law else fit(data, m["name"]) for m in summary["models"]]
    found: list[Block] = [*plots.survival_and_hazard(data, fits[:3], observed=not law)]
    found += plots.life_against_stress(summary) if law else plots.probability_plots(data, fits)
    if options.bayes:
        found += plots.posterior_plots(fits[0].name, posterior_under(fits[0], options))
    return found
