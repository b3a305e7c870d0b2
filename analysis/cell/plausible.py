"""Whether the figures of a saved curve are such as a solar cell can have.

A wrong unit, area or irradiance leaves a curve's shape as it was, so only the size of its figures can give it away.
"""

from dataclasses import dataclass
from enum import StrEnum

from analysis.cell.iv import IVMetrics

ONE_SUN_MW_CM2 = 100.0
MOST_SINGLE_JUNCTION_PERCENT = 34.0  # the detailed-balance limit in sunlight is 33.7 %
TANDEM_VOC_V = 1.45  # a good cell with a higher Voc has several junctions
MOST_PERCENT = 60.0  # above the best multi-junction cell, and above the limit under indoor light
INDOOR_MW_CM2 = 10.0
CONCENTRATED_MW_CM2 = 300.0
MOST_JSC_MA_CM2 = 70.0  # at one sun: every photon of the solar spectrum, collected
LEAST_JSC_MA_CM2 = 0.1
CONCENTRATOR_JSC_MA_CM2 = 4.0  # at one sun; nobody concentrates light on a poorer cell
MOST_FF = 0.95
MOST_VOC_V = 100.0
MOST_SUNS = 50.0  # for a log of a cell under test; single sweeps under concentrators go higher


class Figure(StrEnum):
    IRRADIANCE = "irradiance"
    VOLTAGE = "voltage"
    CURRENT = "current"
    EFFICIENCY = "efficiency"
    FILL_FACTOR = "fill factor"


@dataclass(frozen=True)
class Implausible:
    """The figure that is at fault, and a sentence on it without a full stop."""

    figure: Figure
    text: str


def implausible(metrics: IVMetrics, irradiance_mw_cm2: float) -> Implausible | None:
    """The first thing about these figures that no cell can have."""
    jsc = 0.0 if metrics.status == "shorted" else metrics.jsc_ma_cm2
    voc = metrics.voc_v or metrics.vmp_v
    return _implausible(jsc or 0.0, metrics.pce_percent or 0.0, voc or 0.0, metrics.ff or 0.0, irradiance_mw_cm2)


def wrong_scale(
    jsc_ma_cm2: float | None,
    pce_percent: float | None,
    voc_v: float | None,
    area_cm2: float | None,
    irradiance_mw_cm2: float,
) -> str | None:
    """For a working cell on the rig: what shows that its area or the light is not as the campaign file says.

    A sentence without a full stop, to follow the cell's name and a colon. None if the figures are possible.

    Examples
    --------
    >>> wrong_scale(22.0, 20.0, 1.1, 0.16, 100.0) is None
    True
    >>> wrong_scale(197.0, 175.0, 1.1, 0.016, 100.0)[:54]
    'Jsc would be 197 mA/cm², and 1 sun cannot give over 70'
    """
    doubt = _implausible(jsc_ma_cm2 or 0.0, pce_percent or 0.0, voc_v or 0.0, 0.0, irradiance_mw_cm2)
    if doubt is None or area_cm2 is None:
        return None
    return (
        f"{doubt.text}. Check area_cm2 = {area_cm2:g}, which is in cm², "
        f"and sweep.irradiance_mw_cm2 = {irradiance_mw_cm2:g}"
    )


def _implausible(jsc: float, pce: float, voc: float, ff: float, irradiance_mw_cm2: float) -> Implausible | None:
    suns = irradiance_mw_cm2 / ONE_SUN_MW_CM2
    if irradiance_mw_cm2 > CONCENTRATED_MW_CM2 and LEAST_JSC_MA_CM2 < jsc < CONCENTRATOR_JSC_MA_CM2 * suns:
        text = f"{suns:,.3g} suns is not plausible for a cell that gives {jsc:.3g} mA/cm²"
        return Implausible(Figure.IRRADIANCE, text)
    if abs(jsc) > MOST_JSC_MA_CM2 * suns:
        text = f"Jsc would be {abs(jsc):,.4g} mA/cm², and {suns:.3g} sun cannot give over {MOST_JSC_MA_CM2 * suns:.3g}"
        return Implausible(Figure.CURRENT, text)
    if ff > MOST_FF:
        return Implausible(Figure.FILL_FACTOR, f"the fill factor would be {ff:.3g}, which no diode has")
    if pce > MOST_PERCENT and voc > MOST_VOC_V:
        return Implausible(Figure.VOLTAGE, f"Voc would be {voc:,.4g} V, and the efficiency {pce:,.0f} %")
    if pce > MOST_PERCENT:
        return Implausible(Figure.EFFICIENCY, f"the efficiency would be {pce:,.4g} %, which no cell gives")
    in_sunlight = INDOOR_MW_CM2 <= irradiance_mw_cm2 <= CONCENTRATED_MW_CM2
    if pce > MOST_SINGLE_JUNCTION_PERCENT and voc < TANDEM_VOC_V and in_sunlight:
        return Implausible(Figure.EFFICIENCY, f"the efficiency would be {pce:.3g} %, which no single junction gives")
    return None
