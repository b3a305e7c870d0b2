"""What the evidence leaves open just now, and what settles it. A pure function of a campaign's state."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from analysis.campaign.decide import ROUNDS_FOR_THE_LOST, is_out_of_reach
from analysis.campaign.failure import ROUNDS_FOR_A_DOUBT
from analysis.campaign.judge import NOT_THE_CELLS
from analysis.campaign.light import FAR_SUNS
from analysis.campaign.verdicts import Cause, CellState, CellVerdict, Doubt, Step
from analysis.cell.plausible import wrong_scale
from daq.record.alerts import AMEND, RESUME, Alert, Topic
from daq.record.state import CampaignState

NOISY = 0.1  # of the loss that counts as failure
FADED = 0.5  # of the light's tolerance: the early warning
MOST_NAMED = 6
RECALIBRATE = "sunsoak recalibrate {db} --why TEXT"


class Choice(NamedTuple):
    """A command, and the condition under which it is right."""

    condition: str
    command: str


def _question(topic: Topic, seen: str, choices: Sequence[Choice] = (), facts: Iterable[str] = ()) -> Alert:
    """The first choice gives the remedy."""
    text = " ".join([seen, *(f"{choice.condition}, run {choice.command}." for choice in choices)])
    return Alert(topic, text, choices[0].command if choices else "", frozenset(facts))


CLEARED = {
    Topic.HELD: "The question about the lamp is settled.",
    Topic.STEP: "The question about the sudden fall is settled.",
    Topic.CELL_LIGHT: "The question about the light on single cells is settled.",
    Topic.BEYOND_CORRECTION: "No cell on test has a light that is too far off to correct.",
    Topic.SWAP: "No cells seem to be in each other's place any more.",
    Topic.ISOLATION: "The channels are isolated again.",
    Topic.PHOTODIODE: "The question about the photodiode is settled.",
    Topic.LAMP_FADING: "The warning that the lamp fades is closed: the light has changed since, or the test is over.",
    Topic.SHARED_LEAD: "The cells can be read again.",
    Topic.CONTACT: "The alert on contacts is closed: they are sound, or the cells are no longer on test.",
    Topic.READINGS: "The alert on readings is closed: those cells can be read again, or now count as lost.",
    Topic.COMPLIANCE: "No cell reaches the current limit any more.",
    Topic.SWEEP_RANGE: "Every cell's maximum power lies within the sweep again.",
    Topic.IMPLAUSIBLE: "The efficiencies are plausible now.",
    Topic.UNREACHABLE: "The plan's failures are within reach again, or the test is over.",
    Topic.OFF_RIG: "The test no longer waits for cells that are off the rig.",
    Topic.NOISE: "The test is over. Its readings were noisy, so its lifetimes are rough.",
}
SHARED_LEAD = _question(
    Topic.SHARED_LEAD,
    "No cell can be read, so the fault is in the shared lead between the source meter and the switch, or in the "
    "cells' common return. Check those cables. Meanwhile, no cell counts as failed or lost.",
)
THE_CELLS_OWN = Choice("If the rig is sound, and the cells themselves have changed", RESUME)


def questions(state: CampaignState) -> dict[str, Alert]:
    """By topic. A topic of `CLEARED` that is not among them is settled."""
    found = [*_about_steps(state), *_about_the_light(state), *_about_contacts(state), *_about_areas(state)]
    if state.is_under_way:
        found += [*_about_the_relays(state), *_about_readings(state), *_about_the_test(state)]
    return {question.topic: question for question in found}


def can_be_vouched_for(state: CampaignState) -> bool:
    """Whether the operator's word that the rig is sound would settle anything."""
    verdicts = state.verdicts
    is_asked = any(RESUME in question.text for question in questions(state).values())
    in_doubt = any(cell.doubt in (Doubt.LIGHT, Doubt.CONTACT) for cell in verdicts.cells)
    last_cell_is_dark = [cell.cause for cell in verdicts.active] == [Cause.LAMP_DARK] and not verdicts.light.one_sun_a
    return is_asked or in_doubt or last_cell_is_dark


