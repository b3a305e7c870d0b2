"""The parts of a campaign that the monitor and the report both show."""

import numpy as np

from analysis.lifetime.fitting import fit
from daq.figures import campaign as plots
from daq.figures.cells import decay_plot, figures_of_merit, iv_curves
from daq.figures.lifetimes import survival_and_hazard
from daq.figures.looks import Look
from daq.record.cells import Course, cell_history
from daq.record.lifetimes import campaign_lifetimes
from daq.record.record import Record
from daq.record.refit import LIVE_MODELS
from daq.views.blocks import Block, Figure, Grid, Heading, Json, Remark, bounds, figure_of
from daq.views.cells import life_name
from db.rows import Condition, Event, Refit


def course_figures(status: Json, courses: dict[str, Course]) -> list[Block]:
    return [plots.efficiency(status, courses), plots.on_test(status)] if courses else []


def model_figures(record: Record, refit_round: int) -> list[Figure]:
    data = campaign_lifetimes(record, refit_round)
    curves = survival_and_hazard(data, [fit(data, name) for name in LIVE_MODELS])
    return curves + plots.estimates(record.store.all(Refit, round__upto=refit_round))


def rig_figures(record: Record, upto: int | None) -> list[Figure]:
    outcome = record.outcome(upto)
    until_h = outcome.end_h if outcome and upto is not None else None
    conditions = record.store.all(Condition, changed=True, time_h__upto=until_h)
    conditions += record.store.all(Condition, 1, time_h__upto=until_h, changed=False)
    conditions.sort(key=lambda condition: condition.time_h)
    return plots.surroundings(conditions, record.state(outcome.round).verdicts.light.one_sun_a if outcome else None)


def event_grid(events: list[Event]) -> Grid:
    return Grid(["time (h)", "kind", "what"], [[f"{event.time_h:,.2f}", event.level, event.text] for event in events])


def cell_blocks(record: Record, device: Json, upto: int | None) -> list[Block]:
    history, level = cell_history(record, device["name"], upto), record.settings.failure.level
    life, fitted = life_name(level), history.get("stretched")
    unread = f"; its last reading was invalid ({device['cause']})" if device["cause"] else ""
    rows = [
        ("State", f"{device['state']}: {device['reason'] or f'on test{unread}'}"),
        ("Channel", device["channel"] + (f", group {device['group']}" if device["group"] else "")),
        ("Initial PCE", f"{figure_of(device['initial_percent'])} %"),
        (life, f"{figure_of(device['t80_h'])} h, within {bounds(device, 'lower_h', 'upper_h')} h")
        if device["upper_h"] is not None
        else (life, f"more than {figure_of(device['lower_h'])} h"),
    ]
    if history.get("ts80_h"):
        rows.append(
            (f"Ts{life[1:]}", f"{figure_of(history['ts80_h'])} h, from the peak at {figure_of(history['peak_h'])} h")
        )
    if fitted:
        rows.append(
            ("Stretched exponential", f"A = {fitted['a']:.4g} %, B = {fitted['b']:.3g} /h, β = {fitted['beta']:.3g}")
        )
        kind = "Forecast" if fitted["forecast"] else "Fitted"
        rows.append(
            (f"{kind} {life}", f"{figure_of(fitted['t80_h'])} h (95 %: {bounds(fitted, 't80_lower_h', 't80_upper_h')})")
        )
    blocks: list[Block] = [Heading(f"Cell {device['name']}"), Grid((), rows)]
    blocks += [Remark(fitted["note"])] if fitted and fitted["note"] else []
    valid = [(each["age_h"], each["pce_percent"]) for each in history["readings"] if each["pce_percent"] is not None]
    if "reference" in history:
        ages, values = np.array(valid).T
        blocks.append(decay_plot("Efficiency, corrected for the lamp", ages, values, history, level, "PCE (%)"))
    blocks += [
        *iv_curves(history["curves"]),
        *figures_of_merit(history["measurements"] if history["curves"] else [], Look()),
    ]
    invalid = [
        [str(each["round"]), figure_of(each["age_h"]), each["cause"]] for each in history["readings"] if each["cause"]
    ]
    return blocks + ([Heading("Invalid readings"), Grid(["round", "age (h)", "cause"], invalid)] if invalid else [])
