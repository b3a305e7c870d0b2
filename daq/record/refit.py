"""The fit that follows a round with new failures."""

from dataclasses import asdict
from typing import Any

import numpy as np

from analysis.bayes.posterior import posterior
from analysis.campaign.records import State
from analysis.lifetime.fitting import fit
from analysis.lifetime.sample import Lifetimes, latest_time
from analysis.resampling.forecast import predict_end
from analysis.summary import Options, compare_groups, posterior_summary, summarise
from daq.record.lifetimes import Inspections, ages_of, lifetimes_of, plan_by_age
from daq.settings.campaign import Settings

LIVE_MODELS = ("phc", "weibull")
VARYING = "The stress changed during this test, and these fits ignore that. Use sunsoak alt for estimates."


def refit(state: State, settings: Settings, inspections: Inspections) -> dict[str, Any] | None:
    """None before the first failure."""
    if not any(cell.state == "failed" for cell in state.cells):
        return None
    data = lifetimes_of(state, settings, inspections)
    latest_h = latest_time(data)
    options = Options(at=[float(f"{share * latest_h:.2g}") for share in (0.25, 0.5, 1.0)])
    found = summarise(data, LIVE_MODELS, options)
    for model in found["models"]:
        if model["params"] is None:
            model["reason"] = f"not yet estimable: {model['reason']}"
    found |= {"predicted_end_h": None, "groups": compare_groups(data) if data.groups else None}
    phc = next(model for model in found["models"] if model["name"] == "phc")
    if phc["params"]:
        _add_belief(found, phc, data, state, settings, inspections)
    return found | ({"note": VARYING} if settings.stress.steps else {})


def _add_belief(
    found: dict[str, Any], phc: dict[str, Any], data: Lifetimes, state: State, settings: Settings, seen: Inspections
) -> None:
    belief = posterior(fit(data, "phc"), draws=4000)
    phc |= posterior_summary(belief, Options([at["time"] for at in phc["at"]]))
    if belief.reason or state.finished or not seen or settings.rules.imported:
        return
    (time_h, age_h), schedule = seen[-1], settings.schedule
    slot = schedule.slot_at(time_h)
    ahead = [age_h + schedule.time_of(slot + n) - time_h for n in range(1, 200)]
    ages = np.concatenate([ages_of(seen), ahead])
    end = predict_end(belief, plan_by_age(state.plan, seen), state.counted, len(state.active), age_h, ages)
    found["predicted_end_h"] = {
        key: age - age_h + time_h if age is not None and age < 1e6 else None for key, age in asdict(end).items()
    }
