"""The study file. Its times are plain numbers in the unit of the true parameters, or durations, taken in hours."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PositiveFloat

from analysis.bayes.priors import GammaPrior
from analysis.errors import InputError, unknown
from analysis.lifetime.sample import Lifetimes
from analysis.stress.law import ZERO_C_K, Law
from analysis.study.run import reported
from analysis.study.scenario import Scenario, Study, set_up
from daq.settings.durations import hours
from daq.settings.plan import PlanKeys
from daq.settings.sections import Section, Seed, read_toml, validated

Time = Annotated[float, BeforeValidator(lambda given: hours(given) if isinstance(given, str) else given), Field(gt=0)]


class StudyPlan(PlanKeys):
    name: str = ""
    n: int = Field(gt=0, le=100_000)
    ideal_time: Time | None = None
    every: Time | None = None


class Truth(Section):
    model: str
    params: dict[str, float]


class Prior(Section):
    shape: PositiveFloat
    rate: PositiveFloat


class StudyStress(Section):
    """Under the Arrhenius relation, `levels` and `use` are in °C."""

    law: str
    levels: list[float] = Field(default_factory=list)
    use: float | None = None
    relation: str = "arrhenius"
    change_at: list[Time] = Field(default_factory=list)
    change_after: list[int] = Field(default_factory=list)


class Goal(Section):
    quantity: str = "median"
    relative_width: PositiveFloat


class StudyFile(Section):
    name: str = ""
    runs: int = Field(default=1000, ge=2, le=10_000_000)
    seed: Seed = 0
    truth: Truth
    fit: str | None = None
    estimators: list[str] = Field(default_factory=lambda: ["profile"])
    at: list[Time] = Field(default_factory=list)
    confidence: float = Field(default=0.95, gt=0, lt=1)
    priors: dict[str, Prior] = Field(default_factory=dict)
    stress: StudyStress | None = None
    goal: Goal | None = None
    plans: list[StudyPlan] = Field(min_length=1)


def read_study(path: Path) -> tuple[StudyFile, Study]:
    file = validated(StudyFile, {"name": path.stem} | read_toml(path), path)
    place = ""
    try:
        scenarios = []
        for number, entry in enumerate(file.plans, 1):
            place = f"plans[{number}]: "
            scenarios.append(Scenario(entry.plan_for(entry.n), entry.every, entry.name))
        place = "stress: "
        keys = _stress_keys(file.stress) if file.stress else {}
        place = ""
        keys |= file.model_dump(include={"runs", "seed", "fit", "estimators", "at", "confidence"})
        priors = {name: GammaPrior(prior.shape, prior.rate) for name, prior in file.priors.items()}
        study = Study(file.truth.model, file.truth.params, scenarios, priors=priors, **keys)
        for scenario in scenarios:
            known = [quantity.name for quantity in reported(set_up(study, scenario).truth, study)]
            if file.goal and file.goal.quantity not in known:
                raise unknown("goal.quantity", file.goal.quantity, known)
    except InputError as error:
        raise InputError(f"{path}: {place}{error}") from None
    return file, study


def read_plan(path: Path, data: Lifetimes) -> Lifetimes:
    """The sample under the file's [plan], which has the keys of a study's plan."""
    entry = read_toml(path).get("plan")
    if not isinstance(entry, dict):
        raise InputError(f"{path}: plan: is missing")
    plan = validated(StudyPlan, {"n": int(data.weight[data.strata()[0]].sum())} | entry, path)
    return data.under(plan.plan_for(plan.n), [plan.every] if plan.every else None)


def _stress_keys(stress: StudyStress) -> dict[str, Any]:
    stepped = stress.law == "step"
    offset = ZERO_C_K if (stress.relation if stepped else stress.law) == "arrhenius" else 0.0
    levels = [level + offset for level in stress.levels]
    use = None if stress.use is None else stress.use + offset
    law = Law(stress.law, use, stress.change_at, stress.change_after, levels if stepped else (), stress.relation)
    return {"law": law, "levels": () if stepped else levels}
