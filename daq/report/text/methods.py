"""A paragraph for a paper's methods section. It states only what was recorded, and tells like events once.

The helpers give sentences without their capital and their full stop, and an empty one where there is nothing to say.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import groupby
from math import inf

import numpy as np

from analysis.answer.methods import method_sentences
from analysis.campaign.acts import Why
from analysis.campaign.verdicts import LAMP_CAUSES, Cause, CellState
from analysis.dataset import Cell
from analysis.result import Result
from daq.record.alerts import TRIPS, Topic
from daq.record.campaign import Campaign, Experiment
from daq.record.record import SOFTWARE
from daq.report.groups import pools_sources
from daq.report.text import protocol
from daq.report.text.campaign import statement_in_words
from daq.report.text.cells import STATES, state_in_words
from daq.report.text.interruptions import interruption_sentences
from daq.report.text.protocol import counted, listed, some_cells
from daq.settings.durations import format_duration
from db.rows import ActionKind, Event, Level

SCHEMES = {
    "type2": "Type-II censoring",
    "progressive": "progressive Type-II censoring",
    "adaptive": "adaptive progressive Type-II censoring",
    "hybrid": "progressive hybrid censoring",
    "generalised-hybrid": "generalised progressive hybrid censoring",
    "first-failure": "progressive first-failure censoring",
}
OUTCOMES = {
    "on test": "{} still on test",
    "unmounted": "{} off the rig",
    "completed": "completed the test",
    "failed": "failed",
    "withdrawn": "{} withdrawn",
    "lost": "became unreadable and {} censored there",
}
# A failed cell's reason, where it did not simply decay. As the judge words them.
ABRUPT = {
    "shorted": "a short circuit",
    "conducts, but gives no photocurrent under a good lamp": "loss of all photocurrent",
}
READING_FAULTS: dict[str, str] = {
    **dict.fromkeys((*LAMP_CAUSES, Cause.UNCERTAIN_LIGHT, Cause.UNSTEADY), "wrong or unsteady light"),
    **dict.fromkeys((Cause.CONTACT, Cause.OPEN), "a bad contact"),
    Cause.NOT_ISOLATED: "a stuck relay",
    Cause.TEMPERATURE: "a wrong temperature",
    Cause.VOID: "the operator's decision",
}
RIG_FAULTS: dict[str, str] = {
    **dict.fromkeys(TRIPS, "a safety trip switched the heater off"),
    Topic.SENSOR: "the temperature sensor failed",
    Topic.ISOLATION: "the switch failed to isolate the cells from each other",
}
OF_THE_COMPUTER = ("storage", "backup", "fit")  # alerts that do not bear on what was measured
LATE_CELLS = "Cells were added later"  # a caution that `_late_cells` puts better


def methods_paragraph(experiment: Experiment) -> str:
    """Of several campaigns, a paragraph for each, and one for their analysis."""
    campaigns, analysis = experiment.campaigns, _analysis(experiment)
    if isinstance(experiment, Campaign):
        return _as_text([*_test(experiment), *analysis])
    each = [f"{label}: {_as_text(_test(campaign))}".removeprefix(": ") for label, campaign in campaigns.items()]
    return "\n\n".join([*each, _as_text(analysis)])


def _as_text(sentences: Sequence[str]) -> str:
    return " ".join(f"{each[0].upper()}{each[1:].rstrip('.')}." for each in sentences if each)


def _test(campaign: Campaign) -> list[str]:
    status = campaign.status
    if campaign.record.settings.rules.imported:
        how = ["the readings were imported from another rig's files", _lifetime(campaign)]
        return [_aging(campaign), _stated_facts(campaign), *how, *_outcome(campaign), *_corrections(campaign)]
    return [
        "this campaign was simulated: no cell was measured" if status.origin == "simulated" else "",
        _aging(campaign),
        {"finished": "", "aborted": "the test was aborted"}.get(status.state, "the test is still under way"),
        _stated_facts(campaign),
        *_late_cells(campaign),
        *_measuring(campaign),
        _lifetime(campaign),
        _plan(campaign),
        *_outcome(campaign),
        *interruption_sentences(campaign),
        *_faults(campaign),
        _other_light(campaign),
        _left_out(campaign),
        *_corrections(campaign),
        *_open_questions(campaign),
    ]


def _aging(campaign: Campaign) -> str:
    settings, cells = campaign.record.settings, campaign.result.cells
    recipes = Counter(cell.attributes["group"] for cell in cells if "group" in cell.attributes)
    details = [
        f"active area {protocol.areas(settings)}" if protocol.areas(settings) else "",
        _sizes(recipes) if len(recipes) > 1 else "",
    ]
    about = f" ({'; '.join(filter(None, details))})" if any(details) else ""
    heat, damp, gas = protocol.temperature(campaign), protocol.humidity(campaign), settings.isos.atmosphere
    has_rig = not settings.rules.imported
    conditions = [
        protocol.light(settings) if has_rig else "",
        f"at {heat}" if heat else "without temperature control" if has_rig else "",
        f"in {gas}" if gas else "",
        f"at a relative humidity of {damp}" if damp else "",
    ]
    how = "following" if campaign.protocol == settings.isos.protocol else "which corresponds to"
    aged = f"we aged {protocol.samples(cells.cells)}{about} for up to {protocol.duration(cells)}"
    return " ".join(filter(None, [aged, *conditions])) + (f", {how} {campaign.protocol}" if campaign.protocol else "")


def _sizes(recipes: Counter[str]) -> str:
    size, *other_sizes = set(recipes.values())
    if other_sizes:
        return listed(f"{count} of {name}" for name, count in recipes.items())
    return f"{size} each of {listed(recipes)}"


def _stated_facts(campaign: Campaign) -> str:
    told = campaign.record.settings.isos
    facts = {
        "device": told.device,
        "encapsulation": told.encapsulation,
        "preconditioning": told.preconditioning,
        "light source": told.light_source,
        "spectrum": told.spectrum,
        "calibration": told.calibration,
        "temperature sensor": told.temperature_sensor,
    }
    return "; ".join(f"the {name} was {text.rstrip('.')}" for name, text in facts.items() if text)


def _late_cells(campaign: Campaign) -> list[str]:
    cells, added, by_start = campaign.result.cells, campaign.state.setup.added, defaultdict(list)
    for cell, verdict in zip(cells, campaign.state.verdicts.cells, strict=True):
        if verdict.name in added and cell.course:
            by_start[round(verdict.zero_h)].append(cell)
    found = []
    for start_h, late in by_start.items():
        is_a_batch = late[0].batch and late == [cell for cell in cells if cell.batch == late[0].batch and cell.course]
        who = f"batch {late[0].batch}" if is_a_batch else some_cells(late, cells)[0]
        found.append(f"{who} started {start_h:,} h after the others")
    return found


def _measuring(campaign: Campaign) -> list[str]:
    settings = campaign.record.settings
    at_c = "" if settings.stress.measure_at_c is None else f" and {settings.stress.measure_at_c:g} °C"
    suns = protocol.estimated_light(campaign)
    monitor = f"{'a reference' if settings.devices.reference_channel else 'no'} photodiode monitored the light"
    return [
        f"the load was {protocol.loads(campaign)}",
        f"J–V curves were measured {protocol.cadence(campaign)} at {settings.sweep.irradiance_mw_cm2:g} mW/cm²{at_c} "
        f"({protocol.scan(campaign)}), and the efficiency is {protocol.efficiency_rule(settings)}",
        ""
        if settings.by_hand and not suns
        else monitor + (f", and efficiencies were corrected for its level ({suns})" if suns else ""),
    ]


def _lifetime(campaign: Campaign) -> str:
    settings = campaign.record.settings
    zero_h = settings.failure.time_zero
    zero = f", with time zero {format_duration(zero_h)} into the test" if zero_h else ""
    return (
        f"{campaign.result.cells.life_name} is {protocol.age_rule(campaign).replace('elapsed', 'the')} until the "
        f"efficiency fell {protocol.failure_rule(settings)}{zero}"
    )


def _plan(campaign: Campaign) -> str:
    plan = campaign.status.plan
    if plan.scheme not in SCHEMES:  # every cell then stays until it fails or the test ends, which needs no word
        return ""
    terms = [f"n = {plan.n} {campaign.record.settings.plan.unit}s", f"m = {plan.failures}"]
    if plan.ideal_time < inf:
        terms.append(f"T = {plan.ideal_time:,g} h")
    if plan.min_failures:
        terms.append(f"k = {plan.min_failures}")
    if plan.group_size > 1:
        terms.append(f"sets of {plan.group_size}")
    if plan.scheme == "type2":
        return f"the test followed {SCHEMES[plan.scheme]} ({', '.join(terms)})"
    terms.append(f"R = ({_runs(plan.removals)})")
    return f"the test followed {SCHEMES[plan.scheme]} ({', '.join(terms)}), with withdrawals drawn at random"


def _runs(removals: Sequence[int]) -> str:
    """As in the literature: 1*30 is thirty ones."""
    runs = [(value, len(list(run))) for value, run in groupby(removals)]
    return ", ".join(f"{value}*{count}" if count > 1 else str(value) for value, count in runs)


def _outcome(campaign: Campaign) -> list[str]:
    cells = campaign.result.cells
    states = Counter(state_in_words(cell, cells.under_way) for cell in cells)
    fates = {state: OUTCOMES[state] for state in STATES if states[state] and state in OUTCOMES}
    tally = [f"{states[state]} {what.format('was' if states[state] == 1 else 'were')}" for state, what in fates.items()]
    odd: dict[str, list[Cell]] = defaultdict(list)
    for cell in cells:
        if cell.state is CellState.EXCLUDED:
            why = "a low initial efficiency" if cell.initial else "lack of a usable first reading"
            odd[f"{{}} excluded at the start for {why}"].append(cell)
        elif cell.state is CellState.FAILED and cell.reason in ABRUPT:
            odd[f"failed by {ABRUPT[cell.reason]}"].append(cell)
        elif cell.reason == Why.BY_OPERATOR:
            odd["{} withdrawn by the operator"].append(cell)
        elif cell.doubt:
            odd["{} still in doubt"].append(cell)
    told = [(some_cells(own, cells), what) for what, own in odd.items()]
    return [
        f"of {counted(len(cells), 'cell')}, {listed(tally)}" if tally and len(cells) > 1 else "",
        *(f"{who} {what.format(verb)}" for (who, verb), what in told),
    ]


def _faults(campaign: Campaign) -> list[str]:
    """Also those that have been mended since. An alert may be repeated, so only its first time is told."""
    alerts = campaign.record.store.all(Event, topic=list(RIG_FAULTS), level=Level.ALERT)
    first_h = {RIG_FAULTS[each.topic]: each.time_h for each in reversed(alerts)}
    return [f"{what}, first at {time_h:,.0f} h" for what, time_h in first_h.items()]


def _other_light(campaign: Campaign) -> str:
    """Correcting the readings does not undo that these cells aged under another stress."""
    state, cells = campaign.state, campaign.result.cells
    told = [action for action in state.actions if action.kind == ActionKind.RECALIBRATE_CELL]
    if not told:
        return ""
    since_h, keys = min(action.from_h or 0.0 for action in told), {action.cell for action in told}
    places = [place for place, verdict in enumerate(state.verdicts.cells) if verdict.name in keys]
    readings = state.verdicts.readings
    suns = readings.suns[np.isin(readings.cell, places) & (state.visits.time_h[readings.visit] >= since_h)]
    level = f" ({protocol.from_to(suns.tolist(), '.2f', 'sun')})" if suns.size else ""
    who, _ = some_cells([cells.cells[place] for place in places], cells)
    return f"from {since_h:,.0f} h, {who} aged under another light{level}, for which the readings were corrected"


def _left_out(campaign: Campaign) -> str:
    """Of the cells that count. An excluded cell's readings have been told with it."""
    series = [cell.readings for cell in campaign.result.cells.counted if cell.readings]
    flags = [flag for each in series for flag in each.flag[~each.counts] if flag]
    causes = Counter(READING_FAULTS.get(flag, "an unusable curve") for flag in flags)
    if not causes:
        return ""
    verb = "was" if len(flags) == 1 else "were"
    why = listed(cause for cause, _ in causes.most_common())
    return f"of {sum(map(len, series)):,} readings, {len(flags):,} {verb} discarded because of {why}"