def _about_steps(state: CampaignState) -> Iterator[Alert]:
    """One question for each shape. Steps of that shape at another time have their turn once it is answered."""
    by_shape: dict[Doubt, dict[str, Step]] = defaultdict(dict)
    for cell in state.verdicts.cells:
        if cell.step:
            by_shape[cell.step.doubt][cell.name] = cell.step
    for shape, steps in by_shape.items():
        first_h = min(step.time_h for step in steps.values())
        round_ = state.evidence.round_at(first_h)
        first = {key: step for key, step in steps.items() if state.evidence.round_at(step.time_h) == round_}
        at = f"{first_h:.6g}h"
        if shape == Doubt.SWAP:
            yield _about_a_swap(state, first, first_h)
        elif shape == Doubt.LIGHT:
            # If half of the cells have stepped, the holder has moved, with those whose step is too small to see.
            on_test = [cell.name for cell in state.verdicts.cells if _counts_after(cell, round_)]
            moved = {*first, *on_test} if len(first) > 1 and 2 * len(first) >= len(on_test) else first
            cells = _typed(state, (key for key in state.setup.keys if key in moved))
            yield _about_own_light(state, steps, f"sunsoak recalibrate {{db}} {cells} --at {at}")
        else:
            void = f"sunsoak void {{db}} {_typed(state, first)} --from {at} --why TEXT"
            yield _question(
                Topic.STEP,
                f"Fell suddenly below the failure level: {_listed(state.setup.names(list(steps)))}. Check the "
                "light, the holder and the contacts. "
                f"Such a failure counts after {ROUNDS_FOR_A_DOUBT} more rounds unless the cell comes back.",
                (THE_CELLS_OWN, Choice("If the rig was at fault, mend it. Then, to drop those readings", void)),
                steps,
            )


def _counts_after(cell: CellVerdict, round_: int) -> bool:
    return cell.state == CellState.ACTIVE or (cell.upper_round or cell.lower_round) > round_


def _about_own_light(state: CampaignState, steps: dict[str, Step], recalibrate: str) -> Alert:
    cells = [f"{state.setup.name(key)} to {step.factor:.0%} near {step.time_h:.5g} h" for key, step in steps.items()]
    return _question(
        Topic.CELL_LIGHT,
        f"Jsc has changed suddenly: {_listed(cells)}. A dead LED or a moved holder can do that, so a failure that "
        "depends on it does not count yet. If you mend the light, the next round settles this.",
        (Choice("If their light has changed and is to stay so", f"{recalibrate} --why TEXT"), THE_CELLS_OWN),
        steps,
    )


def _about_a_swap(state: CampaignState, steps: dict[str, Step], at_h: float) -> Alert:
    setup = state.setup
    pairs = dict.fromkeys(" and ".join(sorted(setup.names([key, step.partner]))) for key, step in steps.items())
    now_on = {key: step.partner for key, step in steps.items()} | {step.partner: key for key, step in steps.items()}
    channels = ",".join(setup.cells[partner].channel for partner in now_on.values())
    # A move cannot come before the last one that was told, however the time is rounded.
    at = f"{max([at_h, *(move.at_h * 1.00001 for key in now_on for move in setup.moves_of(key))]):.6g}h"
    mount = f"sunsoak mount {{db}} {_typed(state, now_on)} --channels {channels} --at {at} --why TEXT"
    return _question(
        Topic.SWAP,
        f"These cells seem to have changed places: {_listed(list(pairs))}. Each now reads as the other did before. "
        "Their readings do not count meanwhile.",
        (Choice("If they are on each other's channels", mount), THE_CELLS_OWN),
        now_on,
    )


def _about_the_relays(state: CampaignState) -> Iterator[Alert]:
    if state.isolation_tests and (problem := state.isolation_tests[-1].problem):
        seen = f"No reading counts, as {problem}. Mend that. The next round tests the relays again."
        yield _question(Topic.ISOLATION, seen)


