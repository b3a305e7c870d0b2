"""Checks a file's curves against physics, and against the results that the file itself states."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf, log

import numpy as np

from analysis.cell.iv import is_coarse
from analysis.cell.plausible import ONE_SUN_MW_CM2, Figure, Implausible, implausible
from daq.tables.hints import Hints
from daq.tables.layout.statements import Lines
from daq.tables.questions import KEEP_FIGURES, Question, TrialOutcome, Way
from daq.tables.sweeps.curves import SavedCurve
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
USUAL_PERCENT = 15.0  # the nearer to this an efficiency is, the earlier it is offered
USUAL_W, LEAST_W = 0.01, 1e-6  # the same for a power
ODD = 5.0  # puts an outcome behind every plausible efficiency
LIKELY_CAUSES = {
    Figure.IRRADIANCE: "the irradiance is likely in W/m² or in percent",
    Figure.VOLTAGE: "the voltage is likely in mV",
    Figure.CURRENT: "the current's unit, the area or the irradiance is likely wrong",
    Figure.EFFICIENCY: "the current's unit, the area or the irradiance is likely wrong",
    Figure.FILL_FACTOR: "a stray point, a current limit or the wrong column is the likely cause",
}
WHY_MISSING = {
    "clipped": "is flat at the meter's current limit, so the cell's own current is unknown. Raise the limit",
    "short_of_voc": "ends before Voc, so Voc and FF are unknown",
    "short_of_mpp": "does not reach past its maximum power, so the efficiency is unknown",
}
KEEP = Way(KEEP_FIGURES, "to keep the figures as they are")


def stated_results(lines: Lines) -> dict[str, list[float]]:
    found = {key: lines.results(spellings) for key, (spellings, *_) in RESULTS.items()}
    return found if any(found.values()) else {}


def doubt_about(curve: SavedCurve) -> Implausible | None:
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


def sentence(curve: SavedCurve, doubt: Implausible) -> str:
    return f"for {curve.name!r}, {doubt.text}; {LIKELY_CAUSES[doubt.figure]}"


def question_about(curve: SavedCurve, doubt: Implausible, hints: Hints, *more: Way) -> Question:
    """It names the other units in which the file may have meant its figures."""
    light, area = curve.irradiance_mw_cm2, curve.area_cm2
    lights = dict.fromkeys([light / 1e3, light / 10], "if its figure is in W/m²")
    lights |= {light * 100: "if its figure is in suns", ONE_SUN_MW_CM2: "if it was one sun"}
    ways = [Way(f"--irradiance {x:g}", when) for x, when in lights.items() if x != light and 10 <= x <= 300]
    cause = sentence(curve, doubt)
    if doubt.figure == Figure.FILL_FACTOR:
        ways = []
    elif doubt.figure == Figure.VOLTAGE:
        ways = [Way("--voltage-unit mV", "if it is")]
    elif doubt.figure == Figure.IRRADIANCE:
        ways += [Way(f"--irradiance {light:g}", "if it was so bright")]
    elif area and curve.is_metered:
        areas = {area / 100: "if the area is in mm²", area * 100: "if the area is in cm²"}
        ways += [Way(f"--area-cm2 {other:g}", when) for other, when in areas.items()]
        # A meter knows its own unit, whereas the area in its file is often one that nobody has filled in.
        ways += unit_ways(CURRENT_UNITS) if hints.area_cm2 else []
        cause += f". If the area is not {area:g} cm², give the true one with --area-cm2"
    else:
        ways += unit_ways(CURRENT_UNITS)
    return Question(cause, *ways, *more, KEEP, line=curve.line)


def outcome_of(curves: Sequence[SavedCurve]) -> TrialOutcome | None:
    """The best curve's figures, if they are those of a working cell."""
    working = [curve for curve in curves if curve.metrics.pmp_w and curve.metrics.status != "shorted"]
    best = max(working, key=lambda curve: curve.metrics.pce_percent or 0.0, default=None)
    if best is None or ((doubt := doubt_about(best)) and doubt.figure != Figure.IRRADIANCE):
        return None
    count = f" in the best of {len(curves)} curves" if len(curves) > 1 else ""
    if (percent := best.metrics.pce_percent) is None:
        watts = best.metrics.pmp_w or 0.0
        text = f"{watts:.4g} W{count}, and no efficiency without --area-cm2"
        return TrialOutcome(text, ODD + abs(log(watts / USUAL_W))) if watts > LEAST_W else None
    oddness = abs(log(percent / USUAL_PERCENT)) + (ODD if doubt else 0.0)
    return TrialOutcome(f"an efficiency of {percent:.4g} %{count}", oddness) if percent > WORKING_PERCENT else None


def reasons(curve: SavedCurve) -> Iterator[str]:
    """Why a figure is missing, or is less sure than it looks."""
    metrics = curve.metrics
    if metrics.status in WHY_MISSING:
        yield f"{curve.name!r} {WHY_MISSING[metrics.status]}."
    elif metrics.status == "ok" and metrics.isc_a is None:
        yield f"{curve.name!r} starts too far from 0 V, or is at the current limit there, so Jsc and FF are unknown."
    share = (metrics.imp_a or 0.0) / (metrics.isc_a or inf)
    if metrics.vmp_v and is_coarse(np.sort(np.abs(curve.voltage_v)), metrics.vmp_v, share):
        yield f"{curve.name!r} has too few points at the knee. Its maximum power is that of a diode through them."


def disagreements(curves: Sequence[SavedCurve], stated: dict[str, list[float]]) -> list[str]:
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


def file_agrees(curve: SavedCurve, stated: dict[str, list[float]]) -> bool:
    """Whether the file gives the same efficiency, as a simulator does that was fed impossible materials."""
    ours = curve.metrics.pce_percent
    return ours is not None and any(_within(theirs, ours, ours) for theirs in stated.get("pce", ()))


def _within(theirs: float, low: float, high: float) -> bool:
    return low * (1 - AGREEMENT) - 0.005 * (low > 0.1) <= theirs <= high * (1 + AGREEMENT) + 0.005 * (low > 0.1)
