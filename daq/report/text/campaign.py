"""A campaign's state, its decisions, and replays of it."""

import time
from collections import Counter
from dataclasses import dataclass
from enum import StrEnum
from statistics import median

from analysis.campaign.acts import DEPARTURES
from daq.report.blocks import Block, Details, Grid, Heading, Json, Lead, Remark, figure_of
from daq.report.text.answer import comparison_blocks, estimate_in_words, median_columns
from daq.report.text.cells import life_name, lifetime_blocks
from daq.report.text.fits import fit_blocks, phc_in_brief, title
from daq.report.text.groups import Group, groups_of
from daq.report.text.history import revision_blocks, statement_blocks
from daq.report.text.operator import operator_remarks
from daq.settings.durations import format_duration

ENDED = ("finished", "aborted")
STATES = {"active": "on test", "failed": "failed", "withdrawn": "withdrawn", "lost": "lost", "excluded": "excluded"}
LEAST_OFF_H = 0.05  # less time off the stress than this would be written as 0.0 h


class Tone(StrEnum):
    GOOD = "good"
    WARNING = "warning"
    BAD = "bad"
    PLAIN = "plain"


@dataclass(frozen=True)
class Health:
    tone: Tone
    text: str


def health(status: Json) -> Health:
    """The one line that says whether the rig is well."""
    state, problems = status["state"], status["health"]["problems"]
    if state in ENDED:
        return Health(Tone.PLAIN, "Imported" if status["origin"] == "imported" else state.title())
    if not status["health"]["measuring"]:
        is_meant = state == "paused" and problems[0]["remedy"].startswith("sunsoak resume")
        return (
            Health(Tone.WARNING, "Paused by the operator")
            if is_meant
            else Health(Tone.BAD, _not_measuring(status["controller"]))
        )
    if problems:
        return Health(Tone.WARNING, f"Running, with {len(problems)} problem{'s' if len(problems) > 1 else ''}")
    return Health(Tone.GOOD, "Running: all is well")


def _not_measuring(controller: str) -> str:
    if controller == "alive":
        return "Nothing is being measured"
    return f"The controller is {controller}: nothing is being measured"


def facts(status: Json, live: bool = True) -> list[tuple[str, str]]:
    """Labels and values; a part in brackets is the lesser one. With `live`, times are told relative to now."""
    plan, failures = status["plan"], status["failures"]
    if plan["scheme"] in ("none", "type1"):
        aim = ""
    else:
        aim = f" (m = {plan['failures']})" if failures > plan["failures"] else f" of {plan['failures']}"
    off = f" ({status['off_stress_h']:,.1f} h off the stress)" if status["off_stress_h"] >= LEAST_OFF_H else ""
    found = [("Age", f"{status['age_h']:,.1f} h{off}"), ("Failures", f"{failures}{aim}")]
    if status["state"] in ENDED:
        return [*found, ("Duration", f"{status['last_reading_h'] or 0:,.1f} h"), ("Rounds", str(status["rounds"]))]
    return [*found, ("On test", f"{status['on_test']} of {len(status['devices'])}"), *_timetable(status, live)]


def _timetable(status: Json, live: bool) -> list[tuple[str, str]]:
    on_real_clock = live and status["origin"] == "live" and status["heartbeat_utc_s"] is not None
    now_h = status["time_h"]
    if on_real_clock:
        now_h += max(time.time() - status["heartbeat_utc_s"], 0.0) / 3600
    last_h, next_h, end = status["last_reading_h"], status["next_round_h"], status["predicted_end_h"]
    last = "none yet" if last_h is None else f"{format_duration(max(now_h - last_h, 0))} ago"
    if live and (status["controller"] != "alive" or status["state"] == "paused"):
        next_round = "none, until it is resumed"
    elif live and status["activity"] == "measuring":
        next_round = "under way"
    elif next_h is None:
        next_round = "–"
    else:
        next_round = f"{'overdue by' if next_h < now_h else 'in'} {format_duration(abs(next_h - now_h))}"
    return [("Last reading", last), ("Next round", next_round), ("Predicted end", _end(end, now_h, on_real_clock))]


def _end(end: Json | None, now_h: float, as_date: bool) -> str:
    if not end or end["value"] is None:
        return f"not before {figure_of(end['lower'], 3)} h" if end and end["lower"] else "not yet estimable"
    when = f"at {figure_of(end['value'], 3)} h"
    if as_date:
        when = time.strftime("%d %b %Y", time.localtime(time.time() + 3600 * (end["value"] - now_h)))
    if end["lower"] == end["upper"]:
        return when
    return f"{when} (95 %: {estimate_in_words(end | {'value': None})} h)"


