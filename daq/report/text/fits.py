"""Lifetime fits, plain and accelerated."""

from collections import defaultdict

from analysis.stress.law import ZERO_C_K
from daq.report.blocks import Block, Details, Grid, Heading, Json, Remark, bounds, figure_of, with_bounds
from daq.report.looks import look_at

LIVES = {"mttf": "MTTF", "median": "median", "b10": "B10", "b5": "B5", "mode": "mode"}
TITLES = {"phc": "PHC", "gkme": "GKME", "weibull": "Weibull", "power-hazard": "power hazard"}
DETAILED = 2  # so many of the best models get a table of their own
FEW_MODELS = 3
BAREST_FAILURES = 2  # Student's t then has one degree of freedom, and is 12.7
CAUTIOUS = (
    "One or two failures barely fix a shape, so calibrated limits reach very far, even to where counting rules the "
    "median out. Go by the answer; --intervals profile gives the uncalibrated ones."
)


def title(model: Json) -> str:
    return TITLES.get(model["name"]) or model["name"]


def parameters_in_words(params: dict[str, float]) -> str:
    return ", ".join(f"{name} {figure_of(value)}" for name, value in params.items())


def phc_in_brief(fit: Json) -> str:
    model = next(model for model in fit["models"] if model["name"] == "phc")
    if not model["params"]:
        return f"PHC: {model['reason']}."
    pooled = ", all groups pooled" if fit.get("groups") else ""
    median = f"{with_bounds(model['intervals']['median'])} {fit['unit']}"
    return f"PHC{pooled}: {parameters_in_words(model['params'])}; median {median}."


def fit_blocks(fit: Json, thorough: bool = False) -> list[Block]:
    """One table of the models, and whatever was asked for beyond it. `thorough` adds the rarer summaries."""
    by_group, answer = fit.get("by_group"), fit.get("answer", {})
    extrapolated = sum(group.get("extrapolated", 0) for group in answer.get("groups", ()))
    # A test that the answer withholds must not come back among the details.
    withheld = extrapolated and any(each["p_value"] is None for each in answer["comparisons"])
    groups = [] if withheld else _groups(fit.get("groups"))
    fit = fit | {"extrapolated": extrapolated}
    if not by_group:
        return [*_models(fit, [fit], thorough), *groups]
    whole = fit | {"name": "all groups"} if "law" in fit else fit  # so that its warnings say whose they are
    pooled = _models(fit | {"by_group": None, "note": None}, [whole], thorough)
    return [*_models(fit, by_group, thorough), *groups, Details(pooled)]


def _models(fit: Json, parts: list[Json], thorough: bool) -> list[Block]:
    """`parts` are the summaries of the groups, each with its name, or else that of the whole sample."""
    pooled = fit.get("groups") and fit["groups"]["reference"]
    scope = ", by group" if fit.get("by_group") else ", all groups pooled" if pooled else ""
    if not scope and fit.get("scale") and len(fit.get("answer", {}).get("groups", ())) > 1:
        scope = ", one slope for all groups"
    failures = f"{fit['failures']:g} failures"
    if fit["extrapolated"]:
        failures = f"{fit['failures']:g} lifetimes of which {fit['extrapolated']} extrapolated"
    blocks: list[Block] = [
        Heading(f"Lifetime models: {fit['n']:g} cells, {failures}{scope}"),
        *([Remark(fit["note"], warning=True)] if fit.get("note") else []),
        _model_grid(parts),
        *(remark for part in parts for remark in _without_estimate(part)),
        *([Remark(CAUTIOUS)] if any(map(_has_cautious_limits, parts)) else []),
    ]
    for part in parts:
        for rank, model in enumerate(part["models"]):
            if model.get("posterior") or model.get("bootstrap") or (model["params"] and rank < DETAILED):
                own = _details(model, part)
                blocks += own if _was_asked_for(model, rank, part) else [Details(own)]
                blocks.append(Details(_more_belief(model, part) if thorough else []))
        blocks += [*(_at_times(part) if thorough else []), *_fit_tests(part)]
    return blocks


def _has_cautious_limits(fit: Json) -> bool:
    fitted = any(len(model["params"] or ()) > 1 for model in fit["models"])
    return fitted and fit.get("interval_method") == "calibrated" and fit["failures"] <= BAREST_FAILURES < fit["n"]


