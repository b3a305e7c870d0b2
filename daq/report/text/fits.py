"""Lifetime fits, plain and accelerated."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from analysis.answer.result import Answer
from analysis.models import Fits, HazardRatios, ModelFit, UnderStress
from analysis.result import Result
from analysis.stress.law import ZERO_C_K
from daq.report.blocks import Block, Details, Grid, Heading, Remark, bounds, figure_of, span, with_bounds
from daq.report.groups import looks_by_group
from daq.report.looks import Look, look_at
from daq.report.text.answer import estimate_in_words
from daq.report.text.cells import decay_blocks

LIVES = {"mttf": "MTTF", "median": "median", "b10": "B10", "b5": "B5", "mode": "mode"}
TITLES = {"phc": "PHC", "gkme": "GKME", "weibull": "Weibull", "power-hazard": "power hazard"}
DETAILED = 2  # so many of the best models get a table of their own
FEW_MODELS = 3
BAREST_FAILURES = 2  # Student's t then has one degree of freedom, and is 12.7
CAUTIOUS = (
    "One or two failures barely fix a shape, so calibrated limits reach very far, even to where counting rules the "
    "median out. Go by the answer; --intervals profile gives the uncalibrated ones."
)


def title(model: ModelFit) -> str:
    return TITLES.get(model.name) or model.name


def parameters_in_words(params: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {figure_of(value)}" for name, value in params.items())


def phc_in_brief(fits: Fits) -> str:
    """A line for each group: recipes that differ are never pooled."""
    return "\n".join(
        _phc_line(own, f" of {name}" if name else "") for name, own in (fits.by_group or {"": fits}).items()
    )


def _phc_line(fits: Fits, whose: str) -> str:
    model = fits.model("phc")
    if not (model and model.params):
        return f"PHC{whose}: {model.reason if model else 'not fitted'}."
    pooled = ", all groups pooled" if fits.groups else ""
    median = f"{with_bounds(model.intervals['median'])} {fits.unit}"
    parameters = ", ".join(f"{name} {with_bounds(model.intervals[name])}" for name in model.params)
    return f"PHC{whose}{pooled}: {parameters}; median {median}."


def result_tables(result: Result) -> list[Block]:
    """What follows the answer in `t80`, `fit` and `alt`."""
    if result.paths:
        return _batch_blocks(result)
    if result.fits:
        return fit_blocks(result.fits, result.answer, looks_by_group(result), thorough=True)
    return decay_blocks(result)


def fit_blocks(
    fits: Fits, answer: Answer | None = None, looks: Mapping[str, Look] | None = None, thorough: bool = False
) -> list[Block]:
    """One table of the models, and whatever was asked for beyond it. `thorough` adds the rarer summaries."""
    answer = answer or Answer(())
    extrapolated = sum(group.extrapolated for group in answer.groups)
    failures = f"lifetimes of which {extrapolated} extrapolated" if extrapolated else "failures"
    heading = f"Lifetime models: {fits.n:g} cells, {fits.failures:g} {failures}"
    if fits.groups and fits.groups.reference:
        scope = ", all groups pooled"
    else:
        scope = ", one slope for all groups" if fits.scale and len(answer.groups) > 1 else ""
    # No test may rest on extrapolated lifetimes.
    is_withheld = extrapolated and answer.comparisons
    ratios = _hazard_ratios(fits.groups) if fits.groups and not is_withheld else []
    note = [Remark(fits.note, warning=True)] if fits.note else []
    if not fits.by_group:
        return [Heading(heading + scope), *note, *_models({"": fits}, {}, thorough), *ratios]
    # Under a law, the warnings of the pooled model must say whose they are.
    pooled = _models({"all groups" if fits.law else "": replace(fits, by_group={})}, {}, thorough)
    by_group = _models(fits.by_group, looks or {}, thorough)
    return [Heading(f"{heading}, by group"), *note, *by_group, *ratios, Details([Heading(heading + scope), *pooled])]


def phc_blocks(fits: Fits, looks: Mapping[str, Look]) -> list[Block]:
    """For a report of several groups: their models in one table, each one's PHC in full, and nothing pooled."""
    parts = fits.by_group
    blocks: list[Block] = [Heading("Lifetime models of each group"), _model_grid(parts, looks)]
    blocks += [Remark(fits.note, warning=True)] if fits.note else []
    blocks += [Remark(CAUTIOUS)] if any(map(_has_cautious_limits, parts.values())) else []
    for name, own in parts.items():
        blocks += _without_estimate(own, f" of {name}")
        if (model := own.model("phc")) and model.params:
            blocks += _details(model, own, f" of {name}")
    return blocks + (_hazard_ratios(fits.groups) if fits.groups else [])


def stress_in_words(level: float | str, in_kelvin: bool) -> str:
    if isinstance(level, str):
        return level
    return f"{level - ZERO_C_K:.4g} °C" if in_kelvin else f"stress {level:.4g}"


