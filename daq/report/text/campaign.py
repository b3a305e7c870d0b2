"""A campaign's state, its decisions, and replays of it."""

import re
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from enum import StrEnum
from typing import TYPE_CHECKING

from analysis.campaign.acts import DEPARTURES
from analysis.campaign.verdicts import CellState
from analysis.estimate import Estimate
from daq.record.alerts import Topic
from daq.record.health import Problem
from daq.record.state import Phase
from daq.record.status import Standing, Status
from daq.report.blocks import Block, Details, Grid, Heading, Lead, Remark, figure_of
from daq.report.groups import groups_of
from daq.report.text.answer import INITIAL, answer_table, comparison_blocks, estimate_in_words
from daq.report.text.cells import COMPLETED, STATES, UNMOUNTED, lifetime_blocks, state_in_words
from daq.report.text.fits import fit_blocks, phc_in_brief, title
from daq.settings.durations import format_duration
from db.rows import Action, Event, Revision

if TYPE_CHECKING:
    from daq.record.replay import Replay
    from daq.record.what_if import WhatIf

# In an alert, a command follows the word "run", and ends with its clause. A path in quotes may hold anything.
COMMAND = re.compile(r"""(?<=[Rr]un )(sunsoak(?: (?:"[^"]*"|\S+?))+?)(?:[.,;]?$|[.,;] )""")
NO_ROUNDS = (Topic.CONTROLLER, Phase.PAUSED, Topic.RIG_PAUSED)  # under other faults, rounds are still tried
LEAST_OFF_H = 0.05  # less time off the stress than this would be written as 0.0 h


class Tone(StrEnum):
    GOOD = "good"
    WARNING = "warning"
    BAD = "bad"
    PLAIN = "plain"


@dataclass(frozen=True)
class Banner:
    tone: Tone
    text: str


@dataclass(frozen=True)
class Need:
    """Something that needs a person. Each of its `steps` ends with the command that is right under its condition."""

    topic: str
    steps: Sequence[Remark]


def banner(status: Status) -> Banner:
    """The one line that says whether the rig is measuring, and whether it is well."""
    problems = status.health.problems
    count = f"{len(problems)} problem{'s' if len(problems) > 1 else ''}"
    if status.has_ended:
        over = "Imported" if status.origin == "imported" else status.state.title()
        return Banner(Tone.WARNING, f"{over}, with {count}") if problems else Banner(Tone.PLAIN, over)
    going = "Measured by hand" if status.by_hand else "Running"
    if status.health.measuring and problems:
        return Banner(Tone.WARNING, f"{going}, with {count}")
    if status.health.measuring:
        return Banner(Tone.GOOD, f"{going}: all is well")
    if problems[0].topic == Phase.PAUSED:
        return Banner(Tone.WARNING, "Paused by the operator: nothing is being measured")
    if problems[0].topic == Topic.CONTROLLER:
        how = "does not answer" if status.controller == "alive" else f"is {status.controller}"
        return Banner(Tone.BAD, f"The controller {how}: nothing is being measured")
    return Banner(Tone.BAD, "Nothing is being measured")


def needs_of(status: Status) -> list[Need]:
    return [Need(problem.topic, _steps(problem)) for problem in status.needs]


def _steps(problem: Problem) -> list[Remark]:
    """A command that stood alone would look like the advice, though it may be right in one case only."""
    *pairs, rest = COMMAND.split(problem.text)
    steps = [
        Remark(words.strip(), warning=True, command=command)
        for words, command in zip(pairs[::2], pairs[1::2], strict=True)
    ]
    unmentioned = "" if problem.remedy in problem.text else problem.remedy
    return [*steps, Remark(rest.strip(), warning=True, command=unmentioned)] if rest or unmentioned else steps


def facts(status: Status, live: bool = True) -> list[tuple[str, str]]:
    """Labels and values; a part in brackets is the lesser one. With `live`, times are told relative to now."""
    plan, failures = status.plan, status.failures
    if plan.scheme in ("none", "type1"):
        aim = ""
    else:
        aim = f" (m = {plan.failures})" if failures > plan.failures else f" of {plan.failures}"
    off = f" ({status.off_stress_h:,.1f} h off the stress)" if status.off_stress_h >= LEAST_OFF_H else ""
    found = [("Age", f"{status.age_h:,.1f} h{off}"), ("Failures", f"{failures}{aim}")]
    if status.has_ended:
        return [*found, ("Duration", f"{status.last_reading_h or 0:,.1f} h"), ("Rounds", str(status.rounds))]
    away = sum(state_in_words(cell, under_way=True) == UNMOUNTED for cell in status.cells)
    on_test = f"{status.on_test} of {len(status.cells)}" + (f" ({away} of them unmounted)" if away else "")
    return [*found, ("On test", on_test), *_timetable(status, live)]


