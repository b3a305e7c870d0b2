"""Figures of merit of one I–V curve."""

from dataclasses import dataclass
from math import exp, log, sqrt
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Array, Mask
from analysis.errors import InputError

OVERFLOW = 1e30  # source meters report overflow as 9.9e37
MIN_POINTS = 4
DARK_MA_CM2 = 0.05  # at one sun
SHORT_OHM_CM2 = 10.0
SHORT_VOC_V = 0.1
# For saved curves, of which the meter's limits are not known:
FLAT = 1e-3  # of Isc: currents this close together are the same
THERMAL_V = 0.02  # kT/q at −40 °C; no diode's current grows by more than a factor e in this step
NEAR_ZERO = 0.1  # of Voc: Isc is extrapolated from a curve that starts this close to 0 V
KNEE = 0.75  # of Isc: the current at the maximum power of a curve that has a knee
COARSE = 0.08  # of Vmp: with a wider gap at the knee, a cubic overshoots the maximum power


@dataclass(frozen=True)
class IVMetrics:
    """The figures of merit of one I–V curve.

    They are positive for a working cell, whatever the signs of the sweep. What the curve does not show is None.

    Attributes
    ----------
    status : str
        One of:

        - "ok";
        - "short_of_voc": the sweep ends before Voc, so Voc and FF are unknown, but the maximum is inside it;
        - "short_of_mpp": the maximum-power point lies outside the sweep;
        - "clipped": the current limit acted between short circuit and the maximum-power point;
        - "dark", "open", "shorted", "reversed" (swapped leads) or "overflow".
    voc_v : float or None
        Open-circuit voltage, in V.
    isc_a : float or None
        Short-circuit current, in A.
    jsc_ma_cm2 : float or None
        Short-circuit current density, in mA/cm². It needs the area.
    ff : float or None
        Fill factor, as a fraction.
    pce_percent : float or None
        Power conversion efficiency, in %. It needs the area.
    vmp_v : float or None
        Voltage at the maximum-power point, in V.
    imp_a : float or None
        Current at the maximum-power point, in A.
    pmp_w : float or None
        Maximum power, in W.
    series_ohm : float or None
        The curve's slope resistance at open circuit, in Ω. It is an upper bound on the series resistance.
    shunt_ohm : float or None
        The curve's slope resistance at short circuit, in Ω.

    Examples
    --------
    >>> unlit = IVMetrics("dark", pce_percent=0.0)
    >>> unlit.status, unlit.voc_v
    ('dark', None)
    """

    status: str
    voc_v: float | None = None
    isc_a: float | None = None
    jsc_ma_cm2: float | None = None
    ff: float | None = None
    pce_percent: float | None = None
    vmp_v: float | None = None
    imp_a: float | None = None
    pmp_w: float | None = None
    series_ohm: float | None = None
    shunt_ohm: float | None = None


