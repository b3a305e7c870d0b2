"""Whether the rig measures, what is wrong now, and the command that helps. Status, monitor, alerts and ping ask here.

Figures are worked out afresh from the latest poll and the verdicts. An open alert says only that a fault lasts.
"""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from analysis.campaign.light import FAR_SUNS
from analysis.campaign.readings import DARK, OFF_TEMPERATURE_K
from analysis.campaign.verdicts import CellState
from daq.record.alerts import AMEND, RESUME, RUN, Alert, Topic, places_of
from daq.record.heartbeat import is_silent, liveness
from daq.record.questions import CLEARED, questions
from daq.record.record import Record
from daq.record.state import CampaignState, Phase
from daq.settings.durations import format_duration
from daq.settings.load import TRACKER
from db.rows import Condition, Event, Heartbeat, RoundStart

# While one of these is open, no cell gets a reading.
STOP_THE_READINGS = (
    "link smu",
    "link switch",
    "link tracker",
    Topic.SHARED_LEAD,
    Topic.ISOLATION,
    Topic.RIG_PAUSED,
    Topic.LAMP_OFF,
    Topic.TROUBLE,
)


@dataclass(frozen=True)
class Problem:
    """`remedy` is the command that helps, or empty if none does. `topic` is that of its alert, if it has one."""

    text: str
    remedy: str = ""
    topic: str = field(default="", compare=False)


@dataclass(frozen=True)
class Health:
    """`measuring` says that rounds are taken and give readings. If they do not, the first problem says why."""

    measuring: bool
    problems: tuple[Problem, ...] = ()


def health(record: Record) -> Health:
    """Of a stored campaign, now."""
    state, phase, places = record.state(), record.phase(), places_of(record.store)
    found = rig_health(state, phase, record.open_alerts(), record.store.last(Condition), places)
    return with_the_controller(found, record, phase, places)


def with_the_controller(found: Health, record: Record, phase: Phase, places: dict[str, str]) -> Health:
    """Adds what no controller can say of itself: that it is not at work."""
    if phase not in (Phase.RUNNING, Phase.PAUSED):
        return found
    if record.settings.by_hand:
        return replace(found, problems=(*found.problems, *(_problem(each, places) for each in _left_half_way(record))))
    absent = _about_the_controller(record)
    return Health(False, (_problem(absent, places), *found.problems)) if absent else found


def rig_health(
    state: CampaignState, phase: Phase, alerts: Mapping[str, Event], poll: Condition | None, places: dict[str, str]
) -> Health:
    """What a controller that is at work can know. `poll` is the latest, and `places` come from `places_of`."""
    problems = {topic: Problem(event.text, event.remedy, topic) for topic, event in alerts.items()}
    asked = questions(state).values()
    # A question ends with its cause, even if no controller has been there to close its alert.
    for topic in CLEARED.keys() - {alert.topic for alert in asked}:
        problems.pop(topic, None)
    for alert in (*asked, *_with_todays_figures(state, poll)):
        if alert.topic in problems:
            problems[alert.topic] = _problem(alert, places)
    if phase not in (Phase.RUNNING, Phase.PAUSED):
        return Health(False, tuple(problems.values()))
    problems |= {alert.topic: _problem(alert, places) for alert in (*asked, *_without_an_alert(state, phase))}
    is_dark = bool(poll and poll.suns and poll.lit is False)
    causes = [Phase.PAUSED, *STOP_THE_READINGS, *([Topic.LAMP] if is_dark else [])]
    blocking = [problems.pop(topic) for topic in causes if topic in problems]
    if is_dark and not blocking:
        blocking.append(Problem("The lamp was dark at the last poll."))
    if state.verdicts.blind and not blocking:
        blocking.append(Problem("The last round gave no reading that counts. Check the lamp and the leads."))
    return Health(not blocking, (*blocking, *problems.values()))


def light_off_level(share: float) -> Alert:
    """The photodiode reads this share of what the lamp's setting gave at time zero."""
    is_far = not 1 / FAR_SUNS <= share <= FAR_SUNS
    effect = "That is too far to correct, so no reading counts." if is_far else "The readings are corrected for it."
    text = (
        f"The photodiode reads {share:.0%} of the light at time zero. {effect} Mend or replace the lamp, or change its "
        f"current in the campaign file and run {AMEND}. If the light is right and the photodiode is wrong, run "
        "sunsoak recalibrate {db} --why TEXT."
    )
    facts = {"off its level", "beyond correction"} if is_far else {"off its level"}
    return Alert(Topic.LAMP, text, AMEND, frozenset(facts))


