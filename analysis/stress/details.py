"""What an accelerated fit says beyond its parameters, as plain JSON values."""

from dataclasses import asdict
from typing import Any

import numpy as np

from analysis.lifetime.families import family_named
from analysis.lifetime.fitting import Fit, estimates, quantities_of
from analysis.stress import checks
from analysis.stress.factors import further_factors
from analysis.stress.laws import Applied, Law, apply

FAR_FACTOR = 10.0
MOST_LEVELS = 12  # of more, only the mildest and the harshest get an acceleration factor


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
    if test := checks.no_effect(result):
        found["effect_test"] = asdict(test)
    if law.kind == "step" and not law.levels and (exact := checks.chi_square_steps(result, confidence)):
        found["chi_square"] = {name: asdict(estimate) for name, estimate in exact.items()}
    if law.kind in ("arrhenius", "power") and not law.histories:
        levels = checks.per_level(result.data, result.name, law)
        lives = [checks.characteristic_life(level) for level in levels.values()]
        found["levels"] = [
            {"stress": stress, "params": level.params, "life": life, "median": _median(level, confidence)}
            for (stress, level), life in zip(levels.items(), lives, strict=True)
        ]
        found["two_stage"] = asdict(checks.two_stage_line(list(levels), lives, law.kind)) if len(levels) > 1 else None
        shape = checks.common_shape(result.data, result.name, law, levels)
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
