"""Makes one reading of each cell's visits in a round: corrected for the light, or with why it cannot count."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.arrays import Array, Mask, logarithm, row_medians
from analysis.campaign.contacts import find_bad_contacts
from analysis.campaign.evidence import CellLight, Evidence, Indices, Rules, Visits
from analysis.campaign.light import FAR_SUNS, Light, LightEvidence, estimate_light
from analysis.campaign.shapes import OwnLight, find_own_light, find_shade
from analysis.campaign.steps import FIRST_STEP, SMALLEST_STEP, Timeline, at_rows
from analysis.campaign.swaps import find_swaps
from analysis.campaign.verdicts import Cause
from analysis.cell.light import at_one_sun

PHOTODIODE_FLOOR_A = 1e-7  # less than this is the noise of a photodiode that is dark or not connected
DARK = 0.05  # of the light at time zero
CORRECTION_ERROR = 0.05  # of that part of a correction which goes beyond a quarter
ROUGH = 1.2  # what a rival light or a bad contact costs is known only from the cells, so its bounds are wider
OFF_TEMPERATURE_K = 3.0  # a cell's efficiency moves by about 1 % over this


@dataclass(frozen=True, eq=False)
class ReadingTable:
    """A row for each round and a column for each cell. `visit` is the one that stands for the round, or −1.

    `efficiency` is believed, and the factors `low` and `high` on it bound what the evidence allows. `repeated` is the
    best of the round's measurements, and `suns` is the light that they were corrected for, with that `response`.
    `corrected` alone has an entry for each visit: NaN unless it works and counts.

    The steps that stand unanswered are in `light_step`, a factor on the cell's own light, and in `partner`, the cell
    that seems to be in this one's place, or −1.
    """

    visit: Indices
    timeline: Timeline
    efficiency: Array
    repeated: Array
    low: Array
    high: Array
    suns: Array
    response: Array
    counts: Mask
    working: Mask
    cause: NDArray[np.object_]
    corrected: Array
    light: Light
    light_step: Array
    partner: Indices

    @property
    def age_h(self) -> Array:
        return self.timeline.age_h


def tabulate(evidence: Evidence, rules: Rules) -> ReadingTable:
    """First set aside what is no reading of the cell, then find its light, and then correct for that."""
    visits, vouched = evidence.visits, evidence.vouched_rounds
    shape = int(visits.round[-1]) + 1, len(evidence.names)
    at = visits.round, visits.cell
    void, mixed = evidence.voided(), evidence.mixed_rounds()[visits.round]
    off_temperature = _off_temperature(visits, rules)
    usable = visits.readable & ~void & ~mixed & ~off_temperature
    visit = _standing_visits(visits, usable, shape)
    visited = visit >= 0

    def table(column: Array, where: Mask) -> Array:
        return np.where(visited & where[visit], column[visit], np.nan)

    start_h = visits.time_h[np.minimum(visits.round.searchsorted(np.arange(shape[0])), len(visits) - 1)]
    timeline = Timeline(np.where(visited, visits.age_h[visit], np.nan), start_h, rules.cycle_h)
    figures = [
        table(visits.efficiency, usable),
        *(table(each, usable & visits.working) for each in (visits.voc_v, visits.ff)),
    ]
    partner = find_swaps(figures, table(visits.time_h, usable), timeline, vouched)
    usable &= partner[at] < 0
    works = visits.working & usable
    measured = table(visits.efficiency, works)
    contacts = find_bad_contacts(
        series_ohm=table(visits.series_ohm, works),
        load_ohm=table(visits.vmp_v / visits.imp_a, works),
        voc_v=table(visits.voc_v, works),
        efficiency=measured,
        timeline=timeline,
        vouched=set(vouched),
    )
    spoilt = contacts.spoilt & np.isfinite(measured)
    works &= ~spoilt[at]

    photodiode_void = evidence.voided(photodiode=True)
    photodiode_reads = _photodiode_is_lit(visits) & ~photodiode_void & ~mixed
    log_photodiode = np.where(photodiode_reads, logarithm(visits.light_a), np.nan)
    seen = LightEvidence(
        photodiode=table(log_photodiode, visits.readable),
        jsc=logarithm(table(visits.jsc_ma_cm2, works)),
        efficiency=logarithm(table(visits.efficiency, works)),
        timeline=timeline,
    )
    light = estimate_light(seen, evidence, np.bincount(visits.round, photodiode_void, shape[0]) > 0)
    # Each visit has its own reading of the photodiode, which follows small changes within the round.
    offset = np.nan_to_num(log_photodiode - light.photodiode[visits.round])
    unsteady = np.abs(offset) > SMALLEST_STEP
    own = _own_light(evidence, seen, light, lamp=table(light.shared[visits.round] + offset, ~unsteady), visit=visit)
    believed = light.believed[:, None] + own.believed
    level = believed[at] + offset

    no_photocurrent = visits.readable & ~visits.working
    no_photocurrent[no_photocurrent] = visits.status[no_photocurrent] == "dark"
    dark = no_photocurrent & ~_was_lit(evidence, light, log_photodiode, works)
    shaded = find_shade(visited & (usable & no_photocurrent & ~dark)[visit], visited & works[visit], vouched)
    # However dim time zero was, its readings tell more about the reference than later ones do.
    beyond = np.minimum(np.abs(level), np.abs(level - light.believed[0])) > np.log(FAR_SUNS)
    counts = usable & ~dark & ~shaded[at] & ~(visits.working & (unsteady | beyond | ~works))
    response = _response(visits, works, level)
    corrected = at_one_sun(visits.efficiency, np.exp(level), response)

    efficiency = table(corrected, visits.readable & ~dark)
    repeated = np.full(shape, np.nan)
    np.fmax.at(repeated, (visits.round[counts], visits.cell[counts]), corrected[counts])
    rival = (light.believed - light.rival)[:, None]
    slack = CORRECTION_ERROR * np.maximum(np.abs(believed - believed[0]) - 0.25, 0.0)
    low = np.exp(ROUGH * (np.minimum(rival, 0.0) + np.minimum(-own.unsure, 0.0)) - slack)
    high = np.exp(ROUGH * (np.maximum(rival, 0.0) + np.maximum(-own.unsure, 0.0) + contacts.loss) + slack)

    # Later lines take precedence.
    cause = np.full(shape, "", dtype=object)
    suns = np.exp(believed)
    lit = np.isfinite(efficiency)
    cause[shaded | (lit & (np.abs(rival) + np.abs(own.unsure) > SMALLEST_STEP / 3))] = Cause.UNCERTAIN_LIGHT
    cause[lit & (suns < 1 - min(rules.light_tolerance, 1 - 1 / FAR_SUNS))] = Cause.LAMP_DIM
    cause[lit & (suns > 1 + rules.light_tolerance)] = Cause.LAMP_BRIGHT
    cause[spoilt | (contacts.loss > 0)] = Cause.CONTACT
    cause[visited & (unsteady & works)[visit]] = Cause.UNSTEADY
    cause[visited & dark[visit]] = Cause.LAMP_DARK
    cause[visited & (partner >= 0)] = Cause.SWAPPED
    cause[visited & off_temperature[visit]] = Cause.TEMPERATURE
    unreadable = visited & ~visits.readable[visit]
    cause[unreadable] = visits.status[visit[unreadable]]
    cause[visited & mixed[visit]] = Cause.NOT_ISOLATED
    cause[visited & void[visit]] = Cause.VOID

    return ReadingTable(
        visit=visit,
        timeline=timeline,
        efficiency=efficiency,
        repeated=repeated,
        low=low,
        high=high,
        suns=suns,
        response=response[visit],
        counts=visited & counts[visit],
        working=visited & (counts & visits.working)[visit],
        cause=cause,
        corrected=np.where(counts & visits.working, corrected, np.nan),
        light=light,
        light_step=np.where(shaded, 0.0, np.exp(own.unsure)),
        partner=partner,
    )


def _own_light(evidence: Evidence, seen: LightEvidence, light: Light, lamp: Array, visit: Indices) -> OwnLight:
    """`lamp` is the level that each reading shares with the others."""
    stated: dict[tuple[int, int], CellLight] = {}
    for word in evidence.cell_lights:
        cell = evidence.names.index(word.cell)
        since = np.isfinite(seen.jsc[:, cell]) & (evidence.visits.time_h[visit[:, cell]] >= word.time_h)
        stated[int(since.argmax()) if since.any() else since.size, cell] = word
    jsc, efficiency = (seen.timeline.steps(values - lamp) for values in (seen.jsc, seen.efficiency))
    first_jsc = at_rows(seen.jsc - lamp, np.isfinite(seen.jsc).argmax(axis=0)[None])
    start = (first_jsc - row_medians(first_jsc))[0]
    return find_own_light(jsc, efficiency, start, light.believed, stated, evidence.vouched_rounds)


def _standing_visits(visits: Visits, usable: Mask, shape: tuple[int, int]) -> Indices:
    """The first visit with a working curve; else the first that can be read; else the last."""
    visit = np.full(shape, -1)
    order = np.arange(len(visits))
    # Where an index is repeated, the last assignment stays.
    for chosen in (order, order[usable][::-1], order[usable & visits.working & ~_is_outvoted(visits)][::-1]):
        visit[visits.round[chosen], visits.cell[chosen]] = chosen
    return visit


def _is_outvoted(visits: Visits) -> Mask:
    """The first of three sweeps at time zero, if it is far from their median. That median is the reference."""
    first, last = np.s_[:-2], np.s_[2:]
    starts = np.flatnonzero((visits.cell[first] == visits.cell[last]) & (visits.round[first] == visits.round[last]))
    three = logarithm(visits.efficiency[starts[:, None] + np.arange(3)])
    found = np.zeros(len(visits), dtype=bool)
    found[starts] = np.abs(three[:, 0] - row_medians(three)) > FIRST_STEP
    return found


def _off_temperature(visits: Visits, rules: Rules) -> Mask:
    """Readings can be compared only at one temperature: the intended one, or the one that the stage always has."""
    known = visits.temperature_c[np.isfinite(visits.temperature_c)]
    if rules.measure_at_c is None:
        return np.zeros(len(visits), dtype=bool)
    usual_c = rules.measure_at_c
    if known.size and not (np.abs(known - usual_c) <= OFF_TEMPERATURE_K).any():
        usual_c = float(np.median(known))
    return visits.readable & ~(np.abs(visits.temperature_c - usual_c) <= OFF_TEMPERATURE_K)


def _photodiode_is_lit(visits: Visits) -> Mask:
    reads = visits.light_a > PHOTODIODE_FLOOR_A
    beside_working_cells = visits.light_a[reads & visits.working]
    return reads & (visits.light_a > DARK * np.median(beside_working_cells)) if beside_working_cells.size else reads


def _was_lit(evidence: Evidence, light: Light, log_photodiode: Array, works: Mask) -> Mask:
    """A curve without photocurrent is a dead cell only if something shows that there was light."""
    visits = evidence.visits
    lit_cells = np.bincount(visits.round, works, light.believed.size)
    has_photodiode = np.isfinite(light.photodiode)[visits.round]
    was_lit = np.where(has_photodiode, np.isfinite(log_photodiode), lit_cells[visits.round] > 0)
    # Many cells do not die in one instant, so the operator's word can stand for the light only for a last single one.
    last_lit = np.flatnonzero(lit_cells)
    if last_lit.size and np.unique(visits.cell[works & (visits.round == last_lit[-1])]).size == 1:
        was_lit |= (visits.round > last_lit[-1]) & (visits.round <= max(evidence.vouched_rounds, default=-1))
    return was_lit


def _response(visits: Visits, works: Mask, level: Array) -> Array:
    """The share by which the power changes for each share of light. It is a little off 1, which matters in dim light.

    More photocurrent adds (Vmp − Rs·Imp) of power for each ampere. Rs follows from the slopes at the maximum-power
    point and at Voc, which are Rs plus the diode's resistance there.
    """
    response = np.ones(len(visits))
    matters = np.abs(level) > SMALLEST_STEP
    if not matters.any():
        return response
    isc_a, imp_a, vmp_v = visits.isc_a, visits.imp_a, visits.vmp_v
    leak = np.nan_to_num(1 / visits.shunt_ohm)
    series_ohm = np.zeros(len(visits))
    with np.errstate(divide="ignore", invalid="ignore"):
        for _ in range(2):
            diode_v = (isc_a - imp_a - leak * vmp_v) / (1 / (vmp_v / imp_a - series_ohm) - leak)
            series_ohm = visits.series_ohm - diode_v / isc_a
        own = np.where(works, (vmp_v - series_ohm * imp_a) * isc_a / (vmp_v * imp_a), np.nan)
    # One curve gives it only roughly, so each cell's recent curves are pooled.
    table = np.full((visits.round[-1] + 1, visits.cell.max() + 1), np.nan)
    table[visits.round, visits.cell] = np.where(np.isfinite(own), own, np.nan)
    pooled = np.vstack([row_medians(table[start : start + 8].T) for start in range(0, len(table), 8)])
    found = pooled[visits.round // 8, visits.cell]
    return np.where(matters & np.isfinite(found), np.clip(found, 0.85, 1.15), response)
