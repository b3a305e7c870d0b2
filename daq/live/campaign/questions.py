"""The alerts that follow from the verdicts. Each says what was seen, and what settles it."""

from collections.abc import Iterator, Sequence

import numpy as np

from analysis.campaign.decide import is_out_of_reach
from analysis.campaign.failure import TOGETHER
from analysis.campaign.light import FAR_SUNS
from analysis.campaign.verdicts import LAMP_CAUSES, Cause, CellState, CellVerdict, Doubt
from analysis.cell.plausible import wrong_scale
from daq.record.alerts import Alert, Topic
from daq.record.state import CampaignState

NOISY = 0.1  # of the loss that counts as failure
FADED = 0.5  # of the light's tolerance: the early warning
MOST_NAMED = 6
AMEND = "sunsoak amend {file} --why TEXT"
RECALIBRATE = "sunsoak recalibrate {db} --why TEXT"
RESUME = "sunsoak resume {db}"
# Each has an alert of its own, or is the operator's doing.
TOLD_OTHERWISE = (*LAMP_CAUSES, Cause.TEMPERATURE, Cause.VOID, Cause.CLIPPED, Cause.SHORT_OF_MPP, Cause.CONTACT)

CLEARED = {
    Topic.SHARED_LEAD: "The cells can be read again.",
    Topic.CONTACT: "The alert on contacts is closed: they are sound again or vouched for, or the cells are off test.",
    Topic.READINGS: "The alert on readings is closed: those cells can be read again, or now count as lost.",
    Topic.COMPLIANCE: "No cell reaches the current limit any more.",
    Topic.SWEEP_RANGE: "Every cell's maximum power lies within the sweep again.",
    Topic.HELD: "No verdict waits for word of the light any more.",
    Topic.PHOTODIODE: "The photodiode is in question no longer.",
    Topic.LAMP_FADING: "The warning that the lamp fades is closed: the light has changed since, or the test is over.",
    Topic.UNREACHABLE: "The plan's failures are within reach again, or the test is over.",
    Topic.IMPLAUSIBLE: "The efficiencies are plausible now.",
    Topic.NOISE: "The test is over; mind the noise when you quote its lifetimes.",
}
SHARED_LEAD = Alert(
    Topic.SHARED_LEAD,
    "No cell can be read, so the fault is in the shared lead between the source meter and the switch, or in the "
    "cells' common return. Check those cables. No cell is judged or lost meanwhile.",
)


def questions(state: CampaignState) -> dict[str, Alert]:
    """By topic. A topic of `CLEARED` that is not among them is settled."""
    found = [*_about_the_light(state), *_about_contacts(state), *_about_areas(state)]
    if state.is_under_way:
        found += [*_about_readings(state), *_about_the_test(state)]
    return {alert.topic: alert for alert in found}


def can_be_vouched_for(state: CampaignState) -> bool:
    """Whether the operator's word that the rig is sound would settle anything."""
    light = state.verdicts.light
    in_doubt = any(cell.doubt in (Doubt.LIGHT, Doubt.CONTACT, Doubt.TOGETHER) for cell in state.verdicts.cells)
    in_doubt |= bool(_with_doubtful_contact(state))
    last_cell_is_dark = [cell.cause for cell in state.verdicts.active] == [Cause.LAMP_DARK] and not light.one_sun_a
    return (
        in_doubt or last_cell_is_dark or light.cells_stepped_since_h is not None or light.disputed_since_h is not None
    )


def _about_the_light(state: CampaignState) -> Iterator[Alert]:
    light = state.verdicts.light
    together = [cell for cell in state.verdicts.cells if cell.doubt == Doubt.TOGETHER]
    if light.cells_stepped_since_h is not None:
        yield Alert(
            Topic.HELD,
            f"At {light.cells_stepped_since_h:.5g} h the cells' photocurrents stepped together, and no photodiode can "
            f"say whether the lamp did: it would now be at {light.rival_suns:.2f} suns. Sweeps go on, and a failure "
            f"that depends on this waits. If the lamp is sound, run {RESUME}. If it has changed, mend it, or measure "
            f"it and run {RECALIBRATE} --suns X.",
            RESUME,
            frozenset({"stepped"}),
        )
    elif together:
        yield Alert(
            Topic.HELD,
            f"Many cells fell below the level at once: {_listed(state, together)}. Their failures wait while sweeps "
            f"go on. If the rig and the lamp are sound, run {RESUME}. If those readings mean nothing, run "
            "sunsoak void {db} --from TIME --why TEXT.",
            RESUME,
            frozenset({"together"}),
        )
    if light.disputed_since_h is not None:
        void = f"sunsoak void {{db}} --photodiode --from {light.disputed_since_h:.6g}h --why TEXT"
        yield Alert(
            Topic.PHOTODIODE,
            f"The photodiode has fallen to {light.suns:.0%} of one sun, but the best cells' photocurrents have not "
            "followed. Which is right, lamp or photodiode? Check the lamp with a reference cell. If it gives one sun, "
            f"run {RECALIBRATE}, or {void}. If it has faded as the photodiode says, run {RESUME}. "
            "The answer applies to the past too.",
            RECALIBRATE,
            frozenset({"disputed"}),
        )
    elif light.photodiode_stepped_since_h is not None:
        yield Alert(
            Topic.PHOTODIODE,
            f"At {light.photodiode_stepped_since_h:.5g} h the photodiode stepped, and the cells did not. The step is "
            f"taken to be its own. Check its place and its leads; if it is to stay as it is, run {RECALIBRATE}.",
            RECALIBRATE,
            frozenset({"stepped"}),
        )
    elif state.is_under_way and _photodiode_is_silent(state):
        text = "The photodiode gives no current, though the cells do. Check its leads: the lamp's drift goes unseen."
        yield Alert(Topic.PHOTODIODE, text, facts=frozenset({"silent"}))
    has_faded = 1 / FAR_SUNS <= light.suns < 1 - FADED * state.rules.light_tolerance
    if has_faded and state.is_under_way and light.disputed_since_h is None:
        yield Alert(
            Topic.LAMP_FADING,
            f"The light is down to {light.suns:.0%} of one sun. Readings are corrected, but the cells are under less "
            f"stress. Raise the lamp's current in the campaign file and run {AMEND}, or replace the lamp and run "
            f"{RECALIBRATE}.",
            AMEND,
        )


