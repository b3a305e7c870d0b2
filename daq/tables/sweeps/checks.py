"""Checks a file's curves against physics, and against the results that the file itself states."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.cell.plausible import LEAST_JSC_MA_CM2, ONE_SUN_MW_CM2, Figure, Implausible, implausible
from daq.tables.hints import Hints
from daq.tables.layout.statements import Lines
from daq.tables.questions import Question, Way
from daq.tables.sweeps.curves import Curve
from daq.tables.sweeps.units import CURRENT_UNITS, unit_ways

# For each result: its spellings, our figure, its unit, and the factors to the other units that files use for it.
RESULTS = {
    "voc": ("voc uoc opencircuitvoltage", "voc_v", "Voc", " V", (1, 1e3)),
    "jsc": ("jsc shortcircuitcurrentdensity", "jsc_ma_cm2", "Jsc", " mA/cm²", (1, 1e-3, 10)),
    "ff": ("ff fillfactor", "ff", "FF", "", (1, 100)),
    "pce": ("pce eff efficiency eta η", "pce_percent", "the efficiency", " %", (1, 0.01)),
}
AGREEMENT = 0.02
WORKING_PERCENT = 0.5  # a unit or area is offered only if the cell then works at least this well
LIKELY_CAUSES = {
    Figure.IRRADIANCE: "the irradiance is likely in W/m² or in percent",
    Figure.VOLTAGE: "the voltage is likely in mV",
    Figure.CURRENT: "the current's unit, the area or the irradiance is likely wrong",
    Figure.EFFICIENCY: "the current's unit, the area or the irradiance is likely wrong",
    Figure.FILL_FACTOR: "a stray point, a current limit or the wrong column is the likely cause",
}
KEEP = Way("--keep-implausible", "to keep the figures as they are")


def stated_results(lines: Lines) -> dict[str, list[float]]:
    found = {key: lines.results(spellings) for key, (spellings, *_) in RESULTS.items()}
    return found if any(found.values()) else {}


def doubt_about(curve: Curve) -> Implausible | None:
    metrics = curve.metrics
    doubt = implausible(metrics, curve.irradiance_mw_cm2)
    if doubt or curve.dark or metrics.status not in ("dark", "open"):
        return doubt
    # A dark cell passes far more in forward bias than at 0 V. A lit one whose current is only scaled down does not.
    largest = np.abs(curve.current_a).max()
    shape = replace(curve, current_a=curve.current_a / (largest or 1.0), area_cm2=None).metrics
    if shape.status == "ok" and (shape.isc_a or 0.0) > 0.1 and 0.35 < (shape.ff or 0.0) < 0.9 and curve.area_cm2:
        jsc = 1e3 * (shape.isc_a or 0.0) * largest / curve.area_cm2
        return Implausible(
            Figure.CURRENT, f"the curve is that of a lit cell, and yet Jsc would be only {jsc:.2g} mA/cm²"
        )
    return None


def sentence(curve: Curve, doubt: Implausible) -> str:
    return f"for {curve.name!r}, {doubt.text}; {LIKELY_CAUSES[doubt.figure]}"


def question_about(curve: Curve, doubt: Implausible, hints: Hints, *more: Way) -> Question:
    """It offers each other unit, area and irradiance under which the figures are those of a working cell."""
    return Question(sentence(curve, doubt), *_cures(curve, doubt, hints), *more, KEEP, line=curve.line)


def _cures(curve: Curve, doubt: Implausible, hints: Hints) -> list[Way]:
    def works(**changes: object) -> bool:
        changed = replace(curve, **changes)  # type: ignore[arg-type]
        return (changed.metrics.pce_percent or 0.0) > WORKING_PERCENT and not doubt_about(changed)

    light, area = curve.irradiance_mw_cm2, None if curve.area_is_nominal else curve.area_cm2
    if doubt.figure == Figure.FILL_FACTOR:
        return []
    if doubt.figure == Figure.VOLTAGE:
        return [Way("--voltage-unit mV", "if it is")] * works(voltage_v=curve.voltage_v / 1e3)
    lights = dict.fromkeys([light / 1e3, light / 10], "if its figure is in W/m²")
    lights |= {light * 100: "if its figure is in suns", ONE_SUN_MW_CM2: "if it was one sun"}
    ways = [
        Way(f"--irradiance {other:g}", when)
        for other, when in lights.items()
        if other != light and 10 <= other <= 300 and works(irradiance_mw_cm2=other)
    ]
    if doubt.figure == Figure.IRRADIANCE:
        return [
            *ways,
            *[Way(f"--irradiance {light:g}", "if it was so bright")] * (not hints.irradiance and _lit(curve)),
        ]
    written = curve.current_a / curve.amperes_per
    units = [
        name
        for name, unit in CURRENT_UNITS.items()
        if (area or unit.density) and works(current_a=written * unit.amperes(curve.area_cm2))
    ]
    is_current = any(np.isclose(curve.amperes_per, u.factor) for u in CURRENT_UNITS.values() if not u.density)
    areas = {area / 100: "if the area is in mm²", area * 100: "if the area is in cm²"} if area and is_current else {}
    area_ways = [Way(f"--area-cm2 {other:g}", when) for other, when in areas.items() if works(area_cm2=other)]
    return [*unit_ways(units), *area_ways, *ways]


def _lit(curve: Curve) -> bool:
    return (curve.metrics.jsc_ma_cm2 or 0.0) > LEAST_JSC_MA_CM2 * curve.irradiance_mw_cm2 / ONE_SUN_MW_CM2


def disagreements(curves: Sequence[Curve], stated: dict[str, list[float]]) -> list[str]:
    """A note for each result that the file states otherwise than its curves give it, or one that they agree."""
    lit = [curve for curve in curves if not curve.dark and curve.metrics.status != "dark"]
    notes, compared = [], False
    for key, figures in stated.items():
        _, field, title, unit, factors = RESULTS[key]
        ours = [getattr(curve.metrics, field) for curve in lit]
        known = [figure for figure in ours if figure is not None]
        if not figures or not known:
            continue
        compared = True
        # A figure for each curve is compared with its own. Otherwise it should lie among theirs, as their mean would.
        spans = [(own, own) for own in ours] if len(figures) == len(ours) else [(min(known), max(known))] * len(figures)
        odd = [
            (theirs, low, high)
            for theirs, (low, high) in zip(figures, spans, strict=True)
            if low is not None and not any(_within(theirs / factor, abs(low), abs(high)) for factor in factors)
        ]
        if odd:
            theirs, low, high = odd[0]
            given = f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
            more = f", and differs for {len(odd) - 1} more" if len(odd) > 1 else ""
            notes.append(f"The file states {title} as {theirs:.4g}, where its curve gives {given}{unit}{more}.")
    return notes or ["The results that the file states agree with its curves."] * compared


def file_agrees(curve: Curve, stated: dict[str, list[float]]) -> bool:
    """Whether the file gives the same efficiency, as a simulator does that was fed impossible materials."""
    ours = curve.metrics.pce_percent
    return ours is not None and any(_within(theirs, ours, ours) for theirs in stated.get("pce", ()))


def _within(theirs: float, low: float, high: float) -> bool:
    return low * (1 - AGREEMENT) - 0.005 * (low > 0.1) <= theirs <= high * (1 + AGREEMENT) + 0.005 * (low > 0.1)