def _timetable(status: Status, live: bool) -> list[tuple[str, str]]:
    on_real_clock = live and status.origin == "live" and status.heartbeat_utc_s is not None
    now_h = status.time_h
    if on_real_clock and status.heartbeat_utc_s:
        now_h += max(time.time() - status.heartbeat_utc_s, 0.0) / 3600
    last_h, next_h, end = status.last_reading_h, status.next_round_h, status.predicted_end_h
    last = "none yet" if last_h is None else f"{format_duration(max(now_h - last_h, 0))} ago"
    if live and any(problem.topic in NO_ROUNDS for problem in status.health.problems):
        next_round = "none, until it runs again"
    elif live and status.activity == "measuring" and status.controller == "alive":
        next_round = "under way"
    elif live and any(problem.topic == Topic.HALF_WAY for problem in status.health.problems):
        next_round = "left half-way"
    elif next_h is None:
        next_round = "–"
    else:
        next_round = f"{'overdue by' if next_h < now_h else 'in'} {format_duration(abs(next_h - now_h))}"
    label = "Next round" if status.health.measuring or next_round.startswith("none") else "Next attempt"
    return [("Last reading", last), (label, next_round), ("Predicted end", _end(end, now_h, on_real_clock))]


def _end(end: Estimate | None, now_h: float, as_date: bool) -> str:
    if not end or end.value is None:
        return f"not before {figure_of(end.lower, 3)} h" if end and end.lower else "not yet estimable"
    when = f"at {figure_of(end.value, 3)} h"
    if as_date:
        when = time.strftime("%d %b %Y", time.localtime(time.time() + 3600 * (end.value - now_h)))
    if end.lower == end.upper:
        return when
    if end.value == end.upper:  # the plan's own end, which comes unless the cells fail sooner
        return f"{when} (at the latest)"
    return f"{when} (95 %: {estimate_in_words(replace(end, value=None))} h)"


def group_grid(status: Status) -> Grid:
    """The answer's table, with how many cells are in each state. A group that has not been read yet has only those."""
    groups, table = groups_of(status.result), answer_table(status.result.answer)
    measured = {row[0]: dict(zip(table.header, row, strict=True)) for row in table.rows}
    fates = [[state_in_words(cell, status.cells.under_way) for cell in group.cells] for group in groups]
    states = [state for state in STATES if state == CellState.FAILED or any(state in own for own in fates)]
    rows = [
        measured.get(group.name, {})
        | {"group": group.name, "cells": str(len(own))}
        | {state: str(own.count(state)) for state in states}
        for group, own in zip(groups, fates, strict=True)
    ]
    counts = ["group", *(["substrates"] if "substrates" in table.header else []), "cells", *states]
    header = [*counts, *(name for name in table.header if name not in counts)]
    return Grid(
        ["initial PCE (%)" if name == INITIAL else name for name in header],
        [[row.get(name, "–") for name in header] for row in rows],
        [each.look.colour for each in groups],
    )


def caveats(status: Status) -> list[Remark]:
    """What must be read with the answer."""
    note = status.result.fits and status.result.fits.note
    return [Remark(note, warning=True)] if note else []


def operator_remarks(status: Status) -> list[Remark]:
    """What needs a person, each with the command that helps, and the verdicts that are not settled."""
    return [*(step for need in needs_of(status) for step in need.steps), *map(Remark, status.doubts)]


def overview_blocks(status: Status) -> list[Block]:
    """The answer, what needs the operator, and the groups."""
    state = banner(status)
    rig = [] if state.tone == Tone.PLAIN else [Remark(f"{state.text}.", warning=state.tone != Tone.GOOD)]
    opening, *further = status.result.answer.paragraphs
    return [
        Lead(opening),
        *caveats(status),
        *rig,
        *operator_remarks(status),
        Heading(f"{status.name} ({status.origin}): {status.state}"),
        group_grid(status),
        *map(Remark, further),
        Remark(" ".join(f"{label}: {value}." for label, value in facts(status))),
    ]


def status_blocks(status: Status) -> list[Block]:
    stored = [("Plan", status.plan.describe()), ("Stored", f"{status.rounds} rounds, {status.sweeps:,} sweeps")]
    details = [
        Grid((), stored),
        *comparison_blocks(status.result.answer),
        *lifetime_blocks(status.result),
        *decision_blocks(status),
        *revision_blocks(status.revisions),
        *statement_blocks(status),
        *(fit_blocks(replace(status.result.fits, note=None)) if status.result.fits else []),
    ]
    revised, fits = len(status.revisions), status.result.fits
    counts_failures = status.plan.scheme not in ("none", "type1")
    return [
        *overview_blocks(status),
        *([Remark(f"Verdicts that later evidence has revised: {revised}.")] if revised else []),
        *([Remark(phc_in_brief(fits))] if fits and (status.result.answer.lifetimes_lead or counts_failures) else []),
        Details(details),
    ]


