"""A campaign's state, its decisions, and replays of it."""

import time
from collections import Counter
from dataclasses import dataclass

from analysis.campaign.acts import DEPARTURES
from daq.settings.durations import spoken
from daq.views.blocks import Block, Grid, Heading, Json, Remark, figure_of
from daq.views.fits import fit_blocks, title


@dataclass(frozen=True)
class Verdict:
    """`tone` is "good", "warning", "bad" or "plain"."""

    tone: str
    text: str


def verdict(status: Json) -> Verdict:
    """The one line that says whether the rig is well."""
    state, alerts = status["state"], len(status["alerts"])
    if state in ("finished", "aborted"):
        return Verdict("plain", "Imported" if status["origin"] == "imported" else state.title())
    if status["controller"] == "dead":
        since = spoken((time.time() - status["heartbeat_utc_s"]) / 3600)
        return Verdict(
            "bad", f"The controller is dead: nothing is being measured. Its last sign of life was {since} ago"
        )
    if status["controller"] == "stopped":
        return Verdict("bad", "The controller is stopped: nothing is being measured until the campaign is run again")
    if state == "paused":
        return Verdict("warning", "Paused by the operator")
    if alerts:
        return Verdict("warning", f"Running, with {alerts} open alert{'s' * (alerts > 1)}")
    return Verdict("good", "Running: all is well")


def facts(status: Json, live: bool = True) -> list[tuple[str, str]]:
    """With `live`, times are told relative to now."""
    plan, now_h, end = status["plan"], status["time_h"], status["predicted_end_h"]
    real = live and status["origin"] == "live" and status["heartbeat_utc_s"] is not None
    now_h += max(time.time() - status["heartbeat_utc_s"], 0.0) / 3600 if real else 0.0
    over = status["state"] in ("finished", "aborted")
    aim = "" if plan["scheme"] in ("none", "type1") else f" of {plan['failures']}"
    aim = f" (m = {plan['failures']})" if aim and status["failures"] > plan["failures"] else aim
    found = [
        ("Failures", f"{status['failures']}{aim}"),
        ("On test", f"{status['on_test']} of {len(status['devices'])}"),
    ]
    if over:
        return [*found, ("Duration", f"{status['last_reading_h'] or 0:,.1f} h"), ("Rounds", str(status["rounds"]))]
    last_h, next_h = status["last_reading_h"], status["next_round_h"]
    found.append(("Last reading", "none yet" if last_h is None else f"{spoken(max(now_h - last_h, 0))} ago"))
    if live and status["activity"] == "measuring" and status["controller"] == "alive":
        found.append(("Next round", "under way"))
    else:
        late = next_h is not None and next_h < now_h
        found.append(
            ("Next round", "–" if next_h is None else f"{'overdue by' if late else 'in'} {spoken(abs(next_h - now_h))}")
        )
    if not end or end["value"] is None:
        return [*found, ("Predicted end", "not yet estimable")]
    when = time.strftime("%d %b %Y", time.localtime(time.time() + 3600 * (end["value"] - now_h))) if real else ""
    span = f"{figure_of(end['lower'], 3)} to {figure_of(end['upper'], 3)} h"
    return [*found, ("Predicted end", f"{when or f'''at {figure_of(end['value'], 3)} h'''} (95 %: {span})")]


def take_out(status: Json) -> list[tuple[float, list[str]]]:
    """The plan's withdrawals, newest first, each with its time."""
    return [(each["time_h"], each["withdrawn"]) for each in reversed(status["decisions"]) if each["withdrawn"]]


def overview_blocks(status: Json) -> list[Block]:
    said, counts = verdict(status), Counter(device["state"] for device in status["devices"])
    rows = [
        *facts(status),
        ("Cells", ", ".join(f"{count} {state}" for state, count in counts.items())),
        ("Plan", status["plan"]["text"]),
        ("Stored", f"{status['rounds']} rounds, {status['sweeps']:,} sweeps"),
        *((f"Take out ({time_h:.4g} h)", ", ".join(names)) for time_h, names in take_out(status)[:2]),
    ]
    return [
        Heading(f"{status['name']} ({status['origin']}): {status['state']}"),
        *([] if said.tone == "plain" else [Remark(f"{said.text}.", warning=said.tone != "good")]),
        *(Remark(f"Alert since {alert['time_h']:.1f} h: {alert['text']}", warning=True) for alert in status["alerts"]),
        Grid((), rows),
    ]


def status_blocks(status: Json) -> list[Block]:
    fit = fit_blocks(status["fit"]) if status["fit"] else [Remark("The lifetime model is not yet estimable.")]
    return overview_blocks(status) + decision_blocks(status) + fit


def decision_blocks(status: Json) -> list[Block]:
    decisions = status["decisions"]
    kinds = [kind for kind in DEPARTURES if any(decision[kind] for decision in decisions)]
    rows = [[str(d["round"]), f"{d['time_h']:,.1f}", *(", ".join(d[kind]) for kind in kinds)] for d in decisions]
    return [Heading("Decisions"), Grid(["round", "time (h)", *kinds], rows)] if rows else []


def replay_blocks(result: Json) -> list[Block]:
    if not result["agrees"]:
        return [Heading("The replay disagrees with the record"), *(Remark(d, True) for d in result["differences"])]
    done = f"{result['rounds']} rounds, recomputed from {result['sweeps']:,} raw sweeps, agree with the record."
    return [*status_blocks(result), Remark(done)]


def what_if_blocks(result: Json) -> list[Block]:
    def column(status: Json) -> dict[str, str]:
        found = {"plan": status["plan"]["text"], "state": status["state"], "failures": str(status["failures"])}
        found |= {"duration (h)": figure_of(status["time_h"]), "cell-hours": figure_of(status["cell_hours"])}
        for model in sorted(status["fit"]["models"] if status["fit"] else [], key=title):
            values = (model["params"] or {}) | {"MTTF (h)": model["mttf"]}
            found |= {f"{title(model)} {name}": figure_of(value) for name, value in values.items()}
        return found

    before, after = column(result["original"]), column(result)
    rows = [[key, before.get(key, "–"), after.get(key, "–")] for key in before | after]
    lacking = ", ".join(f"{each['name']} from {each['from_h']:.4g} h" for each in result["missing"])
    return [
        Heading(f"{result['name']}, had {'; '.join(result['changes']) or 'nothing changed'}"),
        Grid(["", "original", "what if"], rows),
        *decision_blocks(result),
        *(Remark(warning, warning=True) for warning in result["warnings"]),
        *([Remark(f"Missing readings: {lacking}.")] if lacking else []),
    ]
