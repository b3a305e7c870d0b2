"""One seeded campaign in the realistic lab, with faults, scored against the simulator's truth."""

import random
from collections import Counter
from dataclasses import dataclass, field
from math import exp, inf, log
from unittest.mock import patch

import numpy as np
from scipy.optimize import brentq

from analysis import Lifetimes, fit
from analysis.campaign.acts import Why
from analysis.campaign.failure import ROUNDS_FOR_A_DOUBT
from benchmarks.campaigns import HEATER, campaign, socket_at
from benchmarks.kills import audit_record
from benchmarks.models import RIGS, rig_changes
from daq.live.session import run_campaign
from daq.record.cells import cells_of
from daq.record.record import opened
from daq.simulation.campaign import virtual_rig
from db.rows import RoundStart, Visit
from sim_instruments.faults import LINK_KINDS
from sim_instruments.physics import wander

HOURS = 1000
LEVEL = 0.8
LAMP_DRIFT, PHOTODIODE_DRIFT = -0.03, -0.01  # in 1,000 h
KINDS = ("lamp_out", "lamp_dim", "open_contact", "bad_contact", "shared lead", "link", "photodiode", "short")
KINDS += ("cell_light", "swap", "stuck_relay")


@dataclass
class Score:
    """`waits` are the rounds for which each counted failure had been in doubt. `shares` are its true share then.

    `deaths` has, for each cell that truly died at a stroke, its kind and the rounds from the first reading after that
    until its failure was counted. inf means that it never was.
    """

    counts: Counter = field(default_factory=Counter)
    waits: list = field(default_factory=list)
    shares: list = field(default_factory=list)
    deaths: list = field(default_factory=list)
    has_photodiode: bool = True
    wander: float = 0.0
    # The logarithm of the fitted median over the true one, and over that which the unseen drift of the light leaves.
    against_truth: float | None = None
    against_visible: float | None = None