def _corrections(campaign: Campaign) -> list[str]:
    """What the operator has put right, and what that has cost the statistics."""
    setup, cells, actions = campaign.state.setup, campaign.result.cells, campaign.status.statements
    first = campaign.record.setups[0]
    resized = [key for key, device in first.cells.items() if device.area_cm2 != setup.cells[key].area_cm2]
    moved = [move.key for together in setup.moves for move in together if move.old_channel and move.new_channel]
    kinds = Counter(action.kind for action in actions)
    named = {
        "the active area of {} was corrected during the test, for all readings": setup.names(resized),
        "the place of {} in the holder changed during the test": setup.names(moved),
        "the initial efficiency of {} was estimated from later readings": [
            cell.name for cell in cells.counted if cell.initial_is_estimated
        ],
    }
    recalibrations = kinds[ActionKind.RECALIBRATE]
    rare = (ActionKind.RESTORE, ActionKind.REOPEN, ActionKind.VOID_PHOTODIODE)
    cautions = (event.text.partition(". ")[0] for event in campaign.cautions)
    return [
        *(
            sentence.format(some_cells([cell for cell in cells if cell.name in names], cells)[0])
            for sentence, names in named.items()
            if names
        ),
        f"the lamp was recalibrated {protocol.how_often(recalibrations)}" if recalibrations else "",
        *dict.fromkeys(statement_in_words(action) for action in actions if action.kind in rare),
        *dict.fromkeys(text for text in cautions if not text.startswith(LATE_CELLS)),
    ]


