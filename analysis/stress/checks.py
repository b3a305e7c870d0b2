"""Second opinions on an accelerated fit: the two-stage line, likelihood-ratio tests and exact intervals."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, chdtri, fdtri

from analysis.errors import InputError
from analysis.estimate import Estimate
from analysis.lifetime.families import Exponential, Lognormal, family_named
from analysis.lifetime.fitting import Fit, estimates, fit, jackknife_of, quantities_of
from analysis.lifetime.intervals import calibrated_p_value
from analysis.lifetime.sample import Lifetimes
from analysis.stress.fitting import Applied, apply, fit_accelerated, stress_of
from analysis.stress.law import BOLTZMANN_EV_K, MAX_GROUPS, Law, check_kelvin, further_factors

FAR_FACTOR = 10.0
MOST_LEVELS = 12  # of more, only the mildest and the harshest get an acceleration factor


@dataclass(frozen=True)
class RatioTest:
    """A likelihood-ratio test. A small `p_value` speaks against the simpler model."""

    statistic: float
    degrees: int
    p_value: float

    @classmethod
    def of(cls, fuller: float, simpler: float, degrees: int) -> "RatioTest":
        statistic = max(2 * (fuller - simpler), 0.0)
        return cls(statistic, degrees, float(chdtrc(degrees, statistic)))

    def for_few(self, failures: float, coefficients: int) -> "RatioTest":
        """With the p-value that allows for a shape estimated from so few failures."""
        return replace(self, p_value=calibrated_p_value(self.statistic, self.degrees, failures, coefficients))


@dataclass(frozen=True)
class Line:
    """log life = intercept + slope/(kT), or intercept − slope·log(stress). The slope is Ea in eV, or the exponent."""

    intercept: float
    slope: float


def two_stage_line(stress: ArrayLike, life: ArrayLike, law: str = "arrhenius") -> Line:
    """Least squares through the lives that were fitted at each stress alone.

    Parameters
    ----------
    stress : array_like
        Two or more levels; temperatures in kelvin.
    life : array_like
        The scale or median at each, in any one unit of time.
    law : str
        "arrhenius" or "power".

    Returns
    -------
    Line
        `slope` is the activation energy in eV, or the exponent. `intercept` is that of the natural log of life.

    References
    ----------
    Nelson (1990), Accelerated Testing, chapter 3.

    Examples
    --------
    >>> from analysis import two_stage_line
    >>> round(two_stage_line([1, 2, 4], [1600, 400, 100], "power").slope, 3)
    2.0
    """
    levels, lives = np.asarray(stress, dtype=float), np.asarray(life, dtype=float)
    if levels.shape != lives.shape or np.unique(levels).size < 2 or not (levels.min() > 0 and lives.min() > 0):
        raise InputError("the line needs a positive life at each of two or more positive stresses")
    if Law(law).scale == "arrhenius":
        check_kelvin(levels)
    x = 1 / (BOLTZMANN_EV_K * levels) if Law(law).scale == "arrhenius" else -np.log(levels)
    slope, intercept = np.polyfit(x, np.log(lives), 1)
    return Line(float(intercept), float(slope))


def per_level(data: Lifetimes, model: str, law: Law) -> dict[float, Fit]:
    """The levels that can be fitted on their own."""
    values = stress_of(data, law)
    levels = np.unique(values).tolist()
    fits = {level: fit(data.take(values == level), model) for level in levels} if len(levels) <= MAX_GROUPS else {}
    return {level: result for level, result in fits.items() if result.params}


def characteristic_life(result: Fit) -> float:
    """The family's own scale where it has one, and else its median."""
    params = result.params or {}
    if result.name == Lognormal.name:
        return float(np.exp(params["mu"]))
    return params.get("scale") or result.quantile(0.5)


def common_shape(data: Lifetimes, model: str, law: Law, levels: dict[float, Fit]) -> RatioTest | None:
    """A shape for each level against one for all, with a free scale for each level in both. Not for substrates."""
    if data.clustered or len(levels) < 2 or len(family_named(model).parameters) < 2:
        return None
    values = stress_of(data, law)
    kept = np.isin(values, list(levels))
    shared = fit_accelerated(replace(data.take(kept), group=values[kept].astype(str)), model, Law("group")).loglik
    apart = sum(result.loglik or 0.0 for result in levels.values())
    return None if shared is None else RatioTest.of(apart, shared, len(levels) - 1)


