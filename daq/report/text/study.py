"""The outcome of a Monte Carlo study."""

from daq.report.blocks import Block, Grid, Heading, Json, Remark, figure_of


def study_blocks(result: Json) -> list[Block]:
    plans = result["plans"]
    rows = [
        [
            plan["name"],
            f"{plan['usable']}",
            figure_of(plan["failures"], 3),
            _with_error(plan, "duration"),
            figure_of(plan["cell_time"]),
            figure_of(plan["tau"], 3),
        ]
        for plan in plans
    ]
    blocks: list[Block] = [
        Heading(f"{result['name']}: {result['runs']:,} runs of each plan"),
        Grid(["plan", "usable runs", "failures", "duration", "cell-time", "τ"], rows),
    ]
    for plan in plans:
        scores = [
            [
                s["estimator"],
                s["quantity"],
                figure_of(s["truth"]),
                *(_with_error(s, key) for key in ("bias", "mse", "coverage")),
                figure_of(s["width"], 3),
            ]
            for s in plan["scores"]
        ]
        blocks += [
            Heading(plan["name"]),
            Grid(["estimator", "quantity", "truth", "bias", "MSE", "coverage", "width"], scores),
        ]
    blocks.append(Remark("Each ± is a Monte Carlo standard error. Widths are medians."))
    if goal := result["goal"]:
        aim = f"an interval for {goal['quantity']} within {100 * goal['relative_width']:g} % of its value"
        best = result["recommended"]
        blocks.append(Remark(f"The quickest plan with {aim}: {best}." if best else f"No plan reaches {aim}.", not best))
    return blocks


def _with_error(values: Json, key: str) -> str:
    return "–" if values[key] is None else f"{figure_of(values[key], 3)} ± {figure_of(values[f'{key}_se'], 2)}"
