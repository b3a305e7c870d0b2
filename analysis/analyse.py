"""`analyse`, the one place where cells become numbers for the user."""

from dataclasses import replace

import numpy as np

from analysis.answer.accelerated import answer_under_stress
from analysis.answer.accelerated_paths import accelerated_paths, stress_in_words
from analysis.answer.cells import answer_from_series, batches_of, counted_groups, history_of, with_samples
from analysis.answer.lifetimes import answer_from_lifetimes
from analysis.answer.result import Answer
from analysis.answer.stresses import constant_stresses, sample_under, stress_cautions
from analysis.answer.stretched import stretched_lives
from analysis.cell.t80 import FailureRule
from analysis.dataset import Cell, Cells, in_years
from analysis.errors import InputError
from analysis.estimate import Estimate
from analysis.lifetime.sample import Lifetimes
from analysis.model_fitting import answer_by_model, fit_models, hazard_ratios
from analysis.models import Fits
from analysis.options import Options
from analysis.paths.forecast import forecast_cells
from analysis.paths.history import CellHistory
from analysis.result import Result
from analysis.stress.fitting import row_stresses, with_use_of
from analysis.stress.law import MAX_GROUPS, Law

STRESS_CHANGED = "The stress changed during this test, and these fits ignore that. Use sunsoak alt for estimates."
MOST_LEVELS = 12
STEADY = 0.01  # a recorded stress whose quartiles differ by less than this share is one level


def analyse(cells: Cells, options: Options | None = None) -> Result:
    """Judge the cells, answer for each group, and fit the lifetime models that the options name."""
    options = options or Options()
    cells = cells.under(options)
    if options.lost_as_failed:
        cells = cells.with_lost_as_failed()
    if options.paths:
        result = _from_paths(cells, options)
    elif options.law:
        result = _under_law(cells, options.law, options)
    else:
        result = _from_stretched(cells, options) if options.stretched else _as_tested(cells, options)
        result = _with_cautions(result, [*_window_cautions(cells), *stress_cautions(cells)])
    result = _with_cautions(result, _counted_twice(cells))
    answer = with_samples(replace(result.answer, life=cells.life_name), cells)
    if options.hours_per_day:
        answer = _with_years(answer, options.hours_per_day)
    result = replace(result, answer=answer, notes=(*cells.notes, *result.notes))
    return with_fits(result) if options.models is not None and not options.paths else result


def _as_tested(cells: Cells, options: Options) -> Result:
    """The answer at the stress of the test."""
    if cells.rule is None or any(cell.readings is None for cell in cells):
        data = cells.lifetimes()
        if data.covariates:
            law = Law("group", covariates=list(data.covariates))
            return Result(cells, answer_under_stress(data, law, under_way=cells.under_way), options, sample=data)
        answer = answer_from_lifetimes(data, batches_of(cells.counted), under_way=cells.under_way)
        return Result(cells, answer, options, sample=data)

    forecasts = forecast_cells(_histories(cells), cells.rule.level)

    def with_forecast(cell: Cell) -> Cell:
        if cell.name not in forecasts:
            return replace(cell, forecast_reason="it is excluded" if cell.course else "it has no reading")
        if cells.stress_changes:
            return replace(cell, forecast_reason="the stress changes during the test")
        forecast = forecasts[cell.name]
        return replace(cell, forecast=forecast.estimate, forecast_reason=forecast.reason)

    answer = answer_from_series(cells, options.retained_at)
    return Result(replace(cells, cells=tuple(map(with_forecast, cells))), answer, options)


def _histories(cells: Cells) -> list[CellHistory]:
    """The counted cells as the path models take them, group by group."""
    return [history_of(cells, cell) for own in counted_groups(cells).values() for cell in own]


def _from_stretched(cells: Cells, options: Options) -> Result:
    found = stretched_lives(_measured(cells), _level(cells), answer_from_series(cells, options.retained_at))
    return Result(cells, found.answer, options, sample=found.data, notes=found.notes)


def _from_paths(cells: Cells, options: Options) -> Result:
    law = options.law or Law("arrhenius")
    histories = _measured(cells)
    stress_by_name = dict(zip((cell.name for cell in cells.counted), constant_stresses(cells, law.kind), strict=True))
    stresses, notes = [stress_by_name[cell.name] for cell in histories], []
    use = law.use or min(stresses)
    if law.use is None:
        notes.append(f"Without --use, the answer is for the mildest test, {stress_in_words(use, law.kind)}.")
    found = accelerated_paths(histories, stresses, use, _level(cells), law.kind, under_way=cells.under_way)
    return Result(cells, found.answer, replace(options, law=replace(law, use=use)), paths=found, notes=notes)