def _about_the_light(state: CampaignState) -> Iterator[Alert]:
    light = state.verdicts.light
    if light.cells_stepped_since_h is not None:
        choices = [Choice("If the lamp is sound", RESUME)]
        if 1 / FAR_SUNS <= light.rival_suns <= FAR_SUNS:
            choices.append(Choice("If it has changed, and you have measured it", f"{RECALIBRATE} --suns X"))
        if light.rival_suns > light.suns:
            visits_h = state.visits.time_h
            until_h = (visits_h[visits_h < light.cells_stepped_since_h][-1] + light.cells_stepped_since_h) / 2
            void = f"sunsoak void {{db}} --from 0h --to {until_h:.6g}h --why TEXT"
            choices[0] = Choice("If the lamp has been sound since time zero", RESUME)
            choices.append(Choice("If it was too dim until then", void))
        yield _question(
            Topic.HELD,
            f"At {light.cells_stepped_since_h:.5g} h the cells' photocurrents stepped together. No photodiode can "
            f"say whether the lamp changed. If it did, it now gives {light.rival_suns:.2f} suns. Check the lamp. "
            "Sweeps go on, and a failure that depends on this does not count yet. If you mend the lamp, the next "
            "round settles this.",
            choices,
            {"stepped"},
        )
    if light.disputed_since_h is not None:
        void = f"sunsoak void {{db}} --photodiode --from {light.disputed_since_h:.6g}h --why TEXT"
        yield _question(
            Topic.PHOTODIODE,
            f"The photodiode has fallen to {light.suns:.0%} of one sun, but the best cells' photocurrents have not "
            "followed. Which is right, lamp or photodiode? Check the lamp with a reference cell. Your answer corrects "
            "the earlier readings too.",
            (
                Choice("If the lamp gives one sun", RECALIBRATE),
                Choice("If the photodiode is of no use", void),
                Choice("If the lamp has faded as the photodiode says", RESUME),
            ),
            {"disputed"},
        )
    elif light.photodiode_stepped_since_h is not None:
        yield _question(
            Topic.PHOTODIODE,
            f"At {light.photodiode_stepped_since_h:.5g} h the photodiode stepped, and the cells did not. So sunsoak "
            "assumes that the lamp has not changed. Check the photodiode's place and its leads.",
            (Choice("If it is to stay as it is", RECALIBRATE),),
            {"stepped"},
        )
    elif state.is_under_way and _photodiode_is_silent(state):
        seen = "The photodiode gives no current, though the cells do. Check its leads, or the lamp may fade unseen."
        yield _question(Topic.PHOTODIODE, seen, facts={"silent"})
    has_faded = 1 / FAR_SUNS <= light.suns < 1 - FADED * state.rules.light_tolerance
    if has_faded and state.is_under_way and light.disputed_since_h is None:
        yield _question(
            Topic.LAMP_FADING,
            f"The light is down to {light.suns:.0%} of one sun. Readings are corrected, but the cells are under less "
            "stress.",
            (
                Choice("If you raise the lamp's current in the campaign file", AMEND),
                Choice("If you replace the lamp", RECALIBRATE),
            ),
        )


def _photodiode_is_silent(state: CampaignState) -> bool:
    visits = state.visits
    if not len(visits) or not state.settings.devices.reference_channel or state.verdicts.light.photodiode_reads:
        return False
    last_round = (visits.round == visits.round[-1]) & visits.working & ~state.evidence.mixed_rounds()[-1]
    return bool(last_round.any() and not state.evidence.voided(photodiode=True)[last_round].any())


def _about_contacts(state: CampaignState) -> Iterator[Alert]:
    """Also of cells far from the level: the sooner a contact is mended, the fewer readings it spoils."""
    cells = [
        cell
        for cell in state.verdicts.cells
        if cell.name in state.on_rig
        and (cell.doubt == Doubt.CONTACT or (cell.state == CellState.ACTIVE and cell.cause == Cause.CONTACT))
    ]
    are_most = len(cells) > 2 and 2 * len(cells) > len(state.verdicts.active)
    where = "the lead that they share, and their common return" if are_most else "the pins"
    if state.verdicts.shared_fault and state.is_under_way:
        yield SHARED_LEAD
    elif cells:
        yield _question(
            Topic.CONTACT,
            f"The series resistance has jumped: {_named(state, cells)}. A bad contact can do that, so check {where}. "
            "A failure that depends on it does not count yet. If you mend the contact, the next round settles this.",
            (Choice("Only if the contacts are sound, and the cells are at fault", RESUME),),
            {cell.name for cell in cells},
        )


def _about_areas(state: CampaignState) -> Iterator[Alert]:
    irradiance_mw_cm2 = state.settings.sweep.irradiance_mw_cm2
    voc_v = float(np.nanmax(state.visits.voc_v, initial=0.0))  # it tells a tandem from a single junction
    problems = {
        cell: wrong_scale(None, cell.initial, voc_v, state.setup.cells[cell.name].area_cm2, irradiance_mw_cm2)
        for cell in state.verdicts.cells
    }
    if (cells := [cell for cell, problem in problems.items() if problem]) and not state.rules.imported:
        yield _question(
            Topic.IMPLAUSIBLE,
            f"The figures of {_named(state, cells)} are not plausible: {problems[cells[0]]}. Lifetimes do not depend "
            "on these.",
            (Choice("Once you have corrected the campaign file", AMEND),),
            {cell.name for cell in cells},
        )