def _photodiode_is_silent(state: CampaignState) -> bool:
    visits = state.visits
    if not len(visits) or not state.settings.devices.reference_channel or state.verdicts.light.photodiode_reads:
        return False
    last_round = (visits.round == visits.round[-1]) & visits.working
    return bool(last_round.any() and not state.evidence.voided(photodiode=True)[last_round].any())


def _about_contacts(state: CampaignState) -> Iterator[Alert]:
    cells = _with_doubtful_contact(state)
    are_most = len(cells) >= TOGETHER and 2 * len(cells) > len(state.verdicts.active)
    where = "the lead that they share, and their common return" if are_most else "the pins"
    if state.verdicts.shared_fault and state.is_under_way:
        yield SHARED_LEAD
    elif cells:
        yield Alert(
            Topic.CONTACT,
            f"The series resistance has jumped, as a bad contact makes it do: {_listed(state, cells)}. Check {where}. "
            f"A failure that depends on it waits. If the contacts are sound, and the cells are at fault, run {RESUME}.",
            RESUME,
            frozenset(cell.name for cell in cells),
        )


def _with_doubtful_contact(state: CampaignState) -> list[CellVerdict]:
    """Also those far from the level: the sooner a contact is mended, the fewer readings it spoils."""
    return [
        cell
        for cell in state.verdicts.cells
        if cell.name not in state.acts.left
        and (cell.doubt == Doubt.CONTACT or (cell.state == CellState.ACTIVE and cell.cause == Cause.CONTACT))
    ]


def _about_areas(state: CampaignState) -> Iterator[Alert]:
    irradiance_mw_cm2 = state.settings.sweep.irradiance_mw_cm2
    voc_v = float(np.nanmax(state.visits.voc_v, initial=0.0))  # it tells a tandem from a single junction
    problems = {
        cell: wrong_scale(None, cell.initial, voc_v, state.setup.cells[cell.name].area_cm2, irradiance_mw_cm2)
        for cell in state.verdicts.cells
    }
    if (cells := [cell for cell, problem in problems.items() if problem]) and not state.rules.imported:
        text = (
            f"The figures of {_listed(state, cells)} are not plausible: {problems[cells[0]]}. "
            f"Lifetimes do not depend on these. Put the file right, and run {AMEND}."
        )
        yield Alert(Topic.IMPLAUSIBLE, text, AMEND, frozenset(cell.name for cell in cells))


def _about_readings(state: CampaignState) -> Iterator[Alert]:
    if state.verdicts.shared_fault:
        return
    unread = [cell for cell in state.verdicts.active if cell.cause and cell.efficiency is None]
    for topic, cause, problem, key in (
        (Topic.COMPLIANCE, Cause.CLIPPED, "The current reaches the compliance", "sweep.compliance_a"),
        (Topic.SWEEP_RANGE, Cause.SHORT_OF_MPP, "The maximum power lies outside the sweep", "sweep.stop_v"),
    ):
        if cells := [cell for cell in unread if cell.cause == cause]:
            text = f"{problem}, so there is no efficiency: {_listed(state, cells)}. Raise {key}, and run {AMEND}."
            yield Alert(topic, text, AMEND, frozenset(cell.name for cell in cells))
    if cells := [cell for cell in unread if cell.cause not in TOLD_OTHERWISE]:
        yield Alert(
            Topic.READINGS,
            f"No valid reading: {_listed(state, cells, with_causes=True)}. Check their contacts and the instruments. "
            "They are swept in every round, and come back by themselves.",
            facts=frozenset(cell.name for cell in cells),
        )


def _about_the_test(state: CampaignState) -> Iterator[Alert]:
    if is_out_of_reach(state.plan, state.setup.keys, state.acts):
        lost = "Mend the lost cells' contacts, or lower" if state.verdicts.in_state(CellState.LOST) else "Lower"
        text = (
            f"Too few cells are left to reach {state.plan.failures} failures, so the test runs until none is left. "
            f"{lost} plan.failures and run {AMEND}."
        )
        yield Alert(Topic.UNREACHABLE, text, AMEND)
    noise, loss = state.verdicts.repeat_noise, 1 - state.rules.level
    if noise > NOISY * loss and state.rules.confirm_rounds == 1:
        text = (
            f"Repeated readings scatter by {noise:.1%}, against a loss of {loss:.0%} at failure, so lifetimes will be "
            f"rough. Raise failure.confirm_rounds, and sweep.nplc if the meter is the cause, and run {AMEND}."
        )
        yield Alert(Topic.NOISE, text, AMEND)


def _listed(state: CampaignState, cells: Sequence[CellVerdict], with_causes: bool = False) -> str:
    names = [state.setup.name(cell.name) + (f" ({cell.cause})" if with_causes else "") for cell in cells]
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more
