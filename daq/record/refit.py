"""The answer, the fits and the predicted end, which the controller stores as the campaign goes."""

from dataclasses import asdict

import numpy as np

from analysis.bayes.posterior import posterior
from analysis.lifetime.fitting import fit
from analysis.lifetime.sample import Lifetimes, latest_time
from analysis.resampling.end_of_test import predict_end_allowing_for_model
from analysis.summary import Options, compare_groups, posterior_summary, summarise
from daq.record.answer import answers_of
from daq.record.lifetimes import counted_cells, inspections_of, lifetimes_of, plan_by_age
from daq.record.state import CampaignState
from db.rows import Json

LIVE_MODELS = ("phc", "weibull")
VARYING = "The stress changed during this test, and these fits ignore that. Use sunsoak alt for estimates."
POSTERIOR_DRAWS = 4000
PLANNED_ROUNDS = 200
NEVER_H = 1e6


def refit(state: CampaignState) -> Json:
    """Before the first failure there are no "models"."""
    found = answer_and_forecasts(state) | {"actions_seen": len(state.actions)}
    found |= {"failures": 0, "models": [], "predicted_end_h": None}
    if not counted_cells(state):
        return found
    data = lifetimes_of(state)
    if data.failures:
        found |= _models(data)
    if state.is_under_way and not state.rules.imported:
        found["predicted_end_h"] = _predicted_end(state, data)
    return found | ({"note": VARYING} if state.settings.stress.steps else {})


def answer_and_forecasts(state: CampaignState) -> Json:
    answers = answers_of(state)
    forecasts = {name: forecast.as_json() for name, forecast in answers.forecasts.items()}
    if state.settings.stress.steps:
        forecasts = {
            name: {"forecast": None, "forecast_reason": "the stress changes during the test"} for name in forecasts
        }
    return {"answer": answers.answer.as_json(), "forecasts": forecasts}


def _models(data: Lifetimes) -> Json:
    latest_h = latest_time(data)
    options = Options(at=[float(f"{share * latest_h:.2g}") for share in (0.25, 0.5, 1.0)])
    found = summarise(data, LIVE_MODELS, options)
    for model in found["models"]:
        if model["params"] is None:
            model["reason"] = f"not yet estimable: {model['reason']}"
        elif model["name"] == "phc":
            model |= posterior_summary(posterior(fit(data, "phc"), draws=POSTERIOR_DRAWS), options)
    return found | {"groups": compare_groups(data) if data.groups else None}


def _predicted_end(state: CampaignState, data: Lifetimes) -> Json | None:
    """In campaign time, supposing that the cells are at the stress from now on."""
    seen, schedule = inspections_of(state), state.settings.schedule
    if not seen.age_h.size or not state.verdicts.active:
        return None
    time_h, age_h = float(seen.time_h[-1]), float(seen.age_h[-1])
    slot = schedule.slot_at(time_h)
    ahead = [age_h + schedule.time_of(slot + n) - time_h for n in range(1, PLANNED_ROUNDS)]
    ages = np.concatenate([np.unique(seen.age_h), ahead])
    plan, on_test = plan_by_age(state, state.plan, seen), len(state.verdicts.active)
    end = predict_end_allowing_for_model(data, plan, state.acts.counted, on_test, age_h, ages)
    found = {
        key: age - age_h + time_h if age is not None and age < NEVER_H else None for key, age in asdict(end).items()
    }
    return found if any(found.values()) else None
