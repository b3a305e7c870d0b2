"""Joins stored campaigns into one sample for an accelerated fit, each with the stress that it really had."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from analysis.errors import InputError
from analysis.lifetime.sample import Lifetimes
from analysis.stress.laws import ZERO_C_K, History
from daq.record.lifetimes import campaign_lifetimes
from daq.record.record import Record
from db.rows import Condition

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
    rows = record.store.all(Condition, changed=True)
    if law == "arrhenius":
        points = [(row.age_h, row.temperature_c + ZERO_C_K) for row in rows if row.temperature_c is not None]
    else:
        points = [(row.age_h, row.suns) for row in rows if row.suns]
    if not points:
        what = "temperature" if law == "arrhenius" else "light level"
        raise InputError(
            f"{record.store.campaign.name} has no recorded {what}; export its lifetimes, and add that column"
        )
    ages, values = np.array(points).T
    end = max(np.max(np.where(data.failed, data.upper, data.lower)), ages[-1] + 1e-6)
    spans, means = np.diff(ages, append=end), (values + np.append(values[1:], values[-1])) / 2
    mean = float(np.average(means, weights=spans))
    if np.sqrt(np.average((means - mean) ** 2, weights=spans)) < STEADY * mean:
        return History(np.zeros(1), np.array([round(mean, 2)]))
    return History(np.append(0.0, ages[spans > 0][1:]), means[spans > 0])
