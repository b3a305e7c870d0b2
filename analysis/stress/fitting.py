"""Applies a life–stress law to a sample, which gives each row its covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from analysis.arrays import Array
from analysis.errors import InputError
from analysis.lifetime.exposure import StressModel
from analysis.lifetime.families import Lognormal, family_named
from analysis.lifetime.family import Family, RateFamily
from analysis.lifetime.fitting import Fit, fit_with_stress
from analysis.lifetime.sample import Lifetimes, check_sample
from analysis.stress.law import (
    Factors,
    History,
    Law,
    check_kelvin,
    coefficient_name,
    further_factors,
)


@dataclass(frozen=True, eq=False)
class Applied:
    """A law applied to a sample. `params` hold at `reference`, and all other results at `use`.

    `tested` holds the covariates of each tested stress, group or step. `group_z` holds what each group after the
    first adds to them.
    """

    stress: StressModel
    tested: dict[float | str, Array] = field(default_factory=dict)
    reference: float | None = None
    use: float | None = None
    use_z: Array | float = 0.0
    group_z: dict[str, Array] = field(default_factory=dict)


def fit_accelerated(data: Lifetimes, model: str, law: Law) -> Fit:
    """Fit a family and a life–stress law to all stress levels at once, with a common shape.

    Parameters
    ----------
    data : Lifetimes
        With the covariate "temperature_k" in kelvin, "stress", or the groups that the law needs.
    model : str
        A family, named as for `fit`.
    law : Law
        How life depends on stress, and the use condition.

    Returns
    -------
    Fit
        Its lives, survival and hazard hold at the use condition. `params` gains the law's coefficients, such as
        "ea_ev" in eV. PHC has no scale of time, so its coefficient is no activation energy.

    References
    ----------
    Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapters 18 and 19.
    Nelson (1980), IEEE Transactions on Reliability R-29, 103–108, for cumulative exposure under steps.

    Examples
    --------
    >>> from analysis import Law, Lifetimes, fit_accelerated
    >>> kelvin = {"temperature_k": [338.15] * 3 + [358.15] * 3}
    >>> data = Lifetimes.right_censored([900, 1200, 1600, 225, 300, 400], covariates=kelvin)
    >>> round(fit_accelerated(data, "lognormal", Law("arrhenius", use=298.15)).params["ea_ev"], 3)
    0.723
    """
    check_sample(data)
    family = family_named(model)
    applied = apply(law, data, family)
    return fit_with_stress(data, family, applied.stress, applied.use_z)


def apply(law: Law, data: Lifetimes, family: type[Family]) -> Applied:
    if law.kind == "group":
        return _groups(law, data, family)
    applied = _main_stress(law, data, family)
    factors = further_factors(law, data, applied.stress.proportional)
    return _with_factors(applied, factors) if factors.names else applied


def with_use_of(data: Lifetimes, law: Law) -> Law:
    """With the whole sample's use condition written out, so that it holds for any part of the sample too."""
    return replace(law, use=apply(law, data, Lognormal).use, use_at=further_factors(law, data).use)


def _main_stress(law: Law, data: Lifetimes, family: type[Family]) -> Applied:
    if law.kind == "step":
        return _steps(law, data, family)
    if law.histories:
        return _histories(law, law.histories, data.covariates["history"], family)
    values = stress_of(data, law)
    levels = np.unique(values)
    if levels.size < 2:
        what = "ramp rate" if law.kind == "ramp" else "stress level"
        raise InputError(f"with one {what} the {law.kind} law cannot be identified; two or more are needed")
    if law.kind == "ramp":
        return _ramp(law, data, values, family)
    reference = law.use or float(levels[0])
    name = coefficient_name(law.scale, proportional=not family.scalable)
    stress = StressModel.constant((name,), (False,), law.covariate(values, reference)[:, None], not family.scalable)
    tested: dict[float | str, Array] = {level: law.covariate(level, reference)[None] for level in levels.tolist()}
    return Applied(stress, tested, reference, reference)


def stress_of(data: Lifetimes, law: Law) -> Array:
    names = ("temperature_k",) if law.kind == "arrhenius" else ("stress", "temperature_k")
    values = next((data.covariates[name] for name in names if name in data.covariates), None)
    if values is None:
        wanted = {"arrhenius": "a temperature column, such as temp_C", "ramp": "a ramp_rate column"}
        raise InputError(f"the {law.kind} law needs {wanted.get(law.kind, 'a stress column')}")
    if not (values > 0).all():
        raise InputError("stresses must be positive, and temperatures above absolute zero")
    if law.kind == "arrhenius":
        check_kelvin(values)
    return values


def row_stresses(data: Lifetimes, law: Law) -> Array:
    """The stress of each row. A campaign's is the median of what it recorded."""
    if not law.histories:
        return stress_of(data, law)
    return np.array([np.median(history.values) for history in law.histories])[data.covariates["history"].astype(int)]