def no_effect(result: Fit) -> RatioTest | None:
    """The fit against the same family with no stress, group or covariate.

    Where cells share substrates, the p-value is no smaller than the jackknife's, and without that there is no test.
    """
    model, pooled = quantities_of(result).model, fit(result.data, result.name).loglik
    if pooled is None or result.loglik is None or model.stress is None:
        return None
    test = RatioTest.of(result.loglik, pooled, len(model.stress.names))
    own = len(model.family.parameters)
    if own > 1:
        test = test.for_few(result.data.failures, model.size - 1)
    if jackknife := jackknife_of(result):
        p_value = jackknife.p_value(quantities_of(result).parameters()[own:])
        return None if p_value is None else replace(test, p_value=max(test.p_value, p_value))
    return test


def chi_square_steps(result: Fit, confidence: float) -> dict[str, Estimate]:
    """For exponential lifetimes under free step factors: chi-square and F intervals.

    They are exact when every step, and the test, ends at a failure count.
    """
    stress, data, params = quantities_of(result).model.stress, result.data, result.params
    if result.name != Exponential.name or not (stress and params) or (data.lower != data.upper)[data.failed].any():
        return {}
    if len(stress.levels) > 1 or data.clustered:  # groups, covariates or substrates act beside the steps
        return {}
    counts = 2 * np.bincount(stress.segment_of(data.lower[None])[0], data.weight * data.failed)
    tails = np.array([(1 - confidence) / 2, (1 + confidence) / 2])
    found = {"scale": Estimate(params["scale"], *(params["scale"] * counts[0] / chdtri(counts[0], tails)).tolist())}
    for name, count in zip(stress.names, counts[1:], strict=False):
        found[name] = Estimate(params[name], *(params[name] * fdtri(count, counts[0], tails)).tolist())
    return found


def stress_details(result: Fit, law: Law, method: str, confidence: float) -> dict[str, Any]:
    if result.params is None:
        return {}
    applied = apply(law, result.data, family_named(result.name))
    shown = list(applied.tested.items())
    shown = shown if len(shown) <= MOST_LEVELS else [shown[0], shown[-1]]
    wanted = [quantities_of(result).acceleration(str(level), z) for level, z in shown]
    factors = estimates(result, wanted, method, confidence) if wanted else []
    found: dict[str, Any] = {"reference": applied.reference, "use": applied.use}
    found["acceleration_factors"] = [{"stress": s, **asdict(f)} for (s, _), f in zip(shown, factors, strict=True)]
    found["warnings"] = _warnings(result, law, applied, [factor.value or np.inf for factor in factors])
    if law.kind != "group" and further_factors(law, result.data).names:
        return found  # the checks below take the cells of one level to be alike
    if test := no_effect(result):
        found["effect_test"] = asdict(test)
    if law.kind == "step" and not law.levels and (exact := chi_square_steps(result, confidence)):
        found["chi_square"] = {name: asdict(estimate) for name, estimate in exact.items()}
    if law.kind in ("arrhenius", "power") and not law.histories:
        levels = per_level(result.data, result.name, law)
        lives = [characteristic_life(level) for level in levels.values()]
        found["levels"] = [
            {"stress": stress, "params": level.params, "life": life, "median": _median(level, confidence)}
            for (stress, level), life in zip(levels.items(), lives, strict=True)
        ]
        found["two_stage"] = asdict(two_stage_line(list(levels), lives, law.kind)) if len(levels) > 1 else None
        shape = common_shape(result.data, result.name, law, levels)
        found["common_shape"] = asdict(shape) if shape else None
        if shape and shape.p_value < 0.05:
            found["warnings"].append("The shape differs between levels, so the mechanism may change with stress.")
    return found


def _median(level: Fit, confidence: float) -> dict[str, Any]:
    return asdict(estimates(level, [quantities_of(level).quantile(0.5)], "calibrated", confidence)[0])


def _warnings(result: Fit, law: Law, applied: Applied, factors: list[float]) -> list[str]:
    if not law.scale or not applied.tested:
        return []
    warnings = []
    z = np.array([(z - applied.use_z)[0] for z in applied.tested.values()])
    outside = z.min() > 0 or z.max() < 0
    if outside and (np.abs(z).min() > np.ptp(z) or min(factors) > FAR_FACTOR):
        warnings.append(
            f"Far extrapolation: life in use is {min(factors):.3g} times that at the mildest tested stress. "
            "The intervals assume that the law and the mechanism hold all the way."
        )
    elif result.quantile(0.5) > FAR_FACTOR * result.data.lower.max():
        warnings.append("Far extrapolation: the median life in use exceeds ten times the length of the test.")
    if (result.params or {})[applied.stress.names[0]] < 0:
        warnings.append("Life grows with stress in these data. Check the stress column.")
    if applied.stress.proportional:
        warnings.append("Its straight line in log λ is no law of life, since it has no scale. Go by the answer.")
    return warnings
