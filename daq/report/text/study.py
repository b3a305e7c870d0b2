"""The outcome of a Monte Carlo study."""

from dataclasses import asdict, dataclass
from typing import Any

from analysis.study.run import PlanResult
from daq.report.blocks import Block, Grid, Heading, Remark, figure_of
from daq.report.looks import look_at
from daq.report.plot import Axis, Plot, Points
from daq.settings.study import Goal


@dataclass(frozen=True)
class StudyReport:
    """`recommended` is the name of the quickest plan that reaches the `goal`."""

    name: str
    runs: int
    seed: int
    plans: list[PlanResult]
    goal: Goal | None
    recommended: str | None

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"goal": self.goal and self.goal.model_dump()}


def study_blocks(result: StudyReport) -> list[Block]:
    plans = result.plans
    rows = [
        [
            plan.name,
            f"{plan.usable}",
            figure_of(plan.failures, 3),
            _with_error(plan.duration, plan.duration_se),
            figure_of(plan.cell_time),
            figure_of(plan.tau, 3),
        ]
        for plan in plans
    ]
    blocks: list[Block] = [
        Heading(f"{result.name}: {result.runs:,} runs of each plan"),
        Grid(["plan", "usable runs", "failures", "duration", "cell-time", "τ"], rows),
    ]
    for plan in plans:
        scores = [
            [
                s.estimator,
                s.quantity,
                figure_of(s.truth),
                _with_error(s.bias, s.bias_se),
                _with_error(s.mse, s.mse_se),
                _with_error(s.coverage, s.coverage_se),
                figure_of(s.width, 3),
            ]
            for s in plan.scores
        ]
        blocks += [
            Heading(plan.name),
            Grid(["estimator", "quantity", "truth", "bias", "MSE", "coverage", "width"], scores),
        ]
    blocks.append(Remark("Each ± is a Monte Carlo standard error. Widths are medians."))
    if goal := result.goal:
        aim = f"an interval for {goal.quantity} within {100 * goal.relative_width:g} % of its value"
        best = result.recommended
        blocks.append(Remark(f"The quickest plan with {aim}: {best}." if best else f"No plan reaches {aim}.", not best))
    return blocks


def _with_error(value: float | None, error: float | None) -> str:
    return "–" if value is None else f"{figure_of(value, 3)} ± {figure_of(error, 2)}"


def precision_against_duration(study: StudyReport) -> list[Plot]:
    quantity, series = study.goal.quantity if study.goal else "median", []
    for place, plan in enumerate(study.plans):
        width = next((score.relative_width for score in plan.scores if score.quantity == quantity), None)
        series.append(Points(plan.name, [plan.duration], [width and 100 * width], look_at(place), size=1.5))
    x, y = Axis("mean duration", "duration"), Axis(f"interval width (% of {quantity})", "width_percent")
    return [Plot("precision", "Precision against duration", x, y, series, wide=True)]
