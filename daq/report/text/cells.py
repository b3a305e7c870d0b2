"""Tables with a row for each cell."""

from collections import Counter, defaultdict

from analysis.answer.retention import retained_at
from analysis.campaign.acts import Why
from analysis.campaign.verdicts import CellState
from analysis.dataset import Cell
from analysis.notebook import format_number
from analysis.result import Result
from daq.record.campaign import Campaign
from daq.record.tracked import widest_gap
from daq.report.blocks import Block, Details, Grid, Heading, Remark, figure_of, section, span
from daq.report.groups import groups_of
from daq.report.text.answer import estimate_in_words, retained_in_words

LIVES_DIFFER = 0.1
ON_TEST, UNMOUNTED, COMPLETED = "on test", "unmounted", "completed"
# Every word that `state_in_words` gives, in the order in which a table lists them.
STATES = (ON_TEST, UNMOUNTED, COMPLETED, "failed", "withdrawn", "lost", "excluded")


def state_in_words(cell: Cell, under_way: bool) -> str:
    """What every page calls a cell's state. `under_way` is that of its `Cells`.

    A cell that lasted to the end has completed the test. Only one that was taken out before the end is withdrawn.
    """
    if cell.state is CellState.WITHDRAWN and cell.reason in (Why.AT_THE_END, Why.NO_READINGS):
        return COMPLETED
    if cell.state is not CellState.ACTIVE:
        return str(cell.state)
    if not cell.mounted:
        return UNMOUNTED
    return ON_TEST if under_way else COMPLETED


def decay_blocks(result: Result) -> list[Block]:
    """What `t80` tells of each cell: its lifetime, what else its series did, and its stretched exponential."""
    by_note = defaultdict(list)
    for name, decay in result.decays.items():
        for note in decay.notes:
            by_note[note].append(name)
    notes = [Remark(f"{', '.join(names)}: {note}") for note, names in by_note.items()]
    return [*lifetime_blocks(result, with_peaks=True), *notes, Details(_stretched_blocks(result))]


def lifetime_blocks(result: Result, with_peaks: bool = False) -> list[Block]:
    """A column that would be the same in every row is left out. Ts80 takes a second look at every series."""
    life, cells = result.cells.life_name, result.cells.cells
    groups = {cell: group for group in groups_of(result) for cell in group.cells}
    columns = {"cell": [cell.name for cell in cells]}
    if None not in result.cells.groups:
        columns["group"] = [groups[cell].name for cell in cells]
    for name in ("substrate", "batch"):
        if any(name in cell.attributes for cell in cells):
            columns[name] = [cell.attributes.get(name, "") for cell in cells]
    columns["state"] = [
        state_in_words(cell, result.cells.under_way) + (", in doubt" if cell.doubt else "") for cell in cells
    ]
    if any(cell.load != "open" for cell in cells):
        columns["load"] = [cell.load for cell in cells]
    columns["reference"] = [figure_of(cell.reference or cell.initial) for cell in cells]
    if with_peaks:
        columns["read at (h)"] = [_read_at(result, cell) for cell in cells]
    columns[f"{life} (h)"] = [figure_of(cell.t80_h) for cell in cells]
    columns["between (h)"] = [_seen(cell) for cell in cells]
    columns["forecast (h), 95 %"] = [estimate_in_words(cell.forecast) for cell in cells]
    explained = f"Fits use the interval in which a cell failed; {life} is interpolated in it."
    from_peak = {name: each.ts80.time_h for name, each in result.decays.items() if each.ts80} if with_peaks else {}
    if any(from_peak.values()):
        columns[f"Ts{life[1:]} (h)"] = [figure_of(from_peak.get(cell.name)) for cell in cells]
        explained += f" Ts{life[1:]} counts the loss from the peak of a cell that first improved."
    return [
        Heading(f"{life} of each cell"),
        Remark(f"{explained} A forecast is an extrapolation."),
        Grid(list(columns), list(zip(*columns.values(), strict=True)), [groups[cell].look.colour for cell in cells]),
        *_forecast_remarks(result),
    ]


