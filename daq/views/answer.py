"""The answer: in words, and as a table by group."""

from daq.figures.looks import look_at
from daq.views.blocks import Block, Details, Grid, Json, Lead, Remark, figure_of, with_bounds
from daq.views.groups import EVERY_CELL

BASES = {"lifetimes": "failures", "paths": "degradation paths", "bound": "a bound"}


def answer_blocks(answer: Json) -> list[Block]:
    """The words, with their numbers as details."""
    groups = answer["groups"]
    rows = [
        [group["name"] or EVERY_CELL, f"{group['n']:g}", f"{group['failures']:g}", *median_columns(group)]
        for group in groups
    ]
    header = ["group", "cells", "failed", f"median life ({answer['unit']}), 95 %", "rests on"]
    table = Grid(header, rows, [look_at(place).colour for place in range(len(groups))])
    years = [
        Remark(f"Median life of {group['name'] or EVERY_CELL}, in years: {estimate_in_words(group['median_years'])}.")
        for group in groups
        if "median_years" in group
    ]
    return [Lead(answer["text"]), *years, Details([table, *comparison_blocks(answer)] if groups else [])]


def median_columns(group: Json | None) -> list[str]:
    """A group's median, and what it rests on."""
    return [estimate_in_words(group["median"]), BASES[group["basis"]]] if group else ["–", "–"]


def comparison_blocks(answer: Json) -> list[Block]:
    rows = [
        [each["group"], each["reference"], estimate_in_words(each["life_ratio"]), figure_of(each["p_value"], 2)]
        for each in answer["comparisons"]
    ]
    return [Grid(["group", "against", "ratio of median lives, 95 %", "p"], rows)] if rows else []


def estimate_in_words(estimate: Json | None) -> str:
    """Also for one that has a bound, but no value."""
    if estimate is None:
        return "–"
    if estimate["value"] is not None:
        return with_bounds(estimate)
    lower, upper = estimate["lower"], estimate["upper"]
    if lower and upper:
        return f"{figure_of(lower)} to {figure_of(upper)}"
    if lower:
        return f"over {figure_of(lower)}"
    return f"under {figure_of(upper)}" if upper else "–"
