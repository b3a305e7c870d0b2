"""Campaigns through the live decision step: do the default intervals cover, and do the fit tests hold their level?"""

import argparse

import numpy as np
from joblib import Parallel, delayed
from scipy.integrate import quad

from analysis import fit, goodness_of_fit
from analysis.campaign.records import Measurement, Round, State
from analysis.campaign.step import step
from daq.record.lifetimes import lifetimes_of
from daq.settings.campaign import Settings

EVERY_H, SWEEP_H = 12.0, 0.003
# The time at which the cumulative hazard reaches h. The PHC has about the Weibull's median and spread.
TRUTHS = {
    "weibull": lambda h: 300 * h**0.5,
    "phc": lambda h: np.log1p(h / 0.0015) ** (1 / 0.33),
}
QUANTITIES = "median", "b10", "mttf"


def true_values(time_at):
    return time_at(np.log(2)), time_at(-np.log(0.9)), quad(lambda h: time_at(h) * np.exp(-h), 0, np.inf)[0]


def one_campaign(model, seed):
    plan = {"scheme": "adaptive", "failures": 30, "removals": "even", "ideal_time": "200h", "seed": seed}
    rig = {"smu": {"model": "keithley2410"}}
    settings = Settings.model_validate(
        {"name": "study", "instruments": rig, "devices": {"channels": "1:60"}, "plan": plan}
    )
    lives = dict(zip(settings.cells, TRUTHS[model](np.random.default_rng(seed).standard_exponential(60)), strict=True))
    state, inspections, index = State.start(settings.first_plan, list(lives)), [], 0
    while not state.finished:
        ages = {cell.name: index and index * EVERY_H + place * SWEEP_H for place, cell in enumerate(state.active)}
        shares = {name: 0.8 ** (age / lives[name]) for name, age in ages.items()}
        seen = [Measurement(name, ages[name], "ok", 20 * share, 20 * share, 1e-3) for name, share in shares.items()]
        state, _ = step(state, Round(index, index * EVERY_H, tuple(seen * 2)), settings.rules)
        inspections += [(index * EVERY_H, np.mean(list(ages.values())))] if index else []
        index += 1
    result = fit(lifetimes_of(state, settings, inspections), model)
    found, tests = result.intervals(), goodness_of_fit(result, 199, seed=seed)
    truths = zip(QUANTITIES, true_values(TRUTHS[model]), strict=True)
    covered = {f"coverage of {name}": found[name].lower <= truth <= found[name].upper for name, truth in truths}
    return covered | {f"rejections by {name}": t.p_value <= 0.05 for name, t in tests.items() if t.p_value is not None}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    for model in TRUTHS:
        outcomes = Parallel(-1)(delayed(one_campaign)(model, seed) for seed in range(runs))
        for name in outcomes[0]:
            share = np.mean([outcome[name] for outcome in outcomes])
            verdict = "ok  " if abs(share - (0.95 if "coverage" in name else 0.05)) <= 0.02 + 1e-9 else "MISS"
            print(f"{verdict} {model}, {name}: {share:.1%} ± {np.sqrt(share * (1 - share) / runs):.1%}", flush=True)