def substrate_blocks(result: Result) -> list[Block]:
    """What became of each substrate's cells."""
    rows, colours = [], []
    for group in groups_of(result):
        for name in dict.fromkeys(cell.substrate for cell in group.cells if cell.substrate):
            cells = [cell for cell in group.cells if cell.substrate == name]
            states = Counter(state_in_words(cell, result.cells.under_way) for cell in cells)
            tally = ", ".join(f"{states[state]} {state}" for state in STATES if states[state])
            retained = retained_at(cells, group.retained_at_h) if group.retained_at_h else None
            rows.append([name, group.name, cells[0].batch or "–", tally, retained_in_words(retained)])
            colours.append(group.look.colour)
    header = ["substrate", "group", "batch", "cells", _retained_header(result)]
    return section("Substrates", [Grid(header, rows, colours)] if rows else [])


def _retained_header(result: Result) -> str:
    age_h = next((group.retained.age_h for group in result.answer.groups if group.retained), None)
    return f"retained at {format_number(age_h)} h (%)" if age_h else "retained (%)"


def load_blocks(campaign: Campaign) -> list[Block]:
    """The cells that were held between rounds."""
    rows, differing, life, settings = [], [], campaign.result.cells.life_name, campaign.state.settings
    is_tracked = settings.failure.source == "tracked"
    for cell in campaign.result.cells:
        load = campaign.loads[cell.name]
        if load.share_held is not None:
            swept, held = campaign.swept.get(cell.name), cell if is_tracked else campaign.tracked.get(cell.name)
            rows.append([cell.name, load.text, f"{100 * load.share_held:.1f}", _life(swept), _life(held)])
            rows[-1].append(_widest_gap(campaign, cell))
            if swept and held and (_outlives(swept, held) or _outlives(held, swept)):
                differing.append(cell.name)
    if not rows:
        return []
    header = ["cell", "load", "held (% of the time)", f"{life} from sweeps (h)", f"{life} from held power (h)"]
    header.append("held minus swept PCE, where they differ most")
    remarks = [f"The verdicts rest on the {'held power' if is_tracked else 'sweeps'}."]
    if differing:
        remarks.append(
            f"The two differ by more than {100 * LIVES_DIFFER:.0f} % for {', '.join(differing)}. A sweep finds a "
            "cell's ions out of place, and where decay is slow, a small difference in efficiency is a long time."
        )
    if settings.instruments and settings.instruments.tracker:
        remarks.append("What a tracker did while no controller ran is not recorded, and does not count as held.")
    return [Grid(header, rows), Remark(" ".join(remarks))]


def _widest_gap(campaign: Campaign, cell: Cell) -> str:
    held, swept = campaign.tracked.get(cell.name), campaign.swept.get(cell.name)
    gap = widest_gap(held.course, swept.course) if held and swept else None
    return f"{gap[1]:+.2f} points at {gap[0]:,.0f} h" if gap else "–"


def _outlives(one: Cell, other: Cell) -> bool:
    """Whether one series was still above the level well after the other had crossed it."""
    return other.upper_h is not None and one.lower_h > (1 + LIVES_DIFFER) * other.upper_h


def _read_at(result: Result, cell: Cell) -> str:
    """The ages of the readings that gave the reference."""
    if cell.name not in result.decays:
        return "–"
    first_h, last_h = result.decays[cell.name].reference_h
    return figure_of(first_h) if first_h == last_h else span(first_h, last_h)


def _seen(cell: Cell) -> str:
    if not cell.has_lifetime:
        return "–"
    return span(cell.lower_h, cell.upper_h) if cell.failed else f"over {figure_of(cell.lower_h)}"


def _life(cell: Cell | None) -> str:
    if cell is None:
        return "–"
    return figure_of(cell.t80_h) if cell.failed else _seen(cell)


def _forecast_remarks(result: Result) -> list[Block]:
    """A reason may also qualify a forecast that the table shows."""
    by_reason = defaultdict(list)
    for cell in result.cells:
        if not cell.failed and cell.forecast_reason:
            lead = "On the forecast for" if cell.forecast else "No forecast for"
            by_reason[lead, cell.forecast_reason.rstrip(".")].append(cell.name)
    return [Remark(f"{lead} {', '.join(names)}: {reason}.") for (lead, reason), names in by_reason.items()]


def _stretched_blocks(result: Result) -> list[Block]:
    rows = [
        [cell.name, *map(figure_of, (curve.a, curve.b, curve.beta, curve.t80_h)), curve.note]
        for cell in result.cells
        if (curve := result.stretched(cell))
    ]
    header = ["cell", "A", "B (1/h)", "β", f"its {result.cells.life_name} (h)", "note"]
    return [Heading("Stretched exponentials"), Grid(header, rows)] if rows else []
