"""What else changes life, beside a law's main stress: groups, a second stress and other covariates."""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import Array
from analysis.errors import InputError, unknown
from analysis.lifetime.sample import Lifetimes
from analysis.stress.law import MAX_GROUPS, Law, coefficient_name, covariate_of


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