def _open_questions(campaign: Campaign) -> list[str]:
    """Where the software chose between the photodiode and the cells, and what else nobody has answered."""
    light = campaign.state.verdicts.light
    choices = {
        "the photodiode stepped and the cells did not; the step was taken to be the photodiode's own, and was not "
        "corrected for": light.photodiode_stepped_since_h,
        "the cells' photocurrents stepped together, unseen by a photodiode, which leaves the light from then on "
        "uncertain": light.cells_stepped_since_h,
        "the photodiode began a fall that the cells' photocurrents did not follow, which leaves the correction for "
        "the light in doubt": light.disputed_since_h,
    }
    topics = listed(dict.fromkeys(each.topic for each in campaign.status.alerts if each.topic not in OF_THE_COMPUTER))
    return [
        *(f"at {since_h:,.0f} h {what}" for what, since_h in choices.items() if since_h is not None),
        f"alerts were still unanswered at the time of analysis ({topics})" if topics else "",
    ]


def _analysis(experiment: Experiment) -> list[str]:
    result = experiment.result
    recorders = {each.record.software for each in experiment.campaigns.values() if each.status.origin != "imported"}
    recorded = f"recorded with {listed(sorted(recorders))}, and " if recorders - {SOFTWARE} else ""
    return [
        "the cells of one group were pooled over these tests" if pools_sources(result) else "",
        *method_sentences(result.answer),
        "lifetimes hold for the programme of stress as it was run, and for no single stress"
        if result.cells.stress_changes
        else "",
        _phc(result),
        f"the data were {recorded}analysed with {SOFTWARE}",
    ]


def _phc(result: Result) -> str:
    each_group = (result.fits.by_group.values() or [result.fits]) if result.fits else []
    is_fitted = any((model := fits.model("phc")) and model.params for fits in each_group)
    return "the proportional-hazard Chen (PHC) model was fitted by maximum likelihood" if is_fitted else ""