def iv_metrics(
    voltage_v: ArrayLike,
    current_a: ArrayLike,
    area_cm2: float | None = None,
    irradiance_mw_cm2: float = 100.0,
    *,
    sign: Literal["auto", "load"] = "auto",
    clipped: ArrayLike | None = None,
    floor_a: float = 1e-8,
) -> IVMetrics:
    """Find Voc, Jsc, FF, efficiency and resistances of one sweep, taken in either direction.

    Isc is interpolated along a line, Voc along a parabola, and the maximum power along a cubic through the nearest
    points. A wrong unit or area cannot be seen here: the status is about the curve's shape, and not about the size
    of its figures.

    Without `clipped`, the curve is from an unknown meter. Zeros past Voc are then a load that cannot sink current,
    Isc is extrapolated over up to a tenth of Voc, and a knee with few points is interpolated as a diode's.

    Parameters
    ----------
    voltage_v : array_like
        Four or more voltages, in V.
    current_a : array_like
        The current at each voltage, in A.
    area_cm2 : float, optional
        The cell's lit area, in cm². Without it, Jsc and the efficiency are None.
    irradiance_mw_cm2 : float
        The light, in mW/cm². One sun is 100.
    sign : {"auto", "load"}
        With "load", a working cell gives negative current at positive voltage, as on a source meter.
        "auto" reads the convention off the curve.
    clipped : array_like of bool, optional
        The points at the current limit. Without it, a flat run with a sharper corner than a diode's is clipped.
    floor_a : float
        Currents below this, in A, are the meter's noise.

    Returns
    -------
    IVMetrics
        The figures, and a status that says why any is missing.

    Raises
    ------
    InputError
        If there are too few points, or the area or irradiance is not positive.

    References
    ----------
    The figures are those of ASTM E1036, which also fits the points near each one. The tests compare them with the
    exact values of the single-diode equation, from pvlib.

    Examples
    --------
    >>> import numpy as np
    >>> volts = np.linspace(0, 1.15, 60)
    >>> found = iv_metrics(volts, 0.0032 - 2e-15 * np.expm1(volts / 0.04), area_cm2=0.16)
    >>> found.status, round(found.voc_v, 2), round(found.jsc_ma_cm2, 1), round(found.pce_percent, 1)
    ('ok', 1.12, 20.0, 19.1)
    """
    v, i = np.asarray(voltage_v, dtype=float), np.asarray(current_a, dtype=float)
    if v.ndim != 1 or v.shape != i.shape or v.size < MIN_POINTS:
        raise InputError(f"a curve needs {MIN_POINTS} or more voltages, and as many currents")
    if not irradiance_mw_cm2 > 0 or (area_cm2 is not None and not area_cm2 > 0):
        raise InputError("area and irradiance must be positive")
    size = np.abs(i)
    largest = float(size[size.argmax()])  # several times quicker than max() on so few points
    if not (largest < OVERFLOW and v @ v < OVERFLOW**2):
        return IVMetrics("overflow")
    if largest <= floor_a:
        return IVMetrics("open")
    limited = _flat_top(i, size > largest * (1 - 1e-4)) if clipped is None else np.asarray(clipped, dtype=bool)
    v, i, limited = _as_generator(v, i, limited, sign)
    if v.size < 2:
        return IVMetrics("shorted" if abs(v[0]) < SHORT_VOC_V else "clipped", pce_percent=0.0)
    dark_a = DARK_MA_CM2 * area_cm2 * irradiance_mw_cm2 * 1e-5 if area_cm2 else 1e-3 * largest
    if clipped is None and i[0] > dark_a:
        if _is_cut_flat(v, i):
            return IVMetrics("clipped", _open_circuit(v, i, limited, 1, float(i[0]))[0])
        v, i, limited = _completed(v, i, limited)
    found = _measure(v, i, limited, area_cm2, irradiance_mw_cm2, max(dark_a, floor_a), is_saved=clipped is None)
    return IVMetrics("clipped", found.voc_v) if clipped is None and _is_too_square(found, i) else found


def is_coarse(voltage_v: Array, vmp_v: float, imp_over_isc: float) -> bool:
    """Whether these rising voltages leave a wide gap at the knee. A curve that is nearly straight has none."""
    above = min(max(int(voltage_v.searchsorted(vmp_v)), 1), voltage_v.size - 1)
    return bool(voltage_v.item(above) - voltage_v.item(above - 1) > COARSE * vmp_v and imp_over_isc > KNEE)


def hysteresis_index(forward_pce: float, reverse_pce: float) -> float | None:
    """(reverse − forward) / reverse."""
    return (reverse_pce - forward_pce) / reverse_pce if reverse_pce > 0 else None


