"""Joins stored campaigns into one sample for an accelerated fit, each with the stress that it really had."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from analysis.errors import InputError
from analysis.lifetime.sample import Lifetimes, latest_time
from analysis.stress.law import ZERO_C_K, History
from daq.record.lifetimes import campaign_lifetimes
from daq.record.record import Record
from db import schema

STEADY = 0.002  # a stress whose scatter is below this share of its mean counts as constant


@dataclass(frozen=True)
class Stressed:
    """`history` is temperature in kelvin or light in suns, against age. `steps` are the ages at which it stepped."""

    name: str
    data: Lifetimes
    history: History | None
    steps: list[float]


def stressed(record: Record, law: str) -> Stressed:
    name, stress = record.store.campaign.name, record.settings.stress
    if law == "ramp" or (law == "step" and any(step.over for step in stress.steps)):
        raise InputError(f"{name}: fit a recorded ramp with --law arrhenius or --law power, which follow its course")
    data = campaign_lifetimes(record)
    steps = [age for age in stress.starts(record.failure_ages()) if age < inf]
    return Stressed(name, data, _history(record, law, data) if law in ("arrhenius", "power") else None, steps)


def joined(campaigns: list[Stressed], law: str) -> tuple[Lifetimes, list[History]]:
    """The histories are empty where every campaign's stress was constant."""
    samples = [campaign.data for campaign in campaigns]
    sizes = [sample.lower.size for sample in samples]
    which, offsets = np.repeat(np.arange(len(sizes)), sizes), np.cumsum([0, *sizes])
    arms = [
        replace(arm, rows=arm.rows + at) for sample, at in zip(samples, offsets, strict=False) for arm in sample.arms
    ]
    lower, upper, rounds = (np.concatenate([vars(s)[name] for s in samples]) for name in ("lower", "upper", "rounds"))
    rounds += 1e7 * which[:, None]  # no two campaigns share a round
    data = Lifetimes(
        lower, upper, np.ones(lower.size), rounds=rounds, arms=tuple(arms) if len(arms) == len(samples) else ()
    )
    if law == "group":
        names = [
            f"{c.name} ({n})" if [d.name for d in campaigns].count(c.name) > 1 else c.name
            for n, c in enumerate(campaigns, 1)
        ]
        return replace(data, group=samples[0].group if len(samples) == 1 else np.array(names)[which]), []
    histories = [campaign.history for campaign in campaigns if campaign.history]
    if any(history.starts.size > 1 for history in histories):
        return replace(data, covariates={"history": which.astype(float)}), histories
    if histories:
        levels = np.array([history.values[0] for history in histories])
        data = replace(data, covariates={"temperature_k" if law == "arrhenius" else "stress": levels[which]})
    return data, []


def _history(record: Record, law: str, data: Lifetimes) -> History:
    """Every poll counts towards the means, but only a marked change begins a new segment."""
    column = "temperature_c" if law == "arrhenius" else "suns"
    rows = record.store.columns(schema.conditions, ("age_h", column, "changed"))
    known = [row for row in rows if row[1] is not None and (law == "arrhenius" or row[1] > 0)]
    if not known:
        name = record.store.campaign.name
        raise InputError(f"{name} has no recorded {column}; export its lifetimes, and add that column")
    ages, values, changed = np.array(known, dtype=float).T
    values += ZERO_C_K * (law == "arrhenius")
    end = max(latest_time(data), ages[-1] + 1e-6)
    spans, means = np.diff(ages, append=end), (values + np.append(values[1:], values[-1])) / 2
    mean = float(np.average(means, weights=spans))
    if np.sqrt(np.average((means - mean) ** 2, weights=spans)) < STEADY * mean:
        return History(np.zeros(1), np.array([round(mean, 2)]))
    segment = np.cumsum(changed).astype(int)
    lengths, sums = np.bincount(segment, spans), np.bincount(segment, spans * means)
    kept = lengths > 0
    return History(np.append(0.0, ages[0] + np.cumsum(lengths[kept])[:-1]), sums[kept] / lengths[kept])