def stage_off_setpoint(celsius: float, wanted_c: float) -> Alert:
    """The heater is on, and the stage has settled at another temperature."""
    is_far = abs(celsius - wanted_c) > OFF_TEMPERATURE_K
    effect = "The cells gain no age meanwhile" if is_far else "The readings count"
    text = (
        f"The stage is at {celsius:.1f} °C, not {wanted_c:g} °C. Sweeps go on, and their temperature is recorded. "
        f"{effect}. Check the heater's range, its sensor and the room."
    )
    return Alert(Topic.TEMPERATURE, text, facts=frozenset({"far"} if is_far else ()))


def _with_todays_figures(state: CampaignState, poll: Condition | None) -> Iterator[Alert]:
    one_sun_a = state.verdicts.light.one_sun_a
    if poll and poll.suns and poll.light_a and one_sun_a and poll.light_a > DARK * one_sun_a:
        yield light_off_level(poll.light_a / (one_sun_a * poll.suns))
    if poll and poll.temperature_c is not None and poll.setpoint_c is not None:
        yield stage_off_setpoint(poll.temperature_c, poll.setpoint_c)


def _without_an_alert(state: CampaignState, phase: Phase) -> Iterator[Alert]:
    """The operator knows of these, or was told once. They are problems for as long as they last."""
    if phase == Phase.PAUSED:
        text = f"The campaign is paused: no cell is swept, and lit cells go on aging. To go on, run {RESUME}."
        yield Alert(Phase.PAUSED, text, RESUME)
    if lost := [cell.name for cell in state.verdicts.in_state(CellState.LOST) if cell.name in state.on_rig]:
        yield Alert(
            CellState.LOST,
            f"Lost, with no valid reading for several rounds: {', '.join(state.setup.names(lost))}. Check the "
            "contacts. A lost cell is swept in every round, and comes back by itself. To give one up, run "
            "sunsoak withdraw {db} CELL.",
        )


def _about_the_controller(record: Record) -> Alert | None:
    beat = record.store.last(Heartbeat)
    life, is_copy = liveness(beat), bool(record.store.campaign.copy_kind)
    if life == "stopped":
        text = f"The controller was stopped. {_what_the_cells_get(record)}"
        return Alert(Topic.CONTROLLER, f"{text} To go on, run {RUN}.", RUN)
    assert beat is not None
    if life == "alive" and (is_copy or not is_silent(beat)):  # a copy sees only the beats that were synced
        return None
    since = format_duration(max(time.time() - beat.utc_s, 0.0) / 3600)
    if life == "dead":
        what, advice = "has died", f"To go on, run {RUN}."
    else:
        what = "does not answer"
        advice = f"If its database can be written, the program is frozen: end process {beat.pid}, and run {RUN}."
    text = f"The controller {what}. Its last sign of life was {since} ago."
    settings = record.settings
    if settings.instruments and set(settings.load.meters(settings.instruments, settings.devices).values()) - {TRACKER}:
        text += " A source meter may still hold its cell, and would drive current into it in the dark."
    return Alert(Topic.CONTROLLER, f"{text} {_what_the_cells_get(record)} {advice}", RUN)


def _left_half_way(record: Record) -> Iterator[Alert]:
    """Between the rounds of a test by hand, no controller is needed."""
    start, outcome = record.store.last(RoundStart), record.outcome()
    is_open = start is not None and (outcome is None or outcome.round < start.round)
    if start and is_open and liveness(record.store.last(Heartbeat)) != "alive":
        text = f"Round {start.round} was left half-way, so its readings do not count yet. To finish it, run {RUN}."
        yield Alert(Topic.HALF_WAY, text, RUN)


def _what_the_cells_get(record: Record) -> str:
    if left_on := record.left_on():
        was = "were" if len(left_on) > 1 else "was"
        return f"The {' and the '.join(left_on)} {was} left on, so the cells age with nobody watching."
    return "Nothing that sunsoak controls was left on."


def _problem(alert: Alert, places: dict[str, str]) -> Problem:
    event = alert.as_event((0.0, 0.0), places)
    return Problem(event.text, event.remedy, alert.topic)
