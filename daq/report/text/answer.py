"""The answer: in words, and as a table by group."""

from collections.abc import Sequence
from typing import TypeGuard

from analysis.answer.result import Answer, GroupAnswer, Retained
from analysis.estimate import Estimate
from analysis.notebook import format_number
from daq.report.blocks import Block, Details, Grid, Lead, Remark, figure_of
from daq.report.groups import EVERY_CELL
from daq.report.looks import look_at

INITIAL = "initial efficiency"  # a file may give it as a power, or in any other unit
NOTHING = "–"


def answer_blocks(answer: Answer) -> list[Block]:
    """What was measured, in words and in its table, and then the rest of the words. Their numbers are details."""
    opening, *further = answer.paragraphs
    if not answer.groups:
        return [Lead(opening)]
    years = [
        Remark(f"Median life of {group.name or EVERY_CELL}, in years: {estimate_in_words(group.median_years)}.")
        for group in answer.groups
        if group.median_years
    ]
    table = answer_table(answer)
    shown = table if any(group.levels for group in answer.groups) else Details([table])
    return [Lead(opening), shown, *map(Remark, further), *years, Details(comparison_blocks(answer))]


def answer_table(answer: Answer, colours: Sequence[str] = ()) -> Grid:
    """A row for each group, with what was measured of it. A column that no group can fill is left out."""
    groups = answer.groups
    age_h = next((group.retained.age_h for group in groups if group.retained), None)
    columns = {
        "group": [group.name or EVERY_CELL for group in groups],
        "substrates": [str(group.substrates or NOTHING) for group in groups],
        "cells": [f"{group.n:g}" for group in groups],
        "excluded": [str(group.excluded or NOTHING) for group in groups],
        "failed": [f"{group.failures:g}" for group in groups],
        INITIAL: [initial_in_words(group) for group in groups],
        f"retained at {format_number(age_h)} h (%)": [retained_in_words(group.retained) for group in groups],
        "best (%)": [f"{group.retained.best:.1f}" if group.retained else NOTHING for group in groups],
    }
    for percent in ("95", "90", "80"):
        columns[f"T{percent} (h)"] = [_seen(group.levels.get(percent)) for group in groups]
    columns["Ts80 (h)"] = [_seen(group.stabilised_levels.get("80")) for group in groups]
    if not any(group.levels for group in groups):
        columns[f"median life ({answer.unit}), 95 %"] = [estimate_in_words(group.median) for group in groups]
    return _grid(columns, colours or [look_at(place).colour for place in range(len(groups))])


def retained_in_words(retained: Retained | None) -> str:
    """The mean and the standard deviation, in per cent. It is an upper bound where failed cells have left."""
    if retained is None:
        return NOTHING
    if retained.left:
        return f"at most {retained.mean:.1f}"
    return f"{retained.mean:.1f}" + ("" if retained.sd is None else f" ± {retained.sd:.1f}")


def initial_in_words(group: GroupAnswer) -> str:
    if group.initial is None:
        return NOTHING
    return format_number(group.initial.mean, 3) + (f" ± {group.initial.sd:.2g}" if group.initial.sd else "")


def _seen(level: Estimate | None) -> str:
    if level is None or not (level.value or level.lower):
        return NOTHING
    return format_number(level.value, 3) if level.value else f"over {format_number(level.lower)}"


def has_median(group: GroupAnswer | None) -> TypeGuard[GroupAnswer]:
    """Whether a group's answer gives any number."""
    return group is not None and any(vars(group.median).values())


def comparison_blocks(answer: Answer) -> list[Block]:
    comparisons = answer.comparisons
    columns = {
        "group": [each.group or EVERY_CELL for each in comparisons],
        "against": [each.reference or EVERY_CELL for each in comparisons],
        "retains more by (points), 95 %": [estimate_in_words(each.retained_difference) for each in comparisons],
        "ratio of lives, 95 %": [estimate_in_words(each.life_ratio) for each in comparisons],
        "test of": [str(each.rests_on) for each in comparisons],
        "p": [figure_of(each.p_value, 2) for each in comparisons],
    }
    return [_grid(columns)] if comparisons else []


def _grid(columns: dict[str, list[str]], colours: Sequence[str] = ()) -> Grid:
    filled = {header: column for header, column in columns.items() if set(column) != {NOTHING}}
    return Grid(list(filled), [list(row) for row in zip(*filled.values(), strict=True)], colours)


def estimate_in_words(estimate: Estimate | None) -> str:
    """Rounded as the answer's own words are. It may have a bound, but no value."""
    if estimate is None:
        return "–"
    numbers = estimate.value, estimate.lower or None, estimate.upper
    # Three digits, or as many more as it takes to tell the value from its limits.
    digits = next((n for n in range(3, 7) if len({format_number(x, n) for x in numbers}) == len(set(numbers))), 3)
    value, lower, upper = (None if number is None else format_number(number, digits) for number in numbers)
    if lower and upper:
        span = f"{lower} to {upper}"
    elif lower or upper:
        span = f"over {lower}" if lower else f"under {upper}"
    else:
        span = ""
    return f"{value} ({span or 'no limits'})" if value else span or "–"
