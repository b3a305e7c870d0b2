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
    suns = irradiance_mw_cm2 / ONE_SUN_MW_CM2
    jsc, pce, voc = metrics.jsc_ma_cm2 or 0.0, metrics.pce_percent or 0.0, metrics.voc_v or metrics.vmp_v or 0.0
    if irradiance_mw_cm2 > CONCENTRATED_MW_CM2 and LEAST_JSC_MA_CM2 < jsc < CONCENTRATOR_JSC_MA_CM2 * suns:
        text = f"{suns:,.3g} suns is not plausible for a cell that gives {jsc:.3g} mA/cm²"
        return Implausible(Figure.IRRADIANCE, text)
    if abs(jsc) > MOST_JSC_MA_CM2 * suns and metrics.status != "shorted":
        text = f"Jsc would be {abs(jsc):,.4g} mA/cm², and {suns:.3g} sun cannot give over {MOST_JSC_MA_CM2 * suns:.3g}"
        return Implausible(Figure.CURRENT, text)
    if (metrics.ff or 0.0) > MOST_FF:
        return Implausible(Figure.FILL_FACTOR, f"the fill factor would be {metrics.ff:.3g}, which no diode has")
    if pce > MOST_PERCENT and voc > MOST_VOC_V:
        return Implausible(Figure.VOLTAGE, f"Voc would be {voc:,.4g} V, and the efficiency {pce:,.0f} %")
    if pce > MOST_PERCENT:
        return Implausible(Figure.EFFICIENCY, f"the efficiency would be {pce:,.4g} %, which no cell gives")
    in_sunlight = INDOOR_MW_CM2 <= irradiance_mw_cm2 <= CONCENTRATED_MW_CM2
    if pce > MOST_SINGLE_JUNCTION_PERCENT and voc < TANDEM_VOC_V and in_sunlight:
        return Implausible(Figure.EFFICIENCY, f"the efficiency would be {pce:.3g} %, which no single junction gives")
    return None
