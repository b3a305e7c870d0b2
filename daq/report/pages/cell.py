"""The monitor's page for one cell."""

from daq.record.cells import cell_history
from daq.report.blocks import Block, Grid, Heading, Json, Remark, bounds, figure_of
from daq.report.figures.cells import decay_plot, figures_of_merit, iv_curves
from daq.report.figures.courses import reading_marks
from daq.report.figures.tracked import tracked_plots
from daq.report.pages.sections import section
from daq.report.text.answer import estimate_in_words
from daq.report.text.cells import life_name
from daq.report.text.history import revision_blocks
from daq.report.text.prepared import Prepared


def cell_blocks(campaign: Prepared, device: Json) -> list[Block]:
    name, level = device["name"], campaign.status["level"]
    history = cell_history(campaign.record, name, campaign.upto)
    look = next(group.look for group in campaign.groups if device in group.devices)
    blocks: list[Block] = [Heading(f"Cell {name}"), Grid((), _facts(campaign, device, history))]
    if device["doubt"]:
        blocks.append(Remark(f"Its verdict is not settled: {device['doubt']}.", warning=True))
    if (course := campaign.courses.get(name)) and "reference" in history:
        marks = reading_marks(device, course, "efficiency")
        decay, title = history | {"forecast": device["forecast"]}, "Efficiency, corrected for the lamp"
        blocks.append(decay_plot(title, course.age_h, course.efficiency, decay, level, "PCE (%)", look, marks))
    blocks += tracked_plots(campaign, name)
    if history["curves"]:
        blocks += [*iv_curves(history["curves"]), *figures_of_merit(history["measurements"], look)]
    odd = [
        [
            str(each["round"]),
            figure_of(each["age_h"]),
            each["cause"].replace("_", " "),
            "no" if each["pce_percent"] is None else "yes",
        ]
        for each in history["readings"]
        if each["cause"]
    ]
    return [
        *blocks,
        *revision_blocks({"revisions": [each for each in campaign.status["revisions"] if each["cell"] == name]}),
        *section("Odd readings", [Grid(["round", "age (h)", "cause", "counts"], odd)] if odd else []),
    ]


def _facts(campaign: Prepared, device: Json, history: Json) -> list[tuple[str, str]]:
    life, load = life_name(campaign.status["level"]), campaign.loads[device["name"]]
    held = "" if load.share_held is None else f", held for {100 * load.share_held:.1f} % of the time"
    odd = f"; its last reading was odd ({device['cause'].replace('_', ' ')})" if device["cause"] else ""
    rows = [
        ("State", f"{device['state']}: {device['reason'] or f'on test{odd}'}"),
        ("Channel", device["channel"] + (f", group {device['group']}" if device["group"] else "")),
        ("Load", "unknown" if campaign.status["origin"] == "imported" else load.text + held),
        ("Initial PCE", f"{figure_of(device['initial_percent'])} %"),
    ]
    if device["upper_h"] is not None:
        rows.append((life, f"{figure_of(device['t80_h'])} h, within {bounds(device, 'lower_h', 'upper_h')} h"))
    else:
        forecast = estimate_in_words(device["forecast"]) if device["forecast"] else f"none: {device['forecast_reason']}"
        rows += [(life, f"more than {figure_of(device['lower_h'])} h"), (f"Forecast {life} (h), 95 %", forecast)]
    if history.get("ts80_h"):
        from_peak = f"{figure_of(history['ts80_h'])} h, from the peak at {figure_of(history['peak_h'])} h"
        rows.append((f"Ts{life[1:]}", from_peak))
    if fitted := history.get("stretched"):
        parameters = f"A = {fitted['a']:.4g} %, B = {fitted['b']:.3g} /h, β = {fitted['beta']:.3g}"
        rows.append(("Stretched exponential", parameters))
    return rows