def decision_blocks(status: Standing) -> list[Block]:
    """Where cells went. One that the plan let go stands under today's verdict, such as completed or failed."""
    today = {cell.name: state_in_words(cell, status.cells.under_way) for cell in status.cells}
    rows = []
    for decision in status.decisions:
        row = defaultdict(list)
        for kind in (*DEPARTURES, "returned"):
            for name in getattr(decision, kind):
                row[today[name] if kind == "withdrawn" and today[name] in (COMPLETED, "failed") else kind].append(name)
        rows.append(row)
    kinds = [kind for kind in (*DEPARTURES, COMPLETED, "returned") if any(kind in row for row in rows)]
    table = [
        [str(decision.round), f"{decision.time_h:,.1f}", *(", ".join(row[kind]) for kind in kinds)]
        for decision, row in zip(status.decisions, rows, strict=True)
    ]
    return [Heading("Decisions"), Grid(["round", "time (h)", *kinds], table)] if table else []


def replay_blocks(replay: "Replay") -> list[Block]:
    if not replay.agrees:
        return [Heading("The replay disagrees with the record"), *(Remark(each, True) for each in replay.differences)]
    status = replay.status
    done = f"{status.rounds} rounds, recomputed from {status.sweeps:,} raw sweeps, agree with the record."
    return [*status_blocks(status), *map(Remark, replay.reconsidered), Remark(done)]


def what_if_blocks(what_if: "WhatIf") -> list[Block]:
    def column(status: Standing) -> dict[str, str]:
        found = {"plan": status.plan.describe(), "state": status.state, "failures": str(status.failures)}
        found |= {"duration (h)": figure_of(status.time_h), "cell-hours": figure_of(status.cell_hours)}
        for group in groups_of(status.result):
            found[f"median of {group.name} (h)"] = estimate_in_words(group.answer.median if group.answer else None)
        for model in sorted(status.result.fits.models if status.result.fits else [], key=title):
            values = {**(model.params or {}), "MTTF (h)": model.life("mttf")}
            found |= {f"{title(model)} {name}": figure_of(value) for name, value in values.items()}
        return found

    supposed = what_if.standing
    before, after = column(what_if.original), column(supposed)
    rows = [[key, before.get(key, "–"), after.get(key, "–")] for key in before | after]
    lacking = ", ".join(f"{name} from {from_h:.4g} h" for name, from_h in what_if.missing.items())
    return [
        Lead(supposed.result.answer.text),
        Heading(f"{supposed.name}, had {'; '.join(what_if.changes) or 'nothing changed'}"),
        Grid(["", "original", "what if"], rows),
        Details(decision_blocks(supposed)),
        *(Remark(warning, warning=True) for warning in what_if.warnings),
        *([Remark(f"Missing readings: {lacking}.")] if lacking else []),
    ]


def statement_blocks(status: Status) -> list[Block]:
    rows = [
        [
            f"{each.time_h:,.1f}",
            utc_in_words(each.utc_s),
            each.who or "unknown",
            statement_in_words(each),
            each.text,
        ]
        for each in status.statements
    ]
    header = ["time (h)", "when (UTC)", "who", "what", "why"]
    return [Heading("Amendments and other statements"), Grid(header, rows)] if rows else []


def caution_blocks(cautions: list[Event]) -> list[Block]:
    """What amendments have cost the statistics."""
    return [Remark(text, warning=True) for text in dict.fromkeys(event.text for event in cautions)]


def revision_blocks(revisions: Sequence[Revision]) -> list[Block]:
    rows = [[f"{each.time_h:,.1f}", each.cell, each.before, each.after, each.reason] for each in revisions]
    return [Heading("Revised verdicts"), Grid(["time (h)", "cell", "was", "is", "why"], rows)] if rows else []


def statement_in_words(statement: Action) -> str:
    """What the operator did, as a clause in the passive."""
    cell, span = statement.cell, _span(statement.from_h, statement.to_h)
    return {
        "amend": "the settings were amended",
        "recalibrate": f"the light was stated to be {figure_of(statement.value)} sun",
        "void": f"the readings of {f'cell {cell}' if cell else 'all cells'}{span} were voided",
        "void photodiode": f"the photodiode's readings{span} were voided",
        "recalibrate cell": f"the light of cell {cell} was stated to have changed{span}",
        "unmount": f"cell {cell} was off the rig{span}, where it gained no age",
        "mount": f"cell {cell} was mounted{span}",
        "reinstate": f"cell {cell} was reinstated",
        "restore": f"the record was restored from a backup, which lacks the time{span}",
        "reopen": "the campaign was reopened",
        "accept": "the readings so far were confirmed to be the cells' own doing",
    }[statement.kind]


def utc_in_words(utc_s: float) -> str:
    return f"{datetime.fromtimestamp(utc_s, UTC):%Y-%m-%d %H:%M}"


def _span(from_h: float | None, to_h: float | None) -> str:
    start = "" if from_h is None else f" from {from_h:,.1f}{' h' if to_h is None else ''}"
    return start + ("" if to_h is None else f" to {to_h:,.1f} h")
