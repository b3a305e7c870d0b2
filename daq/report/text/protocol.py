"""How a campaign was run, in phrases that the first page, the ISOS checklist and the methods paragraph share.

A phrase is empty where nothing was recorded.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import groupby

import numpy as np

from analysis.dataset import Cell, Cells
from daq.record.campaign import Campaign
from daq.report.blocks import figure_of
from daq.settings.campaign import Settings
from daq.settings.durations import format_duration
from daq.settings.isos import WITHIN_K, Exposure, Protocol
from daq.settings.load import LoadMode
from daq.settings.stress import StressStep

NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
MOST_NAMED = 4  # substrates in one sentence


def listed(items: Iterable[str]) -> str:
    *first, last = list(items) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def counted(count: int, one: str, many: str = "") -> str:
    """As a journal writes it: "one cell", "six cells", "12 cells"."""
    number = NUMBERS[count] if count < len(NUMBERS) else f"{count:,}"
    return f"{number} {one if count == 1 else many or one + 's'}"


def how_often(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count) or counted(count, "time")


def some_cells(cells: Collection[Cell], everyone: Cells) -> tuple[str, str]:
    """Some cells by their substrates, or else by their number; and "was" or "were". A reader knows no channels."""
    verb = "was" if len(cells) == 1 else "were"
    if len(cells) == len(everyone):
        return "the cell" if len(cells) == 1 else "all cells", verb
    substrates = list(dict.fromkeys(cell.substrate or "" for cell in cells))
    if not all(substrates) or len(substrates) > MOST_NAMED:
        return counted(len(cells), "cell"), verb
    named = f"substrate{'s' if len(substrates) > 1 else ''} {listed(substrates)}"
    if len(cells) < sum(cell.substrate in substrates for cell in everyone):
        return f"{counted(len(cells), 'cell')} of {named}", verb
    return named, "was" if len(substrates) == 1 else "were"


def samples(cells: Sequence[Cell]) -> str:
    """How many cells, substrates and batches."""
    substrates, batches = ({getattr(cell, kind) for cell in cells} - {None} for kind in ("substrate", "batch"))
    on = f" on {counted(len(substrates), 'substrate')}" if substrates else ""
    made_in = f" from {counted(len(batches), 'batch', 'batches')}" if batches else ""
    return counted(len(cells), "cell") + on + made_in


def duration(cells: Cells) -> str:
    """The greatest age at which a cell was read."""
    oldest_h = max((cell.course.age_h[-1] for cell in cells if cell.course), default=0.0)
    return f"{oldest_h:,.0f} h" if oldest_h >= 10 else f"{round(oldest_h, 1):g} h"


def areas(settings: Settings) -> str:
    known = sorted({cell.area_cm2 for cell in settings.cells.values() if cell.area_cm2})
    return f"{listed(f'{area:g}' for area in known)} cm²" if known else ""


def light(settings: Settings) -> str:
    """It follows "aged"."""
    stress = settings.stress
    steps = [f"{step.suns:g} sun {_when(step)}" for step in stress.steps if step.suns is not None]
    level = ", then ".join([f"{stress.suns:g} sun", *steps])
    if not any(stress.lights):
        return "in the dark"
    return f"in cycles of {cycle(settings)} ({level})" if stress.cycle else f"under continuous light ({level})"


def cycle(settings: Settings) -> str:
    own = settings.stress.cycle
    return f"{format_duration(own.light)} of light and {format_duration(own.dark)} of darkness" if own else ""


def set_temperature(settings: Settings) -> str:
    stress = settings.stress
    if stress.temperature_c is None:
        return ""
    steps = [f"{step.temperature_c:g} °C {_when(step)}" for step in stress.steps if step.temperature_c is not None]
    return ", then ".join([f"{stress.temperature_c:g} °C", *steps])


def temperature(campaign: Campaign) -> str:
    """The stage's setting, unless the record is against it. Without a stage, what was stated or the air's."""
    settings = campaign.record.settings
    planned, recorded = Exposure.planned(settings).celsius, campaign.exposure.celsius
    if wanted := set_temperature(settings):
        is_met = abs(recorded[0] - planned[0]) <= WITHIN_K
        return wanted if is_met else f"{recorded[0]:.0f} °C (set to {wanted})"
    return settings.isos.temperature or (f"an air temperature of {recorded[0]:.0f} °C" if recorded else "")


def humidity(campaign: Campaign) -> str:
    measured = campaign.typical("humidity_percent")
    return campaign.record.settings.isos.humidity if measured is None else f"{measured:.0f} %"


def measured_range(campaign: Campaign, column: str, unit: str) -> str:
    """Of a column of the polls."""
    values = [value for row in campaign.conditions if (value := getattr(row, column)) is not None]
    return from_to(values, ".1f", unit)


def protocol_doubt(campaign: Campaign) -> str:
    """A sentence, if the record is against the stated protocol."""
    stated, needs = Protocol.named(campaign.state.settings.isos.protocol), campaign.unmet_needs
    return f"The stated protocol was not met: {stated} needs {'; '.join(needs)}." if needs else ""


def scan(campaign: Campaign) -> str:
    """The range, direction and speed of the sweeps."""
    record, last = campaign.record, campaign.status.rounds - 1
    sweep, instruments = record.settings.sweep, record.settings.instruments
    if instruments and not instruments.smu:
        return "by the trackers, between 0 V and Voc"
    # The latest sweeps, since those were taken with the present settings.
    visits = record.store.swept(round__after=last - 1, round__upto=last)
    curves = (each for _, sweeps in visits for each in sweeps if each.kind != "hold" and np.ptp(each.time_s))
    taken = next(curves, None)
    speed = f" at {np.ptp(taken.voltage_v) / np.ptp(taken.time_s):.2g} V/s" if taken else ""
    return f"{sweep.start_v:g} to {sweep.stop_v:g} V, {listed(sweep.kinds)}{speed}".replace("-", "−")


def efficiency_rule(settings: Settings) -> str:
    sweep = settings.sweep
    if settings.failure.source == "tracked":
        return "the power under maximum-power tracking just before each sweep"
    if sweep.efficiency == "hold":
        return f"that at the end of a hold of {format_duration(sweep.hold)} at the sweep's maximum-power voltage"
    if sweep.efficiency == "mean" and len(sweep.kinds) > 1:
        return "the mean of both directions"
    return f"that of the {sweep.kinds[0] if sweep.efficiency == 'mean' else sweep.efficiency} sweep"


def cadence(campaign: Campaign) -> str:
    """It may change without an amendment, so every stored version counts. By hand, nobody keeps to it."""
    if campaign.status.by_hand:
        return f"by hand, on {counted(campaign.status.rounds, 'occasion')}"
    versions = [
        ", then ".join(
            f"every {format_duration(stage.every)}" + (f" until {format_duration(stage.until)}" if stage.until else "")
            for stage in setup.settings.schedule.every
        )
        for setup in campaign.record.setups
    ]
    first, *later = (text for text, _ in groupby(versions))
    return first + (f" (later {', and then '.join(later)})" if later else "")


def estimated_light(campaign: Campaign) -> str:
    """The range of the light for which the readings that count were corrected."""
    readings = campaign.state.verdicts.readings
    text = from_to(readings.suns[readings.counts].tolist(), ".2f", "sun")
    return "" if text == "1.00 sun" else text


def loads(campaign: Campaign) -> str:
    """With the number of cells that had each load, unless all had the same."""
    by_load = defaultdict(list)
    for load in campaign.loads.values():
        by_load[load.text].append(load)
    found = []
    for text, own in by_load.items():
        held = from_to([100 * load.share_held for load in own if load.share_held is not None], ".0f", "%")
        details = [counted(len(own), "cell") if len(by_load) > 1 else "", held and f"held for {held} of the time"]
        name = f"a voltage {text}" if own[0].mode is LoadMode.FIXED else text
        found.append(f"{name} ({', '.join(filter(None, details))})" if any(details) else name)
    return listed(found)


def failure_rule(settings: Settings) -> str:
    failure = settings.failure
    reference = "its peak" if failure.reference == "peak" else "its initial value"
    lasting = f" for {counted(failure.confirm_rounds, 'reading')} in a row" if failure.confirm_rounds > 1 else ""
    return f"below {figure_of(100 * failure.level)} % of {reference}{lasting}"


def age_rule(campaign: Campaign) -> str:
    settings = campaign.record.settings
    if settings.rules.imported:
        return "elapsed time"
    # Campaigns that began under the first format count no temperature.
    heated = settings.stress.temperatures and not campaign.state.began_under_0001
    conditions = [*([] if settings.ages_in_dark else ["under light"]), *(["at the set temperature"] if heated else [])]
    return f"the time {' and '.join(conditions)}" if conditions else "elapsed time"


def _when(step: StressStep) -> str:
    start = f"from an age of {step.at:,g} h" if step.at is not None else f"from failure {step.after_failures}"
    return start + (f", ramped over {format_duration(step.over)}" if step.over else "")


def from_to(values: Sequence[float], form: str, unit: str) -> str:
    """The range of some values, or one number if both ends are written alike."""
    ends = dict.fromkeys(format(pick(values), form) for pick in (min, max) if values)
    return f"{' to '.join(ends)} {unit}" if ends else ""
