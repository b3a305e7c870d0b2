"""Second opinions on an accelerated fit: the two-stage line, likelihood-ratio tests and exact intervals."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, chdtri, fdtri

from analysis.errors import InputError
from analysis.estimate import Estimate, RatioTest
from analysis.lifetime.families import Exponential, Lognormal, family_named
from analysis.lifetime.fitting import Fit, fit, jackknife_of, quantities_of
from analysis.lifetime.intervals import calibrated_p_value
from analysis.lifetime.sample import Lifetimes
from analysis.stress.fitting import fit_accelerated, stress_of
from analysis.stress.law import BOLTZMANN_EV_K, MAX_GROUPS, Law, check_kelvin


@dataclass(frozen=True)
class StressLine:
    """log life = intercept + slope/(kT), or intercept − slope·log(stress). The slope is Ea in eV, or the exponent."""

    intercept: float
    slope: float


def two_stage_line(stress: ArrayLike, life: ArrayLike, law: str = "arrhenius") -> StressLine:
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
    return StressLine(float(intercept), float(slope))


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
    return None if shared is None else _ratio_test(apart, shared, len(levels) - 1)


def no_effect(result: Fit) -> RatioTest | None:
    """The fit against the same family with no stress, group or covariate.

    Where cells share substrates, the p-value is no smaller than the jackknife's, and without that there is no test.
    """
    model, pooled = quantities_of(result).model, fit(result.data, result.name).loglik
    if pooled is None or result.loglik is None or model.stress is None:
        return None
    test = _ratio_test(result.loglik, pooled, len(model.stress.names))
    own = len(model.family.parameters)
    if own > 1:
        test = _for_few(test, result.data.failures, model.size - 1)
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


def _ratio_test(fuller: float, simpler: float, degrees: int) -> RatioTest:
    """From the two models' log-likelihoods."""
    statistic = max(2 * (fuller - simpler), 0.0)
    return RatioTest(statistic, degrees, float(chdtrc(degrees, statistic)))


def _for_few(test: RatioTest, failures: float, coefficients: int) -> RatioTest:
    """With the p-value that allows for a shape estimated from so few failures."""
    return replace(test, p_value=calibrated_p_value(test.statistic, test.degrees, failures, coefficients))
