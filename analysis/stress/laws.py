"""Life–stress laws, and the covariates that they give a sample."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from analysis.arrays import Array
from analysis.errors import InputError, unknown
from analysis.lifetime.exposure import Stress
from analysis.lifetime.families import family_named
from analysis.lifetime.family import Family, RateFamily
from analysis.lifetime.fitting import Fit, fit_with_stress
from analysis.lifetime.sample import Lifetimes

BOLTZMANN_EV_K = 8.617333262e-5
ZERO_C_K = 273.15
KINDS = ("arrhenius", "power", "group", "step", "ramp")
MAX_GROUPS = 24


@dataclass(frozen=True, eq=False)
class History:
    """A stress that holds `values[j]` from `starts[j]` on."""

    starts: Array
    values: Array


@dataclass(frozen=True)
class Law:
    """Temperatures are in kelvin. A sample carries its stress in the covariate "temperature_k" or "stress".

    - "arrhenius", "power": life ∝ exp(Ea/kT) or stress^−exponent. `use` is where results are wanted.
    - "group": a factor for each group after the first, and one per unit of each of `covariates`.
    - "step": the stress changes at the times `change_at`, or at the failure counts `change_after`. Each step has a
      factor of its own, unless `levels` gives their stresses, which then follow `relation`.
    - "ramp": the stress is the covariate "stress" times the time, under the power law.

    With `histories`, the covariate "history" says which one a row went through.
    """

    kind: str
    use: float | None = None
    change_at: Sequence[float] = ()
    change_after: Sequence[int] = ()
    levels: Sequence[float] = ()
    relation: str = "arrhenius"
    covariates: Sequence[str] = ()
    histories: Sequence[History] = ()

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise unknown("law", self.kind, KINDS)
        if self.relation not in KINDS[:2]:
            raise unknown("relation", self.relation, KINDS[:2])
        changes = list(self.change_at or self.change_after)
        if self.kind != "step" and (changes or self.levels):
            raise InputError("change-at, change-after and levels belong to the step law")
        if self.kind == "step" and bool(self.change_at) == bool(self.change_after):
            raise InputError("the step law needs either change-at times or change-after failure counts")
        if not all(0 <= earlier < later < np.inf for earlier, later in zip([0, *changes], changes, strict=False)):
            raise InputError("steps must be positive and in rising order")
        if self.levels and len(self.levels) != len(changes) + 1:
            raise InputError(f"{len(changes)} changes make {len(changes) + 1} steps, so give that many levels")
        if self.use is not None and not self.scale:
            raise InputError("a use stress needs stress levels; without them, results hold for the first step or group")
        if not all(0 < value < np.inf for value in (*self.levels, 1.0 if self.use is None else self.use)):
            raise InputError("stresses must be positive, and temperatures above absolute zero")

    @property
    def scale(self) -> str | None:
        """How stress becomes a covariate, "arrhenius" or "power". None where the factors are free."""
        if self.kind == "step":
            return self.relation if self.levels else None
        return {"group": None, "ramp": "power"}.get(self.kind, self.kind)

    def covariate(self, stress: Array | float, reference: float) -> Array:
        if self.scale == "arrhenius":
            return (1 / reference - 1 / np.asarray(stress)) / BOLTZMANN_EV_K
        return np.log(np.asarray(stress) / reference)


@dataclass(frozen=True, eq=False)
class Applied:
    """A law applied to a sample. `params` hold at `reference`, and all other results at `use`.

    `tested` holds the covariates of each tested stress, group or step.
    """

    stress: Stress
    tested: dict[float | str, Array] = field(default_factory=dict)
    reference: float | None = None
    use: float | None = None
    use_z: Array | float = 0.0


def fit_accelerated(data: Lifetimes, model: str, law: Law) -> Fit:
    """Fit a family and a law to all stress levels at once, with a common shape."""
    family = family_named(model)
    applied = apply(law, data, family)
    return fit_with_stress(data, family, applied.stress, applied.use_z)


def apply(law: Law, data: Lifetimes, family: type[Family]) -> Applied:
    if law.kind == "group":
        return _groups(data, family, law.covariates)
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
    name = _coefficient(law, proportional=not family.scalable)
    stress = Stress.constant((name,), (False,), law.covariate(values, reference)[:, None], not family.scalable)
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
    return values


def _coefficient(law: Law, proportional: bool) -> str:
    if law.scale == "arrhenius":
        return "hazard_coefficient_ev" if proportional else "ea_ev"
    return "hazard_exponent" if proportional else "exponent"


def _groups(data: Lifetimes, family: type[Family], covariates: Sequence[str]) -> Applied:
    groups = data.groups
    if len(groups) > MAX_GROUPS:
        raise InputError(f"{len(groups)} groups are too many to compare; the limit is {MAX_GROUPS}")
    columns = {name: np.asarray(data.group == name, dtype=float) for name in groups[1:]}
    for name in covariates:
        if name not in data.covariates:
            raise unknown("covariate", name, data.covariates)
        columns[name] = data.covariates[name] - np.average(data.covariates[name], weights=data.weight)
    if not columns:
        raise InputError("the group law needs a group column with two or more groups, or a covariate")
    proportional = issubclass(family, RateFamily)
    factor = "hazard_ratio" if proportional else "acceleration"
    names = tuple(f"{factor}[{name}]" for name in columns) if len(columns) > 1 else (factor,)
    stress = Stress.constant(names, (True,) * len(names), np.column_stack(list(columns.values())), proportional)
    return Applied(stress, dict(zip(groups[1:], np.eye(len(names)), strict=False)))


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
    stress = Stress(names, (True,) * len(names), levels[None], starts[None, None], path.astype(int), False, 0.0, counts)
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
    names, steps = (_coefficient(law, False),), tuple(law.change_after)
    stress = Stress(names, (False,), levels[..., None], starts[None], path.astype(int), False, 0.0, steps)
    shown = law.levels or sorted({round(float(f(h.values)), 1) for h in histories for f in (np.median, np.max)})
    tested: dict[float | str, Array] = {level: law.covariate(level, reference)[None] for level in shown}
    return Applied(stress, tested, reference, use, law.covariate(use, reference)[None])


def _ramp(law: Law, data: Lifetimes, rates: Array, family: type[Family]) -> Applied:
    reached = (rates * data.upper)[data.failed]
    typical = float(f"{np.median(reached):.2g}") if reached.size else 1.0
    use = law.use or (1.0 if family.scalable else typical)
    reference = use if family.scalable else typical
    constant = Stress.constant(("exponent",), (False,), law.covariate(rates, reference)[:, None], False)
    stress = Stress(constant.names, constant.ratios, constant.levels, constant.starts, constant.path, ramp=1.0)
    extremes = (reached.min(), reached.max()) if reached.size else ()
    tested: dict[float | str, Array] = {float(f"{s:.4g}"): law.covariate(s, reference)[None] for s in extremes}
    return Applied(stress, tested, reference, use, law.covariate(use, reference)[None])
