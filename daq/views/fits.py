"""Lifetime fits, plain and accelerated."""

from analysis.stress.laws import ZERO_C_K
from daq.views.blocks import Block, Grid, Heading, Json, Remark, bounds, figure_of, with_bounds

LIVES = {"mttf": "MTTF", "median": "median", "b10": "B10", "b5": "B5", "mode": "mode"}
TITLES = {"phc": "PHC", "gkme": "GKME", "weibull": "Weibull", "power-hazard": "power hazard"}
DETAILED = 2


def title(model: Json) -> str:
    return TITLES.get(model["name"]) or model["name"]


def parameters_in_words(params: dict[str, float]) -> str:
    return ", ".join(f"{name} {figure_of(value)}" for name, value in params.items())


def fit_blocks(fit: Json, thorough: bool = False) -> list[Block]:
    """`thorough` adds the rarer summaries of a posterior."""
    unit, estimable = fit["unit"], [model for model in fit["models"] if model["params"]]
    blocks: list[Block] = [
        Heading(f"Lifetime models: {fit['n']:g} cells, {fit['failures']:g} failures"),
        *([Remark(fit["note"], warning=True)] if fit.get("note") else []),
    ]
    if estimable:
        rows = [
            [title(m), parameters_in_words(m["params"])]
            + [f"{m[key]:.2f}" for key in ("loglik", "aic", "bic")]
            + [figure_of(m["mttf"])]
            for m in estimable
        ]
        blocks.append(Grid(["model", "parameters", "log-lik.", "AIC", "BIC", f"MTTF ({unit})"], rows))
    blocks += [Remark(f"{title(m)} has no estimate: {m['reason']}.") for m in fit["models"] if not m["params"]]
    for rank, model in enumerate(fit["models"]):
        if model.get("posterior") or model.get("bootstrap") or (model["params"] and rank < DETAILED):
            blocks += _details(model, fit) + (_more_belief(model, fit) if thorough else [])
    return blocks + _fit_tests(estimable) + _groups(fit.get("groups"))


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
        Heading(title(model) + at_use),
        Grid(list(columns), list(zip(*columns.values(), strict=True))),
    ]
    if sampler := model.get("sampler"):
        mixing = f", R-hat {sampler['r_hat']:.3f}" if sampler["r_hat"] else ""
        blocks.append(
            Remark(f"Posterior: {sampler['method']}, {sampler['effective_draws']:,.0f} effective draws{mixing}.")
        )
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
    return blocks + [Remark(warning, warning=True) for warning in model["warnings"]]


def _fit_tests(models: list[Json]) -> list[Block]:
    tested = [model for model in models if model.get("gof")]
    blocks: list[Block] = [
        Remark(f"No fit test of {title(m)}: {m['gof_reason']}.") for m in models if "gof_reason" in m
    ]
    if tested:
        rows = [[title(m), *(figure_of(test["p_value"], 2) for test in m["gof"].values())] for m in tested]
        blocks += [Heading("Fit tests: p-values"), Grid(["model", *tested[0]["gof"]], rows)]
    return blocks


def _groups(groups: Json | None) -> list[Block]:
    if not groups:
        return []
    if not groups["ratios"]:
        return [Remark(f"The groups cannot be compared yet: {groups['reason']}.")]
    against = f" against {groups['reference']}" if groups["reference"] else ""
    test = f" Likelihood-ratio test of no difference: p = {groups['test']['p_value']:.3g}." if groups["test"] else ""
    return [
        Heading(f"Hazard ratios{against} (PHC)"),
        Grid(
            ["group or covariate", "hazard ratio γ"],
            [[ratio["name"], with_bounds(ratio)] for ratio in groups["ratios"]],
        ),
        Remark(f"A ratio below 1 means longer life.{test}"),
    ]