def lab_file(folder, seed, hours=HOURS, boards=None):
    """Odd seeds have no photodiode. A third of the cells outlive the test, so that every plan runs its full time.

    `boards` is "beside" or "alone" for cells that OPET boards track. Half of those go by the tracked power.
    """
    rng = random.Random(seed)
    meter, switch = RIGS[seed // 2 % len(RIGS)]
    most = 15 if switch in ("modbus16", "numato") else 24
    cells = min(rng.choice([6, 6, 6, 8, 8, 12, 12, 24]), most)
    changes = rig_changes(meter, switch, cells)
    photodiode = None if seed % 2 else changes["devices"]["reference_channel"]
    every_h = rng.choice([12, 24, 24, 24])
    lasting = cells // 3
    lives = [hours * rng.lognormvariate(log(0.65), 0.3) for _ in range(cells - lasting)]
    lives += [hours * rng.uniform(1.6, 4) for _ in range(lasting)]
    rng.shuffle(lives)
    plan = {"scheme": "type1", "ideal_time": f"{hours}h"}
    if rng.random() < 0.6:
        plan |= {"scheme": "hybrid", "failures": cells - lasting + 1, "seed": seed}
    heated = rng.random() < 0.2
    names = [cell["name"] for cell in changes["devices"]["channels"]]
    for cell in changes["devices"]["channels"][::2]:
        cell["group"] = "B"
    jobs, tracked = ["smu", "switch", "lamp"], {}
    if boards:
        channels = [cell["channel"] for cell in changes["devices"]["channels"]] + [photodiode] * bool(photodiode)
        addresses = {channel: address for address, channel in enumerate(channels)}
        changes["instruments"] |= {"tracker": {"model": "opet", "resource": socket_at(5031), "boards": addresses}}
        changes["instruments"] |= {"smu": None, "switch": None} if boards == "alone" else {}
        jobs = ["tracker", "tracker", "lamp"] + ["smu", "switch"] * (boards == "beside")
        tracked = {"load": {"mode": "mppt", "every": "1h"}, "failure": {"source": rng.choice(["sweeps", "tracked"])}}
    return campaign(
        folder,
        **tracked,
        instruments=changes["instruments"] | ({"heater": HEATER} if heated else {}),
        devices=changes["devices"] | {"reference_channel": photodiode},
        schedule={"every": f"{every_h}h"},
        sweep={"directions": "forward", "points": 40},
        stress={"temperature_c": 65} if heated else {},
        plan=plan,
        simulation={
            "lab": "realistic",
            "seed": seed,
            "t80": [f"{life:.1f}h" for life in lives],
            "wander": rng.choice([0.01, 0.015, 0.02, 0.02]),
            "lamp_drift_per_1000h": LAMP_DRIFT,
            "photodiode_drift_per_1000h": PHOTODIODE_DRIFT,
            "load_life": 1.0,  # so that a cell's exposure is its age
            "faults": [_fault(rng, names, photodiode, heated, every_h, hours, jobs) for _ in range(rng.randint(2, 6))],
        },
    )


def _fault(rng, names, photodiode, heated, every_h, hours, jobs):
    """Each clears within four days. Half of them begin within the minutes that a round takes."""
    kind = rng.choice([*KINDS, *(["sensor_fault"] if heated else [])])
    in_a_round = every_h * rng.randint(0, hours // every_h) + rng.uniform(0, 0.01)
    at_h = rng.uniform(1, hours) if rng.random() < 0.5 else in_a_round
    lasts_h = 10 ** rng.uniform(-2.5, 0) if rng.random() < 0.3 else rng.uniform(1, 96)
    fault = {"kind": kind, "at": f"{at_h:.5f}h", "for": f"{lasts_h:.5f}h"}
    ohm = {"ohm": round(10 ** rng.uniform(1, 5.5))}
    if kind == "lamp_dim":
        return fault | {"level": round(rng.uniform(0.3, 0.95), 2)}
    if kind == "shared lead":
        return fault | rng.choice([{"kind": "open_contact"}, {"kind": "bad_contact"} | ohm])
    if kind == "link":
        return fault | {"kind": rng.choice(LINK_KINDS), "instrument": rng.choice(jobs)}
    if kind == "photodiode":
        unplugged = {"kind": "open_contact", "channel": photodiode}
        dropped = {"kind": "photodiode_drop", "level": round(rng.uniform(0.5, 1.2), 2)}
        return fault | (rng.choice([unplugged, dropped]) if photodiode else {"kind": "lamp_out"})
    if kind == "short":  # the cell's own failure, which lasts
        return {"kind": kind, "at": fault["at"], "channel": rng.choice(names)}
    if kind == "cell_light":
        return fault | {"channel": rng.choice(names), "level": round(rng.uniform(0.3, 0.95), 2)}
    if kind == "swap":
        return fault | dict(zip(("channel", "with"), rng.sample(names, 2), strict=True))
    if kind == "stuck_relay":
        return fault | {"channel": rng.choice([*names, *([photodiode] if photodiode else [])])}
    if kind.endswith("contact"):
        return fault | {"channel": rng.choice(names)} | (ohm if kind == "bad_contact" else {})
    return fault


def score_campaign(folder, seed, hours=HOURS, boards=None):
    file = lab_file(folder, seed, hours, boards)
    settings = file.settings
    score = Score(has_photodiode=bool(settings.devices.reference_channel), wander=settings.simulation.wander)
    doubted_for, died = Counter(), {}
    # The live fits play no part in a verdict, and would take most of the time.
    with virtual_rig(file) as (bench, clock), patch("daq.live.campaign.upkeep.Upkeep.refit"):
        world = bench.world

        def audit(state, decision):
            for name, cell in settings.cells.items():
                is_on_test = name in decision.failed or name not in state.acts.states
                if decision.round and is_on_test and (death := _death(world, cell.channel, decision.time_h)):
                    died.setdefault(name, (death, decision.round))
            for name in decision.failed:
                channel = settings.cells[name].channel
                score.waits.append(doubted_for[name])
                if not world.active("short", channel):
                    seen = channel, score.has_photodiode, _reference_time_h(state, name)
                    score.shares.append(_true_share(world, *seen))
                    # A crossing is known to a round, so one that is less than a round away is no false failure.
                    next_share = _true_share(world, *seen, settings.schedule.interval_at(0))
                    score.counts["false failures"] += min(score.shares[-1], next_share) > LEVEL
            # The operator takes withdrawn cells out, and cannot then put one in another's place.
            gone = {settings.cells[name].channel for name in decision.withdrawn}
            for fault in world.faults:
                fault.spent |= (
                    fault.kind == "swap"
                    and fault.at_s > world.elapsed_s()
                    and bool(gone & {fault.target, fault.partner})
                )
            for name in settings.cells:
                doubted_for[name] = doubted_for[name] + 1 if name in decision.held else 0
            last_fault_s = max(
                (f.until_s for f in world.faults if f.at_s <= world.elapsed_s() and f.until_s < inf), default=0
            )
            if last_fault_s < 3600 * decision.time_h:
                unread = state.verdicts.in_state("lost", "excluded")
                stay = [cell for cell in unread if not world.active("short", settings.cells[cell.name].channel)]
                score.counts["sound cells still lost"] += len(stay)

        run_campaign(file, clock, bench.link, 3 * hours // 12, audit)
    with opened(file.address) as record:
        state = record.state()
        for name, (death, round_) in died.items():
            if name in state.acts.failed_in or record.outcome().round - round_ > ROUNDS_FOR_A_DOUBT:
                was_withdrawn = name in state.acts.left and state.acts.left[name].why != Why.AT_THE_END
                counted_in = state.acts.failed_in.get(name, inf)
                score.deaths += [] if was_withdrawn else [(death, counted_in - round_)]
        score.counts["campaigns that did not end"] += state.is_under_way
        score.counts["readings skipped"] += _skipped(record, world)
        score.against_truth = _log_median_ratio(state, world, 0.0)
        score.against_visible = _log_median_ratio(state, world, _unseen_drift(score.has_photodiode))
    score.counts["violations"] += sum(not _is_a_stuck_relays(world, each) for each in world.violations)
    score.counts += audit_record(file, [])
    return score


def _is_a_stuck_relays(world, violation):
    """No controller can keep a welded relay from joining its channel to another, or the meter to that cell's board."""
    time_s = 3600 * float(violation.split()[0])
    stuck = (fault for fault in world.faults if fault.kind == "stuck_relay")
    return any(
        each.at_s - 1 < time_s < each.until_s + 1
        and ("in parallel" in violation or violation.endswith(f"two source meters on channel {each.target}"))
        for each in stuck
    )


def _death(world, channel, time_h):
    """How the cell had died at a stroke by this campaign time, if it had."""
    cell = world.cells[channel]
    if any(each.kind == "short" and each.target == channel and each.at_s < 3600 * time_h for each in world.faults):
        return "a short"
    return "a sudden death" if cell.death and world.truth(channel).exposure_h > cell.t80_h else None


def _unseen_drift(has_photodiode):
    """Per hour. No rig can tell from aging a lamp that fades without a photodiode, or a slowly yellowing one."""
    return (-log(1 + PHOTODIODE_DRIFT) if has_photodiode else log(1 + LAMP_DRIFT)) / 1000


def _crossing_h(world, channel, drift_per_h):
    cell = world.cells[channel]
    if not drift_per_h:
        return cell.t80_h
    if cell.t80_h > 1.5 * HOURS:
        return cell.t80_h  # beyond the test either way
    return brentq(lambda age_h: cell.health(age_h) * exp(drift_per_h * age_h) - LEVEL, 0, 3 * cell.t80_h)


def _reference_time_h(state, name):
    """When the cell was read at age zero, which a dark lamp can put off for days. None if it never was."""
    index = state.setup.keys.index(name)
    readings = state.verdicts.readings
    first = readings.visit[readings.counts & (readings.cell == index)][0]
    return None if state.verdicts.cells[index].initial_is_estimated else state.visits.time_h[first]


def _true_share(world, channel, has_photodiode, reference_time_h, ahead_h=0.0):
    """The cell's path, as a share of its efficiency at age zero. If it was read then, that moment's wander counts."""
    cell, truth = world.cells[channel], world.truth(channel)
    at_time_zero = 1.0 if reference_time_h is None else exp(cell.wander * wander(cell.key, reference_time_h))
    faded = min(exp(_unseen_drift(has_photodiode) * (world.elapsed_s() / 3600 + ahead_h)), 1.0)
    return faded * cell.health(truth.exposure_h + ahead_h) / at_time_zero


def _skipped(record, world):
    """Rounds that are missing, and cells on the rig without a sweep in a round that no fault touched."""
    starts, left = record.store.all(RoundStart), record.state().acts.left
    skipped = starts[-1].slot + 1 - len({start.slot for start in starts})
    for start in starts:
        visits = record.store.all(Visit, round=start.round)
        began_s, ended_s = 3600 * start.time_h, 3600 * max((visit.end_h for visit in visits), default=start.time_h)
        if not any(fault.at_s <= ended_s and began_s <= fault.until_s < inf for fault in world.faults):
            due = {name for name in record.settings.cells if name not in left or left[name].round >= start.round}
            skipped += len(due - {visit.cell for visit in visits if not visit.fault})
    return skipped


def _log_median_ratio(state, world, drift_per_h):
    """The Weibull median of the judged lifetimes, over that of the true ones with the same censoring."""
    cells = [cell for cell in state.verdicts.cells if cell.reference is not None]
    channels = [state.setup.cells[cell.name].channel for cell in cells]
    if any(world.active("short", channel) for channel in channels):
        return None
    true_h = np.array([_crossing_h(world, channel, drift_per_h) for channel in channels])
    seen_h = np.array([cell.age_h for cell in cells])
    truth = Lifetimes.intervals(np.minimum(true_h, seen_h), np.where(true_h <= seen_h, true_h, inf))
    judged = cells_of(state).lifetimes()
    fits = [fit(Lifetimes.intervals(data.lower, data.upper), "weibull") for data in (judged, truth)]
    if not all(each.params for each in fits):
        return None
    ours, true = (each.params["scale"] * log(2) ** (1 / each.params["shape"]) for each in fits)
    return log(ours / true)
