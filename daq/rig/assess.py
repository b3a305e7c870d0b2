"""From raw sweeps to the figures of a visit. The live run and the replay both come here."""

from dataclasses import replace
from statistics import fmean
from typing import Any

from analysis.campaign.evidence import READABLE, WORKING
from analysis.cell.iv import OVERFLOW, IVMetrics, hysteresis_index, iv_metrics
from daq.settings.campaign import Settings
from db.rows import Visit
from db.samples import Sweep

NOISE_FLOOR = 1e-4  # of the current range
UNTRACKED = "untracked"
UNSTEADY_LIGHT = 0.03
FIGURES = {"efficiency": "pce_percent", "voc_v": "voc_v", "jsc_ma_cm2": "jsc_ma_cm2", "ff": "ff", "vmp_v": "vmp_v"}
FIGURES |= {"series_ohm": "series_ohm", "shunt_ohm": "shunt_ohm"}


def assessed(visit: Visit, sweeps: list[Sweep], settings: Settings) -> Visit:
    """The visit with the status and figures that follow from its sweeps."""
    if visit.fault:
        return replace(visit, status=visit.fault)
    if not sweeps:
        return visit  # an imported efficiency
    curves = [(sweep.kind, _metrics(visit, sweep, settings)) for sweep in sweeps if sweep.kind != "hold"]
    used = [curve for kind, curve in curves if kind == settings.sweep.efficiency] or [curve for _, curve in curves]
    figures: dict[str, Any] = {name: _mean(used, source) for name, source in FIGURES.items()}
    status, by_kind = _status([curve.status for curve in used]), dict(curves)
    before, after = visit.light_before_a, visit.light_after_a
    if status in READABLE and before is not None and after is not None and _changed(before, after):
        status = "unsteady"
    hold = next((sweep for sweep in sweeps if sweep.kind == "hold"), None)
    is_tracked = settings.failure.source == "tracked"
    if status in WORKING and is_tracked and (hold is None or -hold.current_a[0] <= _floor_a(settings)):
        status = UNTRACKED  # its sweeps show that it works, so the fault is its load's
    if status in WORKING and (is_tracked or settings.sweep.efficiency == "hold"):
        figures["efficiency"] = _stabilised(visit, hold) if hold else None
        status = "clipped" if figures["efficiency"] is None else status
    figures["efficiency"] = (figures["efficiency"] or 0.0) if status in READABLE else None
    both = [curve.pce_percent for kind in ("forward", "reverse") if (curve := by_kind.get(kind)) and curve.pce_percent]
    hysteresis = hysteresis_index(*both) if len(both) == 2 else None
    return replace(visit, status=status, hysteresis=hysteresis, **figures)


def _metrics(visit: Visit, sweep: Sweep, settings: Settings) -> IVMetrics:
    curve = sweep.voltage_v, sweep.current_a, visit.area_cm2, visit.irradiance_mw_cm2
    if settings.rules.imported:
        return iv_metrics(*curve)
    found = iv_metrics(*curve, sign="load", clipped=sweep.clipped, floor_a=_floor_a(settings))
    return IVMetrics("open") if found.status == "dark" and is_cut_off(sweep, settings) else found


def is_cut_off(sweep: Sweep, settings: Settings) -> bool:
    """For a curve without photocurrent: whether that is the contact's doing.

    Behind a very poor contact, a lit cell drives a trickle that is largest at short circuit. A cell that is dark or
    dead does the opposite: it conducts only in forward bias.
    """
    largest_a = abs(sweep.current_a).max()
    at_zero_a = -sweep.current_a[abs(sweep.voltage_v).argmin()]
    return bool(largest_a <= _floor_a(settings) or at_zero_a > largest_a / 2)


def _floor_a(settings: Settings) -> float:
    return NOISE_FLOOR * settings.sweep.compliance_a


def _mean(curves: list[IVMetrics], name: str) -> float | None:
    values = [getattr(curve, name) for curve in curves]
    return None if None in values else fmean(values)


def _status(statuses: list[str]) -> str:
    """Sweeps that disagree on whether the cell works saw something change in between."""
    if faulty := [status for status in statuses if status not in READABLE]:
        return faulty[0]
    if all(status in WORKING for status in statuses):
        return max(statuses, key=WORKING.index)
    return statuses[0] if len(set(statuses)) == 1 else "unsteady"


def _changed(before_a: float, after_a: float) -> bool:
    # In the dark both readings are noise, which the judge then names as such.
    return abs(after_a - before_a) > UNSTEADY_LIGHT * max(abs(before_a), abs(after_a)) + 1e-7


def _stabilised(visit: Visit, hold: Sweep) -> float | None:
    """The mean over the last third of a hold."""
    late = slice(2 * hold.voltage_v.size // 3, None)
    if hold.clipped[late].any() or abs(hold.current_a[late]).max() > OVERFLOW or not visit.area_cm2:
        return None
    power_mw = -1e3 * float((hold.voltage_v[late] * hold.current_a[late]).mean())
    return 100 * power_mw / (visit.area_cm2 * visit.irradiance_mw_cm2)
