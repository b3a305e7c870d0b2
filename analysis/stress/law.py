"""How life depends on stress, and what else changes it: groups, a second stress and other covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Array
from analysis.errors import InputError, unknown
from analysis.lifetime.sample import Lifetimes

BOLTZMANN_EV_K = 8.617333262e-5
ZERO_C_K = 273.15
KINDS = ("arrhenius", "power", "group", "step", "ramp")
MAX_GROUPS = 24
COLDEST_K = 150.0  # no cell is aged or used below this, and few are tested above as many °C


@dataclass(frozen=True, eq=False)
class History:
    """A stress that holds `values[j]` from `starts[j]` on."""

    starts: Array
    values: Array


@dataclass(frozen=True)
class Law:
    """How life depends on stress. A sample carries its stress in the covariate "temperature_k" or "stress".

    Parameters
    ----------
    kind : str
        "arrhenius": life ∝ exp(Ea/kT). "power": life ∝ stress^−exponent. "group": a factor for each group after the
        first. "step": the stress changes during the test. "ramp": the stress is the covariate "stress" times the time,
        under the power law.
    use : float, optional
        The stress at which results are wanted; a temperature is in kelvin. By default the mildest that was tested.
    change_at, change_after : sequence
        For "step": the times of the changes, in the sample's unit, or else the counts of failures at which they came.
    levels : sequence of float
        For "step": the stress of each step. Without them each step has a factor of its own.
    relation : str
        The law that `levels` follow, "arrhenius" or "power".
    covariates : sequence of str
        Covariates of the sample that each multiply life, or the hazard, by a factor per unit.
    histories : sequence of History
        Stresses that varied in time. The covariate "history" then says which one a row went through.
    second_stress : bool
        Model heat and light at once: beside an Arrhenius law a power of "stress", and beside a power law an Arrhenius
        term in "temperature_k".
    by_group : bool
        Give each group after the first a factor. The "group" law always does.
    use_at : mapping
        Where results are wanted in the second stress or in `covariates`, by the covariate's name. By default that is
        the mildest second stress, and the mean of any other covariate.

    References
    ----------
    Escobar and Meeker (2006), A review of accelerated test models, Statistical Science 21, 552–577.

    Examples
    --------
    >>> from analysis import Law
    >>> Law("arrhenius", use=298.15, second_stress=True, use_at={"stress": 1.0}).scale
    'arrhenius'
    """

    kind: str
    use: float | None = None
    change_at: Sequence[float] = ()
    change_after: Sequence[int] = ()
    levels: Sequence[float] = ()
    relation: str = "arrhenius"
    covariates: Sequence[str] = ()
    histories: Sequence[History] = ()
    second_stress: bool = False
    by_group: bool = False
    use_at: Mapping[str, float] = field(default_factory=dict, hash=False)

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
        if self.second_stress and not self.scale:
            raise InputError("a second stress needs a law for the first; otherwise name it as a covariate")
        modelled = [*self.covariates, *([self.second_column] if self.second_stress else [])]
        for name in self.use_at:
            if name not in modelled:
                raise InputError(
                    f"a use value is given for {name!r}, which is no covariate or second stress of the law"
                )
        second = self.use_at.get(self.second_column, 1.0) if self.second_stress else 1.0
        if not all(0 < value < np.inf for value in (*self.levels, second, 1.0 if self.use is None else self.use)):
            raise InputError("stresses must be positive, and temperatures above absolute zero")
        if self.scale == "arrhenius":
            check_kelvin([*self.levels, *([] if self.use is None else [self.use])])
        if self.second_stress and "temperature_k" in self.use_at:
            check_kelvin([self.use_at["temperature_k"]])

    @property
    def scale(self) -> str | None:
        """How stress becomes a covariate, "arrhenius" or "power". None where the factors are free."""
        if self.kind == "step":
            return self.relation if self.levels else None
        return {"group": None, "ramp": "power"}.get(self.kind, self.kind)

    def covariate(self, stress: Array | float, reference: float) -> Array:
        """What the law's coefficient multiplies, which is zero at the reference stress."""
        return covariate_of(self.scale, stress, reference)

    @property
    def second_column(self) -> str:
        """The covariate that holds the second stress."""
        return "stress" if self.scale == "arrhenius" else "temperature_k"