def _was_asked_for(model: Json, rank: int, fit: Json) -> bool:
    """What an option adds is no detail. Of many models, the best and PHC stand for the rest."""
    added = "posterior" in model or "bootstrap" in model
    return added and (rank == 0 or model["name"] == "phc" or len(fit["models"]) <= FEW_MODELS)


def _model_grid(parts: list[Json]) -> Grid:
    rows, colours, grouped = [], [], len(parts) > 1
    for place, part in enumerate(parts):
        for model in (model for model in part["models"] if model["params"]):
            criteria = [f"{model[key]:.2f}" for key in ("loglik", "aic", "bic")]
            lives = [with_bounds(model["intervals"]["median"]), figure_of(model["mttf"])]
            group = [part["name"]] if grouped else []
            rows.append([*group, title(model), parameters_in_words(model["params"]), *criteria, *lives])
            colours.append(part.get("colour") or look_at(place).colour)
    unit, level = parts[0]["unit"], f"{100 * parts[0]['confidence']:g} %"
    header = ["model", "parameters", "log-lik.", "AIC", "BIC", f"median ({unit}), {level}", f"MTTF ({unit})"]
    return Grid(["group", *header], rows, colours) if grouped else Grid(header, rows)


def _without_estimate(fit: Json) -> list[Block]:
    by_reason = defaultdict(list)
    for model in fit["models"]:
        if not model["params"]:
            by_reason[model["reason"]].append(title(model))
    return [Remark(f"No estimate{_whose(fit)} under {', '.join(names)}: {why}.") for why, names in by_reason.items()]


def _whose(fit: Json) -> str:
    return f" of {fit['name']}" if "name" in fit else ""


def _at_times(fit: Json) -> list[Block]:
    rows = [
        [
            title(model),
            f"{at['time']:g}",
            *(with_bounds(model["intervals"][f"{name}({at['time']:g})"]) for name in ("survival", "hazard")),
        ]
        for model in fit["models"]
        for at in model.get("at", ())
    ]
    header = ["model", f"at ({fit['unit']})", "survival", f"hazard (1/{fit['unit']})"]
    return [Heading(f"Survival and hazard{_whose(fit)}"), Grid(header, rows)] if rows else []


def _details(model: Json, fit: Json) -> list[Block]:
    intervals, belief, resampled = model.get("intervals", {}), model.get("posterior"), model.get("bootstrap")
    level, names = f"{100 * fit['confidence']:g} %", list(intervals or belief or {})
    columns = {"quantity": [_label(name, fit["unit"]) for name in names]}
    if intervals:
        columns["estimate"] = [figure_of(intervals[name]["value"]) for name in names]
        columns[f"{level} {fit['interval_method']}"] = [bounds(intervals[name]) for name in names]
    if belief:
        columns["posterior mean"] = [figure_of(belief.get(name, {}).get("mean")) for name in names]
        columns["credible"] = [bounds(belief.get(name, {})) for name in names]
    if resampled:
        for kind in ("percentile", "studentised"):
            columns[kind] = [bounds(resampled[kind].get(name, {})) for name in names]
    at_use = f" at {_stress(model['use'], fit)}" if model.get("use") else ""
    blocks: list[Block] = [
        Heading(title(model) + _whose(fit) + at_use),
        Grid(list(columns), list(zip(*columns.values(), strict=True))),
    ]
    if sampler := model.get("sampler"):
        mixing = f", R-hat {sampler['r_hat']:.3f}" if sampler["r_hat"] else ""
        blocks.append(
            Remark(f"Posterior: {sampler['method']}, {sampler['effective_draws']:,.0f} effective draws{mixing}.")
        )
        # Fits that were stored in format 0001 have no such key.
        if warning := sampler.get("warning"):
            blocks.append(Remark(f"{title(model)}{_whose(fit)}: {warning}", warning=True))
    if resampled:
        blocks.append(Remark(f"Bootstrap: {resampled['usable']} of {resampled['runs']} runs of {resampled['design']}."))
    for key in ("posterior", "bootstrap"):
        blocks += [Remark(f"No {key}: {model[f'{key}_reason']}.")] if f"{key}_reason" in model else []
    return blocks + (_under_stress(model, fit) if "law" in fit and model["params"] else [])