def _models(parts: Mapping[str, Fits], looks: Mapping[str, Look], thorough: bool) -> list[Block]:
    """`parts` are the groups' fits by name, or that of the whole sample under no name."""
    whose = {name: f" of {name}" if name else "" for name in parts}
    blocks: list[Block] = [
        _model_grid(parts, looks),
        *(remark for name, fits in parts.items() for remark in _without_estimate(fits, whose[name])),
        *([Remark(CAUTIOUS)] if any(map(_has_cautious_limits, parts.values())) else []),
    ]
    for name, fits in parts.items():
        for rank, model in enumerate(fits.models):
            if model.posterior or model.bootstrap or (model.params and (rank < DETAILED or model.name == "phc")):
                own = _details(model, fits, whose[name])
                blocks += own if _was_asked_for(model, rank, fits) else [Details(own)]
                blocks.append(Details(_more_belief(model, fits) if thorough else []))
        blocks += [*(_at_times(fits, whose[name]) if thorough else []), *_fit_tests(fits, whose[name])]
    return blocks


def _has_cautious_limits(fits: Fits) -> bool:
    fitted = any(len(model.params or ()) > 1 for model in fits.models)
    return fitted and fits.interval_method == "calibrated" and fits.failures <= BAREST_FAILURES < fits.n


def _was_asked_for(model: ModelFit, rank: int, fits: Fits) -> bool:
    """What an option adds is no detail. Of many models, the best and PHC stand for the rest."""
    added = any([model.posterior, model.posterior_reason, model.bootstrap, model.bootstrap_reason])
    return added and (rank == 0 or model.name == "phc" or len(fits.models) <= FEW_MODELS)


def _model_grid(parts: Mapping[str, Fits], looks: Mapping[str, Look]) -> Grid:
    rows, colours, grouped = [], [], len(parts) > 1
    for place, (name, fits) in enumerate(parts.items()):
        for model in fits.models:
            if not model.params:
                continue
            criteria = [f"{value:.2f}" for value in (model.loglik, model.aic, model.bic)]
            lives = [with_bounds(model.intervals["median"]), figure_of(model.life("mttf"))]
            group = [name] if grouped else []
            rows.append([*group, title(model), parameters_in_words(model.params), *criteria, *lives])
            colours.append(looks.get(name, look_at(place)).colour)
    first = next(iter(parts.values()))
    unit, level = first.unit, f"{100 * first.confidence:g} %"
    header = ["model", "parameters", "log-lik.", "AIC", "BIC", f"median ({unit}), {level}", f"MTTF ({unit})"]
    return Grid(["group", *header], rows, colours) if grouped else Grid(header, rows)


def _without_estimate(fits: Fits, whose: str) -> list[Block]:
    by_reason = defaultdict(list)
    for model in fits.models:
        if not model.params:
            by_reason[model.reason].append(title(model))
    return [Remark(f"No estimate{whose} under {', '.join(names)}: {why}.") for why, names in by_reason.items()]


def _at_times(fits: Fits, whose: str) -> list[Block]:
    rows = [
        [
            title(model),
            f"{time:g}",
            *(with_bounds(model.intervals[f"{name}({time:g})"]) for name in ("survival", "hazard")),
        ]
        for model in fits.models
        for time in model.at
    ]
    header = ["model", f"at ({fits.unit})", "survival", f"hazard (1/{fits.unit})"]
    return [Heading(f"Survival and hazard{whose}"), Grid(header, rows)] if rows else []


def _details(model: ModelFit, fits: Fits, whose: str) -> list[Block]:
    intervals, belief, resampled = model.intervals, model.posterior, model.bootstrap
    level, names = f"{100 * fits.confidence:g} %", list(intervals or belief or {})
    columns = {"quantity": [_label(name, fits.unit) for name in names]}
    if intervals:
        columns["estimate"] = [figure_of(intervals[name].value) for name in names]
        columns[f"{level} {fits.interval_method}"] = [bounds(intervals[name]) for name in names]
    if belief:
        columns["posterior mean"] = [figure_of(belief[name].mean if name in belief else None) for name in names]
        columns["credible"] = [bounds(belief.get(name)) for name in names]
    if resampled:
        columns["percentile"] = [bounds(resampled.percentile.get(name)) for name in names]
        columns["studentised"] = [bounds(resampled.studentised.get(name)) for name in names]
    use = model.stress.use if model.stress else None
    at_use = f" at {stress_in_words(use, fits.stress_unit == 'K')}" if use else ""
    blocks: list[Block] = [
        Heading(title(model) + whose + at_use),
        Grid(list(columns), list(zip(*columns.values(), strict=True))),
    ]
    if sampler := model.sampler:
        mixing = f", R-hat {sampler.r_hat:.3f}" if sampler.r_hat else ""
        blocks.append(Remark(f"Posterior: {sampler.method}, {sampler.effective_draws:,.0f} effective draws{mixing}."))
        if sampler.warning:
            blocks.append(Remark(f"{title(model)}{whose}: {sampler.warning}", warning=True))
    if resampled:
        blocks.append(Remark(f"Bootstrap: {resampled.usable} of {resampled.runs} runs of {resampled.design}."))
    reasons = {"posterior": model.posterior_reason, "bootstrap": model.bootstrap_reason}
    blocks += [Remark(f"No {what}: {reason}.") for what, reason in reasons.items() if reason]
    if model.stress:
        blocks += _under_stress(model, model.stress, fits)
        blocks += [Remark(f"{title(model)}{whose}: {warning}", warning=True) for warning in model.stress.warnings]
    return blocks