def _about_readings(state: CampaignState) -> Iterator[Alert]:
    if state.verdicts.shared_fault:
        return
    unread = [cell for cell in state.verdicts.active if cell.mounted and cell.cause and cell.efficiency is None]
    for topic, cause, problem, key in (
        (Topic.COMPLIANCE, Cause.CLIPPED, "The current reaches the compliance", "sweep.compliance_a"),
        (Topic.SWEEP_RANGE, Cause.SHORT_OF_MPP, "The maximum power lies outside the sweep", "sweep.stop_v"),
    ):
        if cells := [cell for cell in unread if cell.cause == cause]:
            seen = f"{problem}, so there is no efficiency: {_named(state, cells)}."
            choice = Choice(f"Once you have raised {key} in the campaign file", AMEND)
            yield _question(topic, seen, (choice,), {cell.name for cell in cells})
    is_lamp_near = 1 / FAR_SUNS <= state.verdicts.light.suns <= FAR_SUNS
    if is_lamp_near and (cells := [cell for cell in unread if cell.cause in (Cause.LAMP_DIM, Cause.LAMP_BRIGHT)]):
        yield _question(
            Topic.BEYOND_CORRECTION,
            f"The light of {_named(state, cells)} is outside {1 / FAR_SUNS:g} to {FAR_SUNS:g} suns, which is too far "
            "to correct. Their readings do not count until you mend the light.",
            facts={cell.name for cell in cells},
        )
    # The other causes have a question or an alert of their own, or are the operator's doing.
    if cells := [cell for cell in unread if cell.cause not in (*NOT_THE_CELLS, Cause.CONTACT)]:
        yield _question(
            Topic.READINGS,
            f"No valid reading: {_listed([f'{state.setup.name(cell.name)} ({cell.cause})' for cell in cells])}. Check "
            "their contacts and the instruments. They are swept in every round, and come back by themselves.",
            facts={cell.name for cell in cells},
        )


def _about_the_test(state: CampaignState) -> Iterator[Alert]:
    if is_out_of_reach(state.plan, state.units, state.acts):
        seen = f"Too few cells are left to reach {state.plan.failures} failures, so the test runs until none is left."
        seen += " Mend the lost cells' contacts." if state.verdicts.in_state(CellState.LOST) else ""
        yield _question(Topic.UNREACHABLE, seen, (Choice("If you lower plan.failures in the campaign file", AMEND),))
    away = [cell for cell in state.verdicts.active if not cell.mounted]
    if away and len(away) == len(state.verdicts.active):
        cells = _typed(state, (cell.name for cell in away))
        yield _question(
            Topic.OFF_RIG,
            f"The only cells that are still on test are off the rig: {_named(state, away)}. The test waits "
            f"{ROUNDS_FOR_THE_LOST} rounds for them.",
            (
                Choice("When they are back", f"sunsoak mount {{db}} {cells} --why TEXT"),
                Choice("If they will not come back", f"sunsoak withdraw {{db}} {cells}"),
            ),
        )
    noise, loss = state.verdicts.repeat_noise, 1 - state.rules.level
    if noise > NOISY * loss and state.rules.confirm_rounds == 1:
        yield _question(
            Topic.NOISE,
            f"Repeated readings scatter by {noise:.1%}, against a loss of {loss:.0%} at failure, so lifetimes will be "
            "rough.",
            (Choice("If you raise sweep.nplc or failure.confirm_rounds in the campaign file", AMEND),),
        )


def _named(state: CampaignState, cells: Sequence[CellVerdict]) -> str:
    return _listed([state.setup.name(cell.name) for cell in cells])


def _listed(items: Sequence[str]) -> str:
    more = f" and {len(items) - MOST_NAMED} more" if len(items) > MOST_NAMED else ""
    return ", ".join(items[:MOST_NAMED]) + more


def _typed(state: CampaignState, keys: Iterable[str]) -> str:
    """For a command line. A cell whose name a shell could misread goes by its channel."""
    devices = [state.setup.cells[key] for key in keys]
    return " ".join(each.label if re.fullmatch(r"\w[\w.-]*", each.label) else each.channel for each in devices)
