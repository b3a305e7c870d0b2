"""`alt --paths`: an accelerated test from efficiency series."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from analysis.answer.accelerated_paths import AcceleratedPaths, accelerated_paths, stress_in_words
from analysis.errors import InputError
from daq.cli.cell_sources import STRESS_NAMES, Cells, stressed_cells
from daq.cli.mixed_stress import SAME_STRESS_SHARE, SAME_TEMPERATURE_K
from daq.cli.stress_options import stress_of
from daq.cli.terminal import result, say
from daq.report.blocks import Block, Grid, Json, Remark, figure_of
from daq.report.text.answer import answer_blocks, estimate_in_words
from daq.tables.hints import Hints

DAYS_A_YEAR = 365


def show(sources: list[str], names: list[str], hints: Hints, given: dict[str, Any], unused: list[str]) -> None:
    """`given` are the command's options, and `unused` the notes on those that have nothing to act on."""
    law = given["law"]
    if law not in STRESS_NAMES:
        raise InputError(f"--paths takes --law arrhenius or --law power, not {law}")
    if hints.covariate or "," in (given["use"] or ""):
        raise InputError("--paths models one stress, with no covariate; --group keeps other conditions apart")
    parts = stressed_cells(sources, names, hints, given["level"])
    if len({part.level for part in parts}) > 1:
        raise InputError("the sources have different failure levels; choose one with --level")
    stresses = [stress for part in parts for stress in _main_stresses(part, law)]
    _refuse_second_stress(parts, law)
    notes = [*dict.fromkeys(note for part in parts for note in part.notes), *unused]
    if given["use"]:
        use = stress_of(given["use"], (parts[0].temperature_unit or "C") if law == "arrhenius" else None)
    else:
        use = min(stresses)
        notes.append(f"Without --use, the answer is for the mildest test, {stress_in_words(use, law)}.")
    say(*notes)

    source = ", ".join(part.source for part in parts)
    cells = [cell for part in parts for cell in part.histories]
    try:
        under_way = any(part.under_way for part in parts)
        found = accelerated_paths(cells, stresses, use, parts[0].level, law, under_way=under_way)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    summary = _as_json(found, law, use, given["hours_per_day"]) | {"level": parts[0].level, "notes": notes}
    blocks = _blocks(summary)
    if given["report"]:
        from daq.report.pages.report import write_report

        title = f"Accelerated test from paths: {Path(source).name}"
        write_report(Path(given["report"]), title, [*blocks, *map(Remark, notes), *_figures(summary)])
    if given["figures"]:
        from daq.report.figures.files import write_figures

        say(*write_figures(Path(given["figures"]), _figures(summary))[1])
    result(summary, given["as_json"], lambda: blocks)


def _main_stresses(part: Cells, law: str) -> list[float]:
    found = [stresses.get(STRESS_NAMES[law], np.nan) for stresses in part.stresses]
    if missing := [cell.name for cell, stress in zip(part.histories, found, strict=True) if np.isnan(stress)]:
        what = "temperature" if law == "arrhenius" else "stress"
        whose = "the cells" if len(missing) == len(found) else missing[0]
        raise InputError(f"{part.source} gives no {what} for {whose}; in a table, name its column with --stress")
    return found


def _refuse_second_stress(parts: list[Cells], law: str) -> None:
    """Within a group, the law would be credited with the effect of both stresses."""
    key = "stress" if law == "arrhenius" else "temperature_k"
    by_group: dict[str | None, list[float]] = {}
    for part in parts:
        for cell, stresses in zip(part.histories, part.stresses, strict=True):
            if np.isfinite(stresses.get(key, np.nan)):
                by_group.setdefault(cell.group, []).append(stresses[key])
    for values in by_group.values():
        if np.ptp(values) > (SAME_STRESS_SHARE * max(map(abs, values)) if key == "stress" else SAME_TEMPERATURE_K):
            other = "a second stress, such as the light," if key == "stress" else "the temperature"
            raise InputError(
                f"{other} differs between the cells too, and --paths models one stress; give cells that share it, "
                "or for a table keep its levels apart with --group, or name the one stress with --stress"
            )


def _as_json(found: AcceleratedPaths, law: str, use: float, hours_per_day: float | None) -> Json:
    answer = found.answer.as_json()
    if hours_per_day:
        for group in answer["groups"]:
            group["median_years"] = {k: v and v / (DAYS_A_YEAR * hours_per_day) for k, v in group["median"].items()}
    slope = "ea_ev" if law == "arrhenius" else "exponent"
    return {
        "answer": answer,
        "law": law,
        "use": use,
        "stress_unit": "K" if law == "arrhenius" else None,
        "hours_per_day": hours_per_day,
        "slopes": [{"group": name, slope: asdict(estimate)} for name, estimate in found.slopes.items()],
        "batches": [asdict(batch) for batch in found.batches],
    }


def _blocks(summary: Json) -> list[Block]:
    rows = [
        [
            batch["group"] or "all",
            stress_in_words(batch["stress"], summary["law"]),
            str(batch["n"]),
            str(batch["failures"]),
            estimate_in_words(batch["median"]),
            figure_of(batch["fitted_h"]),
        ]
        for batch in summary["batches"]
    ]
    header = ["group", "tested at", "cells", "failed", "median life (h), 95 %", "by the law (h)"]
    in_years = []
    for group in summary["answer"]["groups"] if summary["hours_per_day"] else ():
        whose = f" of {group['name']}" if group["name"] else ""
        years = estimate_in_words(group["median_years"])
        in_years.append(Remark(f"At {summary['hours_per_day']:g} h a day, the median life{whose} in years is {years}."))
    return [*answer_blocks(summary["answer"]), *in_years, Grid(header, rows)]


def _figures(summary: Json) -> list[Block]:
    """One plot of life against stress for each group."""
    from daq.report.figures.stress import arrhenius_plot, power_plot

    plots: list[Block] = []
    for group in summary["answer"]["groups"]:
        own = [batch for batch in summary["batches"] if batch["group"] == group["name"]]
        tested = [(batch["stress"], batch["median"]) for batch in own if batch["median"]["value"]]
        fitted = [(batch["stress"], batch["fitted_h"]) for batch in own if batch["fitted_h"]]
        if group["median"]["value"]:
            draw = arrhenius_plot if summary["law"] == "arrhenius" else power_plot
            plot = draw(tested, (summary["use"], group["median"]), "h", fitted, "fit")
            plots.append(replace(plot, title=f"{plot.title}: {group['name']}") if group["name"] else plot)
    return plots
