"""A paragraph for a paper's methods section. It states only what was recorded."""

from collections import Counter, defaultdict
from itertools import groupby

from analysis.campaign.acts import Why
from daq.record.record import SOFTWARE
from daq.settings.durations import spoken
from daq.views import protocol
from daq.views.answer import has_median
from daq.views.blocks import Json, figure_of
from daq.views.cells import life_name
from daq.views.history import statement_in_words
from daq.views.interruptions import interruptions
from daq.views.prepared import Prepared
from daq.views.protocol import listed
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
BASES = {
    "lifetimes": "estimated from the interval-censored lifetimes, by Bayesian averaging over the Weibull, "
    "lognormal and Chen-type distributions",
    "paths": "extrapolated from the course of each cell's efficiency, averaging over several forms of decay",
    "bound": "bounded from the numbers of cells that had survived, with no lifetime model",
}


def methods_paragraph(campaign: Prepared) -> str:
    status, imported = campaign.status, campaign.record.settings.rules.imported
    sentences = [
        "This campaign was simulated: no cell was measured." if status["origin"] == "simulated" else "",
        *_cells(campaign),
        *_stated_facts(campaign),
        *(["The readings were imported from another rig's files."] if imported else _rig(campaign)),
        *_lifetime(campaign),
        *([] if imported else [_plan(status["plan"])]),
        *_outcome(campaign),
        *_model(campaign),
        *([] if imported else _interruptions(campaign)),
        *_statements(status),
        _software(campaign),
    ]
    return " ".join(filter(None, sentences))


def _cells(campaign: Prepared) -> list[str]:
    settings, status = campaign.record.settings, campaign.status
    groups = listed([f"{len(group.devices)} of {group.name}" for group in campaign.groups])
    cells = _counted(len(status["devices"])) + (f" ({groups})" if len(campaign.groups) > 1 else "")
    area = f" with an active area of {protocol.areas(settings)}" if protocol.areas(settings) else ""
    following = f", following {settings.isos.protocol}" if settings.isos.protocol else ""
    ended = {"finished": "", "aborted": "The test was aborted."}.get(status["state"], "The test is still under way.")
    return [f"The test aged {cells}{area} for up to {figure_of(round(status['age_h'], 1))} h{following}.", ended]


def _stated_facts(campaign: Prepared) -> list[str]:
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


def _rig(campaign: Prepared) -> list[str]:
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


def _lifetime(campaign: Prepared) -> list[str]:
    settings = campaign.record.settings
    zero = f" Time zero was {spoken(settings.failure.time_zero)} into the test." if settings.failure.time_zero else ""
    noise = ", allowing for noise," if campaign.state.rules.allow_for_noise else ""
    return [
        f"{life_name(settings.failure.level)} is the age at which a cell's efficiency{noise} fell "
        f"{protocol.failure_rule(settings)}.{zero}",
        "" if settings.rules.imported else f"Age is {protocol.age_rule(campaign)}.",
    ]


def _plan(plan: Json) -> str:
    if plan["scheme"] == "none":
        return "No censoring plan was set."
    terms = [f"n = {plan['n']}"]
    if plan["scheme"] != "type1":
        terms.append(f"m = {plan['failures']}")
    if plan["ideal_time"] is not None:
        terms.append(f"T = {plan['ideal_time']:,g} h")
    if plan["min_failures"]:
        terms.append(f"k = {plan['min_failures']}")
    if plan["group_size"] > 1:
        terms.append(f"sets of {plan['group_size']}")
    if plan["scheme"] in ("type1", "type2"):
        return f"The plan was {SCHEMES[plan['scheme']]} ({', '.join(terms)})."
    terms.append(f"R = ({_runs(plan['removals'])})")
    drawn = f"with withdrawals drawn at random (seed {plan['seed']})"
    return f"The plan was {SCHEMES[plan['scheme']]} ({', '.join(terms)}), {drawn}."


def _runs(removals: list[int]) -> str:
    """As in the literature: 1*30 is thirty ones."""
    runs = [(value, len(list(run))) for value, run in groupby(removals)]
    return ", ".join(f"{value}*{count}" if count > 1 else str(value) for value, count in runs)


def _outcome(campaign: Prepared) -> list[str]:
    status = campaign.status
    by_hand = {
        campaign.record.setup.name(action.cell): action
        for action in campaign.state.actions
        if action.kind == ActionKind.WITHDRAW
    }
    found = [f"Of {_counted(len(status['devices']))}, {status['failures'] or 'none'} failed."]
    unplanned = defaultdict(list)
    for device in status["devices"]:
        if device["state"] == "lost":
            unplanned[f"Lost, and censored at the last good reading ({device['reason']})"].append(device["name"])
        elif device["state"] == "excluded":
            unplanned[f"Excluded ({device['reason']})"].append(device["name"])
        elif device["reason"] == Why.BY_OPERATOR and (action := by_hand.get(device["name"])):
            why = f" ({action.text})" if action.text else ""
            unplanned[f"Withdrawn by the operator at {action.time_h:,.1f} h{why}"].append(device["name"])
    found += [f"{what}: {', '.join(names)}." for what, names in unplanned.items()]
    if doubted := [device["name"] for device in status["devices"] if device["doubt"]]:
        found.append(f"No verdict was settled for {listed(doubted)}.")
    return found


def _model(campaign: Prepared) -> list[str]:
    status, life = campaign.status, life_name(campaign.status["level"])
    answered = [(group.name, group.answer["basis"]) for group in campaign.groups if has_median(group.answer)]
    bases = Counter(basis for _, basis in answered)
    found = []
    for basis in bases:
        whose = f" of {listed([name for name, own in answered if own == basis])}" if len(answered) > 1 else ""
        found.append(f"The median {life}{whose} was {BASES[basis]}.")
    if found:
        found.append("Intervals are at 95 %.")
    if found and campaign.record.settings.stress.steps:
        found.append("These medians hold for the programme of stress as it was run, and for no single stress.")
    if status["fit"] and any(model["name"] == "phc" and model["params"] for model in status["fit"]["models"]):
        found.append("The proportional-hazard Chen (PHC) model was also fitted, by maximum likelihood.")
    return found


def _interruptions(campaign: Prepared) -> list[str]:
    spans = defaultdict(list)
    for each in interruptions(campaign):
        spans[each.what].append(f"from {each.from_h:,.2f} to {each.to_h:,.2f} h")
    clauses = [f"{what} {listed(own)}" for what, own in spans.items()]
    off_h = round(campaign.status["off_stress_h"], 1)
    return [
        f"In campaign time, {'; '.join(clauses)}." if clauses else "No interruption was recorded.",
        f"In all, the cells were off the stress for {off_h:,} h." if off_h else "",
    ]


def _statements(status: Json) -> list[str]:
    found = [
        f"At {each['time_h']:,.1f} h, {statement_in_words(each)}" + (f" ({each['text']})." if each["text"] else ".")
        for each in status["statements"]
    ]
    revised = list(dict.fromkeys(each["cell"] for each in status["revisions"]))
    return found + ([f"Later evidence revised the verdict on {listed(revised)}."] if revised else [])


def _software(campaign: Prepared) -> str:
    recorder = campaign.record.software
    if campaign.record.settings.rules.imported:
        return f"The data were analysed with {SOFTWARE}."
    if recorder == SOFTWARE:
        return f"The data were recorded and analysed with {SOFTWARE}."
    return f"The data were recorded with {recorder}, and analysed with {SOFTWARE}."


def _counted(cells: int) -> str:
    return "1 cell" if cells == 1 else f"{cells} cells"
