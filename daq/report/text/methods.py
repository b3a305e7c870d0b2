"""A paragraph for a paper's methods section. It states only what was recorded."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import groupby
from math import inf

from analysis.answer.methods import method_sentences
from analysis.campaign.acts import Why
from analysis.campaign.verdicts import CellState
from analysis.plan import Plan
from daq.record.campaign import Campaign
from daq.record.record import SOFTWARE
from daq.record.status import Status
from daq.report.blocks import figure_of
from daq.report.groups import groups_of
from daq.report.text import protocol
from daq.report.text.campaign import statement_in_words
from daq.report.text.protocol import interruptions, listed
from daq.settings.durations import format_duration
from db.rows import ActionKind

SCHEMES = {
    "type1": "Type-I censoring",
    "type2": "Type-II censoring",
    "progressive": "progressive Type-II censoring",
    "adaptive": "adaptive progressive Type-II censoring",
    "hybrid": "progressive hybrid censoring",
    "generalised-hybrid": "generalised progressive hybrid censoring",
    "first-failure": "progressive first-failure censoring",
}
# A failed cell's reason, where it did not simply decay. As the judge words them.
ABRUPT = {
    "shorted": "a short circuit",
    "conducts, but gives no photocurrent under a good lamp": "loss of all photocurrent",
}
OF_THE_COMPUTER = ("storage", "backup", "fit")  # alerts that do not bear on what was measured


def methods_paragraph(campaign: Campaign) -> str:
    status, imported = campaign.status, campaign.record.settings.rules.imported
    sentences = [
        "This campaign was simulated: no cell was measured." if status.origin == "simulated" else "",
        *_cells(campaign),
        *_stated_facts(campaign),
        *(["The readings were imported from another rig's files."] if imported else _rig(campaign)),
        *_lifetime(campaign),
        *([] if imported else [_plan(status.plan)]),
        *_outcome(campaign),
        *_left_out(campaign),
        *estimate_sentences(campaign),
        *([] if imported else _interruptions(campaign)),
        *([] if imported else _light_judgements(campaign)),
        *_statements(status),
        *dict.fromkeys(event.text for event in campaign.cautions),
        *_open_alerts(status),
        _software(campaign),
    ]
    return " ".join(filter(None, sentences))


def _cells(campaign: Campaign) -> list[str]:
    settings, status = campaign.record.settings, campaign.status
    groups = listed([f"{len(group.cells)} of {group.name}" for group in groups_of(campaign.result)])
    cells = _counted(len(status.cells)) + (f" ({groups})" if len(groups_of(campaign.result)) > 1 else "")
    area = f" with an active area of {protocol.areas(settings)}" if protocol.areas(settings) else ""
    following = f", following {settings.isos.protocol}" if settings.isos.protocol else ""
    ended = {"finished": "", "aborted": "The test was aborted."}.get(status.state, "The test is still under way.")
    return [f"The test aged {cells}{area} for up to {figure_of(round(status.age_h, 1))} h{following}.", ended]


def _stated_facts(campaign: Campaign) -> list[str]:
    told = campaign.record.settings.isos
    facts = {
        "Device": told.device,
        "Encapsulation": told.encapsulation,
        "Preconditioning": told.preconditioning,
        "Light source": told.light_source,
        "Spectrum": told.spectrum,
        "Calibration": told.calibration,
        "Atmosphere": told.atmosphere,
        "Stated temperature": told.temperature,
        "Temperature sensor": told.temperature_sensor,
        "Stated humidity": told.humidity,
    }
    return [f"{label}: {text.rstrip('.')}." for label, text in facts.items() if text]


def _rig(campaign: Campaign) -> list[str]:
    settings = campaign.record.settings
    cycle = f", in cycles of {protocol.cycle(settings)}" if settings.stress.cycle else ""
    heat = f", with the stage set to {protocol.set_temperature(settings)}" if protocol.set_temperature(settings) else ""
    ranges = {
        "stage temperature": protocol.measured_range(campaign, "temperature_c", "°C"),
        "air temperature": protocol.measured_range(campaign, "air_c", "°C"),
        "relative humidity": protocol.measured_range(campaign, "humidity_percent", "%"),
    }
    measured = listed([f"{name} was {text}" for name, text in ranges.items() if text])
    at_c = "" if settings.stress.measure_at_c is None else f" and {settings.stress.measure_at_c:g} °C"
    monitored = f"{'A reference' if settings.devices.reference_channel else 'No'} photodiode monitored the light."
    if suns := protocol.estimated_light(campaign):
        monitored += f" Efficiencies were corrected for the estimated light, which was {suns}."
    return [
        f"The stress was {protocol.light(settings)}{cycle}{heat}.",
        f"The measured {measured}." if measured else "Temperature and humidity were not measured.",
        f"The load between measurements was {protocol.loads(campaign)}.",
        f"J–V curves were taken {protocol.cadence(campaign)} at a nominal {settings.sweep.irradiance_mw_cm2:g} mW/cm²"
        f"{at_c}, from {protocol.scan(campaign)}.",
        f"The efficiency is {protocol.efficiency_rule(settings)}.",
        monitored,
    ]


def _lifetime(campaign: Campaign) -> list[str]:
    settings = campaign.record.settings
    zero = (
        f" Time zero was {format_duration(settings.failure.time_zero)} into the test."
        if settings.failure.time_zero
        else ""
    )
    noise = ", allowing for noise," if campaign.state.rules.allow_for_noise else ""
    return [
        f"{campaign.result.cells.life_name} is the age at which a cell's efficiency{noise} fell "
        f"{protocol.failure_rule(settings)}.{zero}",
        "" if settings.rules.imported else f"Age is {protocol.age_rule(campaign)}.",
    ]


def _plan(plan: Plan) -> str:
    if plan.scheme == "none":
        return "No censoring plan was set."
    terms = [f"n = {plan.n}"]
    if plan.scheme != "type1":
        terms.append(f"m = {plan.failures}")
    if plan.ideal_time < inf:
        terms.append(f"T = {plan.ideal_time:,g} h")
    if plan.min_failures:
        terms.append(f"k = {plan.min_failures}")
    if plan.group_size > 1:
        terms.append(f"sets of {plan.group_size}")
    if plan.scheme in ("type1", "type2"):
        return f"The plan was {SCHEMES[plan.scheme]} ({', '.join(terms)})."
    terms.append(f"R = ({_runs(plan.removals)})")
    drawn = f"with withdrawals drawn at random (seed {plan.seed})"
    return f"The plan was {SCHEMES[plan.scheme]} ({', '.join(terms)}), {drawn}."


def _runs(removals: Sequence[int]) -> str:
    """As in the literature: 1*30 is thirty ones."""
    runs = [(value, len(list(run))) for value, run in groupby(removals)]
    return ", ".join(f"{value}*{count}" if count > 1 else str(value) for value, count in runs)


def _outcome(campaign: Campaign) -> list[str]:
    status = campaign.status
    by_hand = {
        campaign.record.setup.name(action.cell): action
        for action in campaign.state.actions
        if action.kind == ActionKind.WITHDRAW
    }
    found = [f"Of {_counted(len(status.cells))}, {status.failures or 'none'} failed."]
    unplanned = defaultdict(list)
    for cell in status.cells:
        if cell.state is CellState.FAILED and cell.reason in ABRUPT:
            unplanned[f"Failed by {ABRUPT[cell.reason]}, and counted as a failure"].append(cell.name)
        elif cell.state is CellState.LOST:
            unplanned[f"Lost, and censored at the last good reading ({cell.reason})"].append(cell.name)
        elif cell.state is CellState.EXCLUDED:
            unplanned[f"Excluded ({cell.reason})"].append(cell.name)
        elif cell.reason == Why.BY_OPERATOR and (action := by_hand.get(cell.name)):
            why = f" ({action.text})" if action.text else ""
            unplanned[f"Withdrawn by the operator at {action.time_h:,.1f} h{why}"].append(cell.name)
    found += [f"{what}: {', '.join(names)}." for what, names in unplanned.items()]
    if doubted := [cell.name for cell in status.cells if cell.doubt]:
        found.append(f"No verdict was settled for {listed(doubted)}.")
    return found


def _left_out(campaign: Campaign) -> list[str]:
    readings = campaign.state.verdicts.readings
    causes = Counter(str(cause).replace("_", " ") for cause in readings.cause[~readings.counts] if cause)
    counted = ", ".join(f"{cause}: {count:,}" for cause, count in causes.most_common())
    return [f"Of {readings.counts.size:,} readings, {causes.total():,} did not count ({counted})."] if causes else []


def _light_judgements(campaign: Campaign) -> list[str]:
    """Where the software chose between the photodiode and the cells, and nobody has confirmed the choice."""
    light = campaign.state.verdicts.light
    choices = {
        "the photodiode stepped and the cells did not; the software took the step to be the photodiode's own, and did "
        "not correct for it": light.photodiode_stepped_since_h,
        "the cells' photocurrents stepped together, unseen by a photodiode, which leaves the light from then on "
        "uncertain": light.cells_stepped_since_h,
        "the photodiode began a fall that the cells' photocurrents did not follow, which leaves the correction for "
        "the light in doubt": light.disputed_since_h,
    }
    return [f"At {since_h:,.1f} h {what}." for what, since_h in choices.items() if since_h is not None]


def _open_alerts(status: Status) -> list[str]:
    """By topic, since their texts are advice to the operator."""
    alerts = [each for each in status.alerts if each.topic not in OF_THE_COMPUTER]
    topics = listed([f"{each.topic} (since {each.time_h:,.1f} h)" for each in alerts])
    return [f"Alerts still unanswered at the time of analysis: {topics}."] if alerts else []


def _interruptions(campaign: Campaign) -> list[str]:
    spans = defaultdict(list)
    for each in interruptions(campaign):
        spans[each.what].append(f"from {each.from_h:,.2f} to {each.to_h:,.2f} h")
    clauses = [f"{what} {listed(own)}" for what, own in spans.items()]
    off_h = round(campaign.status.off_stress_h, 1)
    return [
        f"In campaign time, {'; '.join(clauses)}." if clauses else "No interruption was recorded.",
        f"In all, the cells were off the stress for {off_h:,} h." if off_h else "",
    ]


def _statements(status: Status) -> list[str]:
    found = [
        f"At {each.time_h:,.1f} h, {statement_in_words(each)}" + (f" ({each.text})." if each.text else ".")
        for each in status.statements
    ]
    revised = list(dict.fromkeys(each.cell for each in status.revisions))
    return found + ([f"Later evidence revised the verdict on {listed(revised)}."] if revised else [])


def _software(campaign: Campaign) -> str:
    recorder = campaign.record.software
    if campaign.record.settings.rules.imported:
        return f"The data were analysed with {SOFTWARE}."
    if recorder == SOFTWARE:
        return f"The data were recorded and analysed with {SOFTWARE}."
    return f"The data were recorded with {recorder}, and analysed with {SOFTWARE}."


def _counted(cells: int) -> str:
    return "1 cell" if cells == 1 else f"{cells} cells"


def estimate_sentences(campaign: Campaign) -> list[str]:
    status, found = campaign.status, method_sentences(campaign.result.answer)
    if found and campaign.record.settings.stress.steps:
        found.append("These medians hold for the programme of stress as it was run, and for no single stress.")
    if status.result.fits and any(model.name == "phc" and model.params for model in status.result.fits.models):
        found.append("The proportional-hazard Chen (PHC) model was also fitted, by maximum likelihood.")
    return found