def _measured(cells: Cells) -> list[CellHistory]:
    if any(cell.readings is None for cell in cells):
        raise InputError("this needs each cell's efficiency against time, and a table of lifetimes has none")
    if not cells.counted:
        raise InputError("no cell has a reading yet")
    return _histories(cells)


def _level(cells: Cells) -> float:
    return (cells.rule or FailureRule()).level


def _under_law(cells: Cells, law: Law, options: Options) -> Result:
    data = sample_under(cells, law)
    answer = answer_under_stress(data, law, batches_of(cells.counted), under_way=cells.under_way)
    parts = data.by_group() if len(answer.groups) > 1 else {}
    tested = {name: _medians_by_stress(part, law) for name, part in parts.items()}
    return Result(cells, answer, options, sample=data, tested=tested)


def _medians_by_stress(data: Lifetimes, law: Law) -> dict[float, Estimate]:
    """Empty where another stress or a covariate parts the cells of a level, or where a campaign's stress stepped."""
    stepped = any(np.ptp(np.quantile(each.values, [0.25, 0.75])) > STEADY * each.values.max() for each in law.histories)
    if law.kind not in ("arrhenius", "power") or law.covariates or law.second_stress or stepped:
        return {}
    stresses = row_stresses(data, law)
    levels = np.unique(stresses).tolist()
    if len(levels) > MOST_LEVELS:
        return {}
    return {level: answer_from_lifetimes(data.take(stresses == level)).groups[0].median for level in levels}


def _with_cautions(result: Result, cautions: list[str]) -> Result:
    answer = replace(result.answer, notes=(*result.answer.notes, *cautions))
    return replace(result, answer=answer, cautions=(*result.cautions, *cautions))


def _counted_twice(cells: Cells) -> list[str]:
    """As when a campaign is joined with its own export. Two cells never give the very same readings."""
    first_source: dict[bytes, str] = {}
    twice = []
    for cell in cells.counted:
        if (source := cell.attributes.get("source")) and len(cell.course) > 1:
            # Single precision, so that readings which have been through a text file still match.
            readings = cell.course.efficiency.astype(np.float32).tobytes()
            if first_source.setdefault(readings, source) != source:
                twice.append(f"{first_source[readings]} and {source}")
    return [
        f"Check the sources before using this: {twice.count(both)} cells have the same readings in {both}. "
        "They are counted twice, which makes every interval and p-value too sure."
        for both in dict.fromkeys(twice)
    ]


def _window_cautions(cells: Cells) -> list[str]:
    """No crossing can be confirmed in a series' last readings. That deserves a word once they are most of it."""
    window = cells.rule.window if cells.rule and not cells.under_way else None
    counts = [len(cell.course) for cell in cells.counted if not cell.failed] if window and window > 1 else []
    short = [count for count in counts if 2 * (window or 1) > count]
    if not short:
        return []
    return [
        f"--window {window} is long for series of {max(short):,} readings or fewer: a cell counts as good only up to "
        "that many readings before its last. Try a smaller --window."
    ]


def _with_years(answer: Answer, hours_per_day: float) -> Answer:
    groups = [replace(each, median_years=in_years(each.median, answer.unit, hours_per_day)) for each in answer.groups]
    return replace(answer, groups=tuple(groups))


def with_fits(result: Result) -> Result:
    """With the lifetime models that its options name."""
    options, data = result.options, result.sample or result.cells.lifetimes()
    fits = replace(fit_models(data, options), by_group=_each_group(data, result.answer, options))
    notes = list(result.notes)
    if options.confidence != 0.95:
        notes.append("The answer is always at 95 %; --confidence sets the intervals of the single models.")
    if options.law is None:
        if len(data.groups) > 1 or data.covariates:
            fits = replace(fits, groups=hazard_ratios(data, options))
        if result.cells.stress_changes:
            fits = replace(fits, note=STRESS_CHANGED)
            notes.append(STRESS_CHANGED)
    elif options.law.kind == "group" and options.models and len(data.groups) > 1 and not data.covariates:
        result = replace(result, answer=answer_by_model(result.answer, data, fits.models[0], options))
        if options.hours_per_day:
            result = replace(result, answer=_with_years(result.answer, options.hours_per_day))
    return replace(result, fits=fits, sample=data, notes=notes)


def _each_group(data: Lifetimes, answer: Answer, options: Options) -> dict[str, Fits]:
    """Under a law, groups are fitted one by one only where the answer gives each its own slope."""
    if not 1 < len(data.groups) <= MAX_GROUPS:
        return {}
    if options.law:
        if len({(group.ea_ev, group.exponent) for group in answer.groups} - {(None, None)}) < 2:
            return {}
        options = replace(options, law=replace(with_use_of(data, options.law), by_group=False))
    try:
        return {name: fit_models(part, options) for name, part in data.by_group().items()}
    except InputError:  # a group was tested at one stress, or a prior is for a parameter of the joint model
        return {}