def _groups(law: Law, data: Lifetimes, family: type[Family]) -> Applied:
    factors = further_factors(law, data, proportional=issubclass(family, RateFamily))
    if not factors.names:
        raise InputError("the group law needs a group column with two or more groups, or a covariate")
    names = factors.names if len(factors.names) > 1 else (factors.names[0].split("[")[0],)
    stress = StressModel.constant(names, factors.ratios, factors.z, issubclass(family, RateFamily))
    return Applied(stress, dict(factors.group_z.items()), group_z=factors.group_z)


def _with_factors(applied: Applied, factors: Factors) -> Applied:
    """Rows that shared a path of stress part ways where their further factors differ."""
    stress, more = applied.stress, len(factors.names)
    kinds, path = np.unique(np.column_stack([stress.path, factors.z]), axis=0, return_inverse=True)
    earlier = kinds[:, 0].astype(int)
    constant = np.repeat(kinds[:, None, 1:], stress.levels.shape[1], axis=1)
    wider = replace(
        stress,
        names=stress.names + factors.names,
        ratios=stress.ratios + factors.ratios,
        levels=np.concatenate([stress.levels[earlier], constant], axis=-1),
        starts=stress.starts[:, earlier],
        path=path.ravel(),
    )
    return replace(
        applied,
        stress=wider,
        tested={level: np.pad(z, (0, more)) for level, z in applied.tested.items()},
        use_z=np.pad(np.broadcast_to(applied.use_z, len(stress.names)), (0, more)),
        group_z={name: np.pad(z, (len(stress.names), 0)) for name, z in factors.group_z.items()},
    )


def _steps(law: Law, data: Lifetimes, family: type[Family]) -> Applied:
    changes, counts = list(law.change_at), tuple(law.change_after)
    if counts:
        if counts[-1] >= data.failures:
            raise InputError(f"a step after failure {counts[-1]} has no failures under it: there are {data.failures}")
        order = np.argsort(data.upper)
        changes = data.upper[order][np.cumsum(data.weight[order]).searchsorted(counts)].tolist()
    starts, path = np.array([0.0, *changes]), np.zeros(data.lower.size)
    if law.levels:
        return _histories(law, [History(starts, np.array(law.levels, dtype=float))], path, family)
    names = ("acceleration", *(f"acceleration_{step}" for step in range(3, starts.size + 1)))
    levels = np.eye(starts.size)[:, 1:]
    stress = StressModel(
        names, (True,) * len(names), levels[None], starts[None, None], path.astype(int), False, 0.0, counts
    )
    return Applied(stress, {f"step {step}": z for step, z in enumerate(levels[1:], 2)})


def _histories(law: Law, histories: Sequence[History], path: Array, family: type[Family]) -> Applied:
    values = np.concatenate([history.values for history in histories])
    if np.ptp(values) == 0:
        raise InputError("with one stress level the law cannot be identified; two or more are needed")
    lowest = float(values.min()) if len(histories) > 1 else float(values[0])
    use = law.use or lowest
    reference = use if family.scalable else lowest
    longest = max(history.starts.size for history in histories)
    # Padding repeats the last segment's start, which makes segments of no length.
    starts = np.array([np.pad(h.starts, (0, longest - h.starts.size), "edge") for h in histories])
    levels = law.covariate(
        np.array([np.pad(h.values, (0, longest - h.values.size), "edge") for h in histories]), reference
    )
    names, steps = (coefficient_name(law.scale, proportional=False),), tuple(law.change_after)
    stress = StressModel(names, (False,), levels[..., None], starts[None], path.astype(int), False, 0.0, steps)
    shown = law.levels or sorted({round(float(f(h.values)), 1) for h in histories for f in (np.median, np.max)})
    tested: dict[float | str, Array] = {level: law.covariate(level, reference)[None] for level in shown}
    return Applied(stress, tested, reference, use, law.covariate(use, reference)[None])


def _ramp(law: Law, data: Lifetimes, rates: Array, family: type[Family]) -> Applied:
    reached = (rates * data.upper)[data.failed]
    typical = float(f"{np.median(reached):.2g}") if reached.size else 1.0
    use = law.use or (1.0 if family.scalable else typical)
    reference = use if family.scalable else typical
    constant = StressModel.constant(("exponent",), (False,), law.covariate(rates, reference)[:, None], False)
    stress = StressModel(constant.names, constant.ratios, constant.levels, constant.starts, constant.path, ramp=1.0)
    extremes = (reached.min(), reached.max()) if reached.size else ()
    tested: dict[float | str, Array] = {float(f"{s:.4g}"): law.covariate(s, reference)[None] for s in extremes}
    return Applied(stress, tested, reference, use, law.covariate(use, reference)[None])