def _more_belief(model: Json, fit: Json) -> list[Block]:
    rows = [
        [_label(name, fit["unit"]), figure_of(each["entropy"]), bounds(each, "hpd_lower", "hpd_upper")]
        for name, each in (model.get("posterior") or {}).items()
    ]
    return [Grid(["posterior of", "under entropy loss", "highest density"], rows)] if rows else []


def _label(name: str, unit: str) -> str:
    return f"{LIVES[name]} ({unit})" if name in LIVES else f"{name} (1/{unit})" if name.startswith("hazard(") else name


def _stress(level: float | str, fit: Json) -> str:
    if isinstance(level, str):
        return level
    return f"{level - ZERO_C_K:.4g} °C" if fit.get("stress_unit") == "K" else f"stress {level:.4g}"


def _under_stress(model: Json, fit: Json) -> list[Block]:
    blocks: list[Block] = []
    if model["reference"] != model["use"]:
        blocks.append(Remark(f"The parameters hold at {_stress(model['reference'], fit)}."))
    if years := model.get("years"):
        rows = [[LIVES[name], with_bounds(estimate)] for name, estimate in years.items()]
        blocks.append(Grid(["life", f"years at {fit['hours_per_day']:g} h a day"], rows))
    if factors := model["acceleration_factors"]:
        blocks.append(
            Grid(["tested", "acceleration factor"], [[_stress(f["stress"], fit), with_bounds(f)] for f in factors])
        )
    if exact := model.get("chi_square"):
        blocks.append(Grid(["quantity", "chi-square interval"], [[name, with_bounds(e)] for name, e in exact.items()]))
    if line := model.get("two_stage"):
        blocks.append(
            Remark(f"The two-stage line through the levels' own scales has the slope {figure_of(line['slope'])}.")
        )
    for key, what in (("effect_test", "no effect of the stress"), ("common_shape", "a common shape")):
        blocks += (
            [Remark(f"Likelihood-ratio test of {what}: p = {model[key]['p_value']:.3g}.")] if model.get(key) else []
        )
    return blocks + [Remark(f"{title(model)}{_whose(fit)}: {warning}", warning=True) for warning in model["warnings"]]


def _fit_tests(fit: Json) -> list[Block]:
    models = [model for model in fit["models"] if model["params"]]
    tested = [model for model in models if model.get("gof")]
    blocks: list[Block] = [
        Remark(f"No fit test of {title(m)}: {m['gof_reason']}.") for m in models if "gof_reason" in m
    ]
    if tested:
        rows = [[title(m), *(figure_of(test["p_value"], 2) for test in m["gof"].values())] for m in tested]
        blocks += [Heading(f"Fit tests{_whose(fit)}: p-values"), Grid(["model", *tested[0]["gof"]], rows)]
    return blocks


def _groups(groups: Json | None) -> list[Block]:
    """The answer compares the groups already, so this is a detail unless there are covariates."""
    if not groups:
        return []
    blocks: list[Block] = []
    if groups["ratios"]:
        against = f" against {groups['reference']}" if groups["reference"] else ""
        test = (
            f" Likelihood-ratio test of no difference: p = {groups['test']['p_value']:.3g}." if groups["test"] else ""
        )
        rows = [[ratio["name"], with_bounds(ratio)] for ratio in groups["ratios"]]
        blocks += [
            Heading(f"Hazard ratios{against} (PHC)"),
            Grid(["group or covariate", "hazard ratio γ"], rows),
            Remark(f"A ratio below 1 means longer life.{test}"),
        ]
    else:
        blocks.append(Remark(f"No hazard ratios under PHC: {groups['reason']}."))
    # Fits that were stored in format 0001 have no such key.
    log_rank = groups.get("log_rank")
    if log_rank:
        blocks.append(Remark(f"Log-rank test that the groups are alike: p = {log_rank['p_value']:.2g}."))
    only_groups = log_rank and len(groups["ratios"] or ()) <= log_rank["degrees"]
    return [Details(blocks)] if only_groups else blocks