def group_grid(status: Json) -> Grid:
    groups = groups_of(status["devices"], status["answer"])
    states = [state for state in STATES if state == "failed" or any(d["state"] == state for d in status["devices"])]
    rows = []
    for group in groups:
        counts = Counter(device["state"] for device in group.devices)
        tally = [str(len(group.devices)), *(str(counts[state]) for state in states)]
        rows.append([group.name, *tally, _initial_efficiency(group), *median_columns(group.answer)])
    life = f"median {life_name(status['level'])} (h), 95 %"
    header = ["group", "cells", *(STATES[state] for state in states), "initial PCE (%)", life, "rests on"]
    return Grid(header, rows, [group.look.colour for group in groups])


def _initial_efficiency(group: Group) -> str:
    known = [device["initial_percent"] for device in group.devices if device["initial_percent"]]
    return f"{median(known):.2f}" if known else "–"


def caveats(status: Json) -> list[Remark]:
    """What must be read with the answer."""
    note = status["fit"] and status["fit"].get("note")
    return [Remark(note, warning=True)] if note else []


def overview_blocks(status: Json) -> list[Block]:
    """The answer, what needs the operator, and the groups."""
    state = health(status)
    rig = [] if state.tone == Tone.PLAIN else [Remark(f"{state.text}.", warning=state.tone != Tone.GOOD)]
    return [
        Lead(status["answer"]["text"]),
        *caveats(status),
        *rig,
        *operator_remarks(status),
        Heading(f"{status['name']} ({status['origin']}): {status['state']}"),
        group_grid(status),
        Remark(" ".join(f"{label}: {value}." for label, value in facts(status))),
    ]


def status_blocks(status: Json) -> list[Block]:
    stored = [("Plan", status["plan"]["text"]), ("Stored", f"{status['rounds']} rounds, {status['sweeps']:,} sweeps")]
    details = [
        Grid((), stored),
        *comparison_blocks(status["answer"]),
        *lifetime_blocks(status),
        *decision_blocks(status),
        *revision_blocks(status),
        *statement_blocks(status),
        *(fit_blocks(status["fit"] | {"note": None}) if status["fit"] else []),
    ]
    revised = len(status["revisions"])
    return [
        *overview_blocks(status),
        *([Remark(f"Verdicts that later evidence has revised: {revised}.")] if revised else []),
        *([Remark(phc_in_brief(status["fit"]))] if status["fit"] else []),
        Details(details),
    ]


def decision_blocks(status: Json) -> list[Block]:
    decisions = status["decisions"]
    kinds = [kind for kind in (*DEPARTURES, "returned") if any(decision[kind] for decision in decisions)]
    rows = [[str(d["round"]), f"{d['time_h']:,.1f}", *(", ".join(d[kind]) for kind in kinds)] for d in decisions]
    return [Heading("Decisions"), Grid(["round", "time (h)", *kinds], rows)] if rows else []


def replay_blocks(result: Json) -> list[Block]:
    if not result["agrees"]:
        return [Heading("The replay disagrees with the record"), *(Remark(d, True) for d in result["differences"])]
    done = f"{result['rounds']} rounds, recomputed from {result['sweeps']:,} raw sweeps, agree with the record."
    return [*status_blocks(result), *map(Remark, result["reconsidered"]), Remark(done)]


def what_if_blocks(result: Json) -> list[Block]:
    def column(status: Json) -> dict[str, str]:
        found = {"plan": status["plan"]["text"], "state": status["state"], "failures": str(status["failures"])}
        found |= {"duration (h)": figure_of(status["time_h"]), "cell-hours": figure_of(status["cell_hours"])}
        for group in groups_of(status["devices"], status["answer"]):
            found[f"median of {group.name} (h)"] = median_columns(group.answer)[0]
        for model in sorted(status["fit"]["models"] if status["fit"] else [], key=title):
            values = (model["params"] or {}) | {"MTTF (h)": model["mttf"]}
            found |= {f"{title(model)} {name}": figure_of(value) for name, value in values.items()}
        return found

    before, after = column(result["original"]), column(result)
    rows = [[key, before.get(key, "–"), after.get(key, "–")] for key in before | after]
    lacking = ", ".join(f"{each['name']} from {each['from_h']:.4g} h" for each in result["missing"])
    return [
        Lead(result["answer"]["text"]),
        Heading(f"{result['name']}, had {'; '.join(result['changes']) or 'nothing changed'}"),
        Grid(["", "original", "what if"], rows),
        Details(decision_blocks(result)),
        *(Remark(warning, warning=True) for warning in result["warnings"]),
        *([Remark(f"Missing readings: {lacking}.")] if lacking else []),
    ]