def _more_belief(model: ModelFit, fits: Fits) -> list[Block]:
    rows = [
        [_label(name, fits.unit), figure_of(each.entropy), span(each.hpd_lower, each.hpd_upper)]
        for name, each in (model.posterior or {}).items()
    ]
    return [Grid(["posterior of", "under entropy loss", "highest density"], rows)] if rows else []


def _label(name: str, unit: str) -> str:
    return f"{LIVES[name]} ({unit})" if name in LIVES else f"{name} (1/{unit})" if name.startswith("hazard(") else name


def _under_stress(model: ModelFit, stress: UnderStress, fits: Fits) -> list[Block]:
    in_kelvin = fits.stress_unit == "K"
    blocks: list[Block] = []
    if stress.reference is not None and stress.reference != stress.use:
        blocks.append(Remark(f"The parameters hold at {stress_in_words(stress.reference, in_kelvin)}."))
    if model.years:
        rows = [[LIVES[name], with_bounds(estimate)] for name, estimate in model.years.items()]
        blocks.append(Grid(["life", f"years at {fits.hours_per_day:g} h a day"], rows))
    if factors := stress.acceleration_factors:
        rows = [[stress_in_words(level, in_kelvin), with_bounds(factor)] for level, factor in factors.items()]
        blocks.append(Grid(["tested", "acceleration factor"], rows))
    if stress.chi_square:
        rows = [[name, with_bounds(estimate)] for name, estimate in stress.chi_square.items()]
        blocks.append(Grid(["quantity", "chi-square interval"], rows))
    if stress.two_stage:
        slope = figure_of(stress.two_stage.slope)
        blocks.append(Remark(f"The two-stage line through the levels' own scales has the slope {slope}."))
    for what, test in (("no effect of the stress", stress.effect_test), ("a common shape", stress.common_shape)):
        if test:
            blocks.append(Remark(f"Likelihood-ratio test of {what}: p = {test.p_value:.3g}."))
    return blocks


def _fit_tests(fits: Fits, whose: str) -> list[Block]:
    blocks: list[Block] = [Remark(f"No fit test of {title(m)}: {m.gof_reason}.") for m in fits.models if m.gof_reason]
    if tested := {title(model): model.gof for model in fits.models if model.gof}:
        rows = [[name, *(figure_of(test.p_value, 2) for test in tests.values())] for name, tests in tested.items()]
        blocks += [Heading(f"Fit tests{whose}: p-values"), Grid(["model", *next(iter(tested.values()))], rows)]
    return blocks


def _hazard_ratios(groups: HazardRatios) -> list[Block]:
    """The answer compares the groups already, so this is a detail unless there are covariates."""
    blocks: list[Block] = []
    if groups.ratios:
        against = f" against {groups.reference}" if groups.reference else ""
        rows = [[name, with_bounds(ratio)] for name, ratio in groups.ratios.items()]
        blocks += [
            Heading(f"Hazard ratios{against} (PHC)"),
            Grid(["group or covariate", "hazard ratio γ"], rows),
            Remark(f"A ratio below 1 means longer life.{_tests_of(groups)}"),
        ]
    else:
        blocks.append(Remark(f"No hazard ratios under PHC: {groups.reason}."))
    if groups.log_rank:
        blocks.append(Remark(f"Log-rank test that the groups are alike: p = {groups.log_rank.p_value:.2g}."))
    only_groups = groups.log_rank and len(groups.ratios or ()) <= groups.log_rank.degrees
    return [Details(blocks)] if only_groups else blocks


def _tests_of(groups: HazardRatios) -> str:
    """First the test that goes with the intervals, and then any more cautious one."""
    own, other = groups.own_test, groups.test if groups.test_model != groups.model or not groups.own_test else None
    found = f" Likelihood-ratio test of no difference under PHC: p = {own.p_value:.3g}." if own else ""
    if other:
        family = TITLES.get(groups.test_model or "", groups.test_model) or "PHC"
        found += f" Under the {family} model, which the data allow too, the likelihood-ratio test gives p = "
        found += f"{other.p_value:.3g}; the larger of the two is the safer."
    return found


def _batch_blocks(result: Result) -> list[Block]:
    """The cells of each group under each stress, in an accelerated test from paths."""
    in_kelvin = bool(result.options.law and result.options.law.kind == "arrhenius")
    rows = [
        [
            batch.group or "all",
            stress_in_words(batch.stress, in_kelvin),
            str(batch.n),
            str(batch.failures),
            estimate_in_words(batch.median),
            figure_of(batch.fitted_h),
        ]
        for batch in (result.paths.batches if result.paths else ())
    ]
    return [Grid(["group", "tested at", "cells", "failed", "median life (h), 95 %", "by the law (h)"], rows)]