def check_kelvin(temperatures: ArrayLike) -> None:
    """Refuses what must have been meant as °C."""
    values = np.asarray(temperatures, dtype=float)
    if (cold := values[(values > 0) & (values < COLDEST_K)]).size:
        raise InputError(
            f"temperatures are in kelvin, and {cold[0]:g} K is too cold; {cold[0]:g} °C is {cold[0] + ZERO_C_K:g} K"
        )


def covariate_of(scale: str | None, stress: Array | float, reference: float) -> Array:
    if scale == "arrhenius":
        return (1 / reference - 1 / np.asarray(stress)) / BOLTZMANN_EV_K
    return np.log(np.asarray(stress) / reference)


def coefficient_name(scale: str | None, proportional: bool) -> str:
    if scale == "arrhenius":
        return "hazard_coefficient_ev" if proportional else "ea_ev"
    return "hazard_exponent" if proportional else "exponent"


@dataclass(frozen=True, eq=False)
class Factors:
    """`z` is (rows, factors), and is zero for the first group with each covariate at its value in `use`.

    Coefficients marked in `ratios` are reported as a factor per unit. `group_z` is z for each further group.
    """

    names: tuple[str, ...]
    ratios: tuple[bool, ...]
    z: Array
    use: dict[str, float]
    group_z: dict[str, Array]


def further_factors(law: Law, data: Lifetimes, proportional: bool = False) -> Factors:
    groups = data.groups if law.by_group or law.kind == "group" else []
    if len(groups) > MAX_GROUPS:
        raise InputError(f"{len(groups)} groups are too many to compare; the limit is {MAX_GROUPS}")
    factor = "hazard_ratio" if proportional else "acceleration"
    columns = {f"{factor}[{name}]": np.asarray(data.group == name, dtype=float) for name in groups[1:]}
    use = {}
    for name in law.covariates:
        values = _covariate(data, name)
        use[name] = law.use_at.get(name, float(np.average(values, weights=data.weight)))
        columns[f"{factor}[{name}]"] = values - use[name]
    ratios = (True,) * len(columns)
    if law.second_stress:
        name, scale = law.second_column, "power" if law.scale == "arrhenius" else "arrhenius"
        values = _covariate(data, name)
        if not (values > 0).all():
            raise InputError("a second stress must be positive; one that can be zero is a covariate")
        use[name] = law.use_at.get(name, float(values.min()))
        columns[coefficient_name(scale, proportional)] = covariate_of(scale, values, use[name])
        ratios += (False,)
    z = np.column_stack(list(columns.values())) if columns else np.zeros((data.lower.size, 0))
    return Factors(tuple(columns), ratios, z, use, dict(zip(groups[1:], np.eye(len(columns)), strict=False)))


def separable_groups(data: Lifetimes, law: Law) -> bool:
    """Whether there are groups whose effect can be told from that of the stress. A group for each stress is none."""
    if not 1 < len(data.groups) <= MAX_GROUPS:
        return False
    return law.kind == "group" or separable(
        data, law, [np.asarray(data.group == name, dtype=float) for name in data.groups[1:]]
    )


def separable(data: Lifetimes, law: Law, columns: list[Array]) -> bool:
    """Whether these columns vary, and leave the main stress some variation of its own."""
    design = [*columns]
    if law.histories and all(np.ptp(history.values) == 0 for history in law.histories):
        design.append(
            np.array([history.values[0] for history in law.histories])[data.covariates["history"].astype(int)]
        )
    elif law.kind in ("arrhenius", "power", "ramp") and not law.histories:
        main = "temperature_k" if law.kind == "arrhenius" or "stress" not in data.covariates else "stress"
        design.append(_covariate(data, main))
    kinds = np.unique(np.column_stack(design), axis=0)
    spread = np.ptp(kinds, axis=0)
    if not spread.all():
        return False
    return int(np.linalg.matrix_rank((kinds - kinds[0]) / spread, tol=1e-6)) == len(design)


def _covariate(data: Lifetimes, name: str) -> Array:
    if name not in data.covariates:
        raise unknown("covariate", name, data.covariates)
    return data.covariates[name]
