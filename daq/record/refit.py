"""A campaign's `Result` and predicted end, which the controller stores as it goes.

They follow from the evidence like any verdict. They are stored so that `status` need not load SciPy, and so that the
fits' course can be shown.
"""

from dataclasses import asdict, dataclass, replace
from functools import cache

import numpy as np
from pydantic import TypeAdapter

from analysis import json_form
from analysis.answer.result import Answer
from analysis.dataset import Cell, Cells
from analysis.estimate import Estimate
from analysis.models import Fits
from analysis.options import Options
from analysis.result import Result
from daq.record.cells import cells_of, inspections_of, plan_by_age
from daq.record.state import CampaignState, once_per_state
from db.rows import Json

ANALYSIS_VERSION = 3  # raise it whenever `analyse` could answer otherwise: stored answers are then made anew
LIVE_MODELS = ("phc", "weibull")
PLANNED_ROUNDS = 200
NEVER_H = 1e6


@dataclass(frozen=True, eq=False)
class Outlook:
    """`end_h` is in campaign time, and supposes that the cells are at the stress from now on."""

    result: Result
    end_h: Estimate | None = None


def refit(state: CampaignState) -> Json:
    """What is stored. Before the first failure there are no "models"."""
    outlook = outlook_now(state)
    result = outlook.result
    return {
        "analysis": ANALYSIS_VERSION,
        "actions_seen": len(state.actions),
        "answer": json_form.strict(result.answer),
        "forecasts": {cell.name: json_form.strict([cell.forecast, cell.forecast_reason]) for cell in result.cells},
        "predicted_end_h": json_form.strict(outlook.end_h),
        **(json_form.of_fits(result.fits) if result.fits else {"failures": 0, "models": []}),
    }


@once_per_state
def outlook_now(state: CampaignState) -> Outlook:
    from analysis.analyse import analyse  # it loads SciPy

    cells = cells_of(state)
    result = analyse(cells, fit_options(cells, LIVE_MODELS))
    if result.fits:
        result = replace(result, fits=_not_yet(result.fits))
    is_open = cells.counted and state.is_under_way and not state.rules.imported
    return Outlook(result, _predicted_end(state, cells) if is_open else None)


def fit_options(cells: Cells, models: tuple[str, ...]) -> Options:
    """For a campaign's own fits: PHC with its posterior, and survival at three ages within the test."""
    if not any(cell.failed for cell in cells.counted):
        return Options()
    latest_h = max(cell.upper_h or cell.lower_h for cell in cells.counted)
    at = [float(f"{share * latest_h:.2g}") for share in (0.25, 0.5, 1.0)]
    # The posterior takes cells as independent, which those of one substrate are not.
    return Options(models=models, at=at, phc_posterior=not cells.lifetimes().clustered)


@once_per_state
def stored_outlook(state: CampaignState, stored: Json) -> Outlook:
    """`stored` is today's kind of refit, of this very state."""
    cells = cells_of(state)

    def with_forecast(cell: Cell) -> Cell:
        forecast, reason = stored["forecasts"].get(cell.name, (None, None))
        return replace(cell, forecast=forecast and json_form.stored_estimate(forecast), forecast_reason=reason)

    cells = replace(cells, cells=tuple(map(with_forecast, cells)))
    return _with_stored_fits(Result(cells, _answers().validate_python(stored["answer"])), stored)


@once_per_state
def answer_now(state: CampaignState) -> Result:
    from analysis.analyse import analyse

    return analyse(cells_of(state))


def with_stored_fits(state: CampaignState, stored: Json) -> Outlook:
    """Today's answer for this state, beside the models and the end of a refit in any format."""
    return _with_stored_fits(answer_now(state), stored)


def _with_stored_fits(result: Result, stored: Json) -> Outlook:
    fits = json_form.stored_fits(stored) if stored["models"] else None
    end_h = stored["predicted_end_h"]
    return Outlook(replace(result, fits=fits), end_h and json_form.stored_estimate(end_h))


@cache
def _answers() -> TypeAdapter[Answer]:
    return TypeAdapter(Answer)


def _not_yet(fits: Fits) -> Fits:
    models = [
        each if each.params else replace(each, reason=f"not yet estimable: {each.reason}") for each in fits.models
    ]
    return replace(fits, models=models, by_group={name: _not_yet(own) for name, own in fits.by_group.items()})


def _predicted_end(state: CampaignState, cells: Cells) -> Estimate | None:
    from analysis.resampling.end_of_test import predict_end_allowing_for_model

    seen, schedule = inspections_of(state), state.settings.schedule
    if not seen.age_h.size or not state.verdicts.active:
        return None
    time_h, age_h = float(seen.time_h[-1]), float(seen.age_h[-1])
    youngest_h = min(state.own_age(cell.name, age_h) for cell in state.verdicts.active)
    if state.rules.substrates or (state.setup.moves and youngest_h < age_h):
        # The forecast below is for single cells of one age. Here only the plan's own limit is known.
        latest_h = time_h + state.plan.stop_time - youngest_h
        return Estimate(latest_h, time_h, latest_h) if latest_h < NEVER_H else None
    slot = schedule.slot_at(time_h)
    ahead = [age_h + schedule.time_of(slot + n) - time_h for n in range(1, PLANNED_ROUNDS)]
    ages = np.concatenate([np.unique(seen.age_h), ahead])
    plan, on_test = plan_by_age(state, state.plan, seen), len(state.verdicts.active)
    end = predict_end_allowing_for_model(cells.lifetimes(), plan, state.acts.counted, on_test, age_h, ages)
    times_h = [age - age_h + time_h if age is not None and age < NEVER_H else None for age in asdict(end).values()]
    return Estimate(*times_h) if any(times_h) else None