def _flat_top(i: Array, top: Mask) -> Mask:
    """The `top` points, if forward bias shows a limit. A flat photocurrent alone shows none: good cells have it too."""
    if np.count_nonzero(top) < 3 or np.count_nonzero(i[top] * np.sort(i)[i.size // 2] <= 0) < 3:
        top[:] = False
    return top


def _as_generator(v: Array, i: Array, limited: Mask, sign: str) -> tuple[Array, Array, Mask]:
    """Sort by voltage, without repeats, and make the photocurrent positive."""
    if v[0] > v[-1]:
        v, i, limited = v[::-1], i[::-1], limited[::-1]
    if np.count_nonzero(v[1:] <= v[:-1]):
        v, first, where = np.unique(v, return_index=True, return_inverse=True)
        i, limited = np.bincount(where, i) / np.bincount(where), limited[first]
    if sign == "load" or i[-1] > i[0]:
        i = -i
    if sign == "auto" and -v[0] > v[-1] and np.interp(0.0, v, i) < 0:
        return -v[::-1], -i[::-1], limited[::-1]
    return v, i, limited


def _is_cut_flat(v: Array, i: Array) -> bool:
    """Whether the photocurrent is flat, and then falls sooner than a diode that was still shut could open."""
    first_a = float(i[0])
    flat = int((np.abs(i - first_a) > FLAT * first_a).argmax())
    if flat < MIN_POINTS or v[flat - 1] <= 0:
        return False
    last_flat_v, *volts = v[flat - 1 : flat + MIN_POINTS].tolist()
    falling = [1 - each / first_a for each in i[flat : flat + MIN_POINTS].tolist()]
    at_last_flat = max(each * exp((last_flat_v - at_v) / THERMAL_V) for each, at_v in zip(falling, volts, strict=True))
    if at_last_flat <= 5 * FLAT or not (np.diff(falling, prepend=0) > 0).all():
        return False
    steps = np.array(falling) / falling[0]
    is_rounded = steps.size > 1 and np.allclose(steps, steps.round(), atol=0.01) and (i[:flat] == first_a).all()
    return not is_rounded


def _is_too_square(found: IVMetrics, i: Array) -> bool:
    """Whether a flat curve, however noisy, has a higher fill factor than an ideal diode has by Green's formula."""
    if not (found.ff and found.voc_v and found.isc_a):
        return False
    voc = found.voc_v / THERMAL_V
    ideal_ff = (voc - log(voc + 0.72)) / (voc + 1)
    return bool(found.ff > ideal_ff + 10 * FLAT and i.max() <= (1 + 30 * FLAT) * found.isc_a)


def _completed(v: Array, i: Array, limited: Mask) -> tuple[Array, Array, Mask]:
    """With the two ends that a passive load cannot reach: Voc in place of a tail of zeros, and Isc."""
    floor_a = 5 * FLAT * float(i[0])
    live = v.size - next((place for place, each in enumerate(i[::-1]) if abs(each) > floor_a), 0)
    if 2 < live < v.size - 1 and i[live - 2] > i[live - 1] > 10 * np.abs(i[live:]).max():
        last = slice(live - 3, live)
        voc = float(_diode_volts(v[last], np.maximum(1 - i[last] / i[0], FLAT), np.ones(1))[0])
        voc = voc if v[live - 1] < voc < v[live] else v[live]
        v, i, limited = np.r_[v[:live], voc], np.r_[i[:live], 0.0], limited[: live + 1]
    if v[0] > 0 and 1.01 * (v[1] - v[0]) < v[0] <= NEAR_ZERO * v[i >= 0].max():
        near = v <= 3 * v[0]
        v, i, limited = np.r_[0.0, v], np.r_[np.polyfit(v[near], i[near], 1)[-1], i], np.r_[limited[0], limited]
    return v, i, limited


def _measure(
    v: Array, i: Array, limited: Mask, area: float | None, irradiance: float, dark_a: float, is_saved: bool
) -> IVMetrics:
    zero = min(max(int(v.searchsorted(0.0)), 1), v.size - 1)
    (v0, v1), (i0, i1) = v[zero - 1 : zero + 1].tolist(), i[zero - 1 : zero + 1].tolist()
    conductance = (i0 - i1) / (v1 - v0)
    isc = i0 + conductance * v0
    resistance = 1 / conductance if conductance > 0 else np.inf
    voc, series = _open_circuit(v, i, limited, zero, isc)
    shorted = resistance * (area or 0.2) < SHORT_OHM_CM2 and abs(isc if voc is None else 0) * resistance < SHORT_VOC_V
    shorted = shorted and (voc or 0.0) < SHORT_VOC_V
    shows_isc = v0 <= 1.01 * (v1 - v0)
    per_area = 1e3 / area if area else None

    def result(status: str, vmp: float | None = None, pmp: float | None = None) -> IVMetrics:
        return IVMetrics(
            status,
            voc,
            isc if shows_isc else None,
            isc * per_area if per_area and shows_isc else None,
            pmp / (voc * isc) if pmp and voc and shows_isc else None,
            100 * pmp * per_area / irradiance if per_area and pmp is not None else None,
            vmp,
            pmp / vmp if pmp and vmp else None,
            pmp,
            series,
            _shunt(v, i, voc or float(v[-1])) if shows_isc else None,
        )

    if isc < dark_a:
        voc = series = None
        if isc < -dark_a and not shorted:
            return result("reversed")
        return result("shorted" if shorted else "dark", pmp=0.0)
    power = v * i
    best = int(power.argmax())
    if shorted or power[best] <= 0:
        return result("shorted", pmp=max(float(power[best]), 0.0))
    if any(limited[max(best - 1, 0) : best + 2].tolist()):
        return result("clipped")
    if best in (0, v.size - 1):
        return result("short_of_mpp")
    shows_isc = shows_isc and not limited[zero]
    peak = _peak(v, power, best)
    if is_saved and is_coarse(v, peak[0], peak[1] / peak[0] / isc):
        peak = _diode_peak(v, isc - max(conductance, 0.0) * v - i, i, best) or peak
    return result("short_of_voc" if voc is None else "ok", *peak)


def _open_circuit(v: Array, i: Array, limited: Mask, zero: int, isc: float) -> tuple[float | None, float | None]:
    """Voc and the slope resistance there, from the first change of sign above 0 V."""
    past = zero + int((i[zero:] <= 0).argmax())
    if i.item(past) > 0:
        past = v.size - 1
        if i[past] > 0.02 * isc or 2 * i[past] > i[past - 1]:
            return None, None
    (v1, v2), (i1, i2) = v[past - 1 : past + 1].tolist(), i[past - 1 : past + 1].tolist()
    if i1 <= i2:
        return None, None
    slope = (v2 - v1) / (i2 - i1)
    voc = v1 - slope * i1
    if past >= 2 and (i0 := i.item(past - 2)) > i1 and not limited[past]:
        v0 = v.item(past - 2)
        # Near Voc the voltage is close to linear in log(Isc − I); a parabola in I captures that bend.
        bend = (slope - (v1 - v0) / (i1 - i0)) / (i2 - i0)
        if v1 <= voc + bend * i1 * i2 <= v2 and slope - bend * (i1 + i2) < 0 and i0 - i1 > 0.25 * (i1 - i2):
            return voc + bend * i1 * i2, bend * (i1 + i2) - slope
    return voc, -slope


def _peak(v: Array, power: Array, best: int) -> tuple[float, float]:
    """The maximum of the cubic through the four points around the largest sampled power."""
    (x0, x1, x2), (p0, p1, p2) = v[best - 1 : best + 2].tolist(), power[best - 1 : best + 2].tolist()
    left, right = x0 - x1, x2 - x1
    rise, fall = (p0 - p1) / left, (p2 - p1) / right
    square, cube = (fall - rise) / (right - left), 0.0
    fourth = best + 2 if p2 > p0 else best - 2
    if 0 <= fourth < v.size:
        far = v.item(fourth) - x1
        cube = (((power.item(fourth) - p1) / far - rise) / (far - left) - square) / (far - right)
    a, b = rise - square * left + cube * left * right, square - cube * (left + right)
    discriminant = b * b - 3 * a * cube
    if discriminant <= 0 or sqrt(discriminant) <= b:
        return x1, p1
    x = min(max(a / (sqrt(discriminant) - b), left), right)
    return x1 + x, p1 + x * (a + x * (b + x * cube))


def _diode_peak(v: Array, diode_a: Array, i: Array, best: int) -> tuple[float, float] | None:
    """The maximum between the neighbours of the best point. `diode_a` is the current that the diode takes at each."""
    conducting = [n for n in range(best - 1, min(best + 4, v.size)) if diode_a[n] > 10 * FLAT * i[0]][:3]
    if len(conducting) < 3 or not (np.diff(diode_a[conducting]) > 0).all():
        return None
    tried = np.geomspace(FLAT * i[0], diode_a[conducting[-1]], 2000)
    volts = _diode_volts(v[conducting], diode_a[conducting] / i[0], tried / i[0])
    power = volts * (np.interp(volts, v, i + diode_a) - tried)
    top = int(power.argmax())
    if not v[best - 1] < volts[top] < v[best + 1]:
        return None
    return float(volts[top]), float(max(power[top], v[best] * i[best]))


def _diode_volts(v: Array, current: Array, wanted: Array) -> Array:
    """The voltage across a diode with a series resistance is a + b·log(current) + c·current. Three points fix that."""
    a, b, c = np.linalg.lstsq(np.c_[np.ones(v.size), np.log(current), current], v)[0]
    return a + b * np.log(wanted) + c * wanted


def _shunt(v: Array, i: Array, voc: float) -> float | None:
    """Least-squares slope within a fifth of Voc of short circuit; None where noise makes it negative."""
    first, last = v.searchsorted((-0.2 * voc, 0.2 * voc)).tolist()
    if last - first < 2:
        return None
    x = v[first:last]
    x = x - sum(x.tolist()) / x.size
    covariance = float(x @ i[first:last])
    return -float(x @ x) / covariance if covariance < 0 else None
