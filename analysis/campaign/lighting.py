"""Tells a change of the lamp, or of the photodiode, from a change of the cells."""

from dataclasses import dataclass, replace
from math import exp, log
from statistics import median

from analysis.campaign.records import Cell, Light, Measurement, Round, Rules, State

WORKING = ("ok", "short_of_voc")
READABLE = (*WORKING, "shorted", "dark")
LAMP_CAUSES = ("lamp_dark", "lamp_dim", "lamp_bright")
DARK = 0.05  # of the light at time zero
TOGETHER = 3
ABRUPT = 0.04  # loss of Jsc beyond a cell's own trend
ABRUPT_WITHOUT_TREND = 0.15
JSC_SHARE = 0.7  # a lamp changes Jsc and little else; aging takes Voc and FF too


@dataclass(frozen=True)
class Lit:
    """A measurement with its corrected efficiency, and the cause that makes it invalid, if any.

    `doubted` means that only the cells themselves speak against the lamp, so the operator may overrule them.
    """

    measurement: Measurement
    efficiency: float | None
    cause: str
    vouched: bool = False
    doubted: bool = False


def judge_light(state: State, round_: Round, rules: Rules) -> tuple[Light, list[Lit]]:
    """Correct each measurement for the lamp's drift, or name the fault that spoils it."""
    if rules.imported:
        return state.light, [Lit(m, m.efficiency, _own_cause(m), vouched=True) for m in round_.measurements]
    cells = {cell.name: cell for cell in state.cells}
    light = _photodiode(state.light, round_.measurements, cells)
    judged = [_by_photodiode(m, light, rules) for m in round_.measurements]
    levels = [lit.measurement.light_a for lit in judged if lit.vouched and lit.measurement.light_a]
    if levels and light.initial_a:
        light = replace(light, level=median(levels) / light.initial_a)
    return light, judged if round_.accept else _by_cells(judged, cells, state.noise)


def _own_cause(m: Measurement) -> str:
    return "" if m.status in READABLE and m.efficiency is not None else m.status


def _photodiode(light: Light, measurements: tuple[Measurement, ...], cells: dict[str, Cell]) -> Light:
    seen = [m for m in measurements if m.light_a is not None and m.status in WORKING]
    if not seen:
        return light
    currents = [m.light_a or 0.0 for m in seen]
    if light.initial_a is None:
        if any(cell.initial is not None for cell in cells.values()):
            return light  # it missed time zero, so there is nothing to correct towards
        return Light(median(currents)) if median(currents) > 0 else Light(trusted=False)
    changes = [log(max(current / (light.initial_a * light.level), 1e-3)) for current in currents]
    if not light.trusted:
        return replace(light, trusted=max(map(abs, changes)) < 0.03)
    ignored = [
        log(m.jsc / last) / change < 0.4
        for m, change in zip(seen, changes, strict=True)
        if abs(change) > 0.05 and m.jsc and m.jsc > 0 and (last := cells[m.cell].jsc)
    ]
    return replace(light, trusted=2 * sum(ignored) <= len(ignored))


def _by_photodiode(m: Measurement, light: Light, rules: Rules) -> Lit:
    cause = _own_cause(m)
    if m.light_a is None or light.initial_a is None or not light.trusted:
        return Lit(m, None if m.efficiency is None else m.efficiency / light.level, cause)
    level = m.light_a / light.initial_a
    if abs(level - 1) > rules.light_tolerance and m.status != "open":
        return Lit(m, None, "lamp_dark" if level < DARK else "lamp_dim" if level < 1 else "lamp_bright")
    if cause or m.efficiency is None:
        return Lit(m, None, cause)
    return Lit(m, m.efficiency / level, "", vouched=True)


def _by_cells(judged: list[Lit], cells: dict[str, Cell], noise: float) -> list[Lit]:
    """Blame the lamp if the round ends on an unbroken run of cells that all lost photocurrent at once.

    Any cell that kept its photocurrent vouches for the lamp, which is why a round with a suspect cell ends
    by measuring healthy ones again.
    """
    run = []
    for place in reversed(range(len(judged))):
        lit = judged[place]
        if lit.cause or lit.measurement.status == "shorted":
            continue
        if lit.vouched or not _dropped(lit, cells[lit.measurement.cell], noise):
            break
        run.append(place)
    dark = all(judged[place].measurement.status == "dark" for place in run)
    if dark or len({judged[place].measurement.cell for place in run}) >= TOGETHER:
        for place in run:
            cause = "lamp_dark" if judged[place].measurement.status == "dark" else "lamp_dim"
            judged[place] = replace(judged[place], cause=cause, doubted=True)
    return judged


def _dropped(lit: Lit, cell: Cell, noise: float) -> bool:
    m = lit.measurement
    if m.status == "dark":
        return True
    if not (cell.jsc and m.jsc and m.jsc > 0 and cell.good and lit.efficiency):
        return False
    if cell.jsc_slope is None:
        expected = 1 - ABRUPT_WITHOUT_TREND
    else:
        expected = exp(1.5 * min(cell.jsc_slope, 0.0) * (m.age_h - cell.jsc_h)) * (1 - ABRUPT - 3 * noise)
    return m.jsc < expected * cell.jsc and log(m.jsc / cell.jsc) < JSC_SHARE * log(lit.efficiency / cell.good)
