"""The columns that give the stress of an accelerated test, and other covariates."""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import Array
from analysis.stress.law import ZERO_C_K
from daq.tables.layout.table import Table
from daq.tables.questions import Question, Way
from daq.tables.text import headers

TEMPERATURE = "temp temperature celsius kelvin"
OTHER_STRESS = "stress suns irradiance intensity voltage ramp rate humidity"
HOTTEST_C = 200  # a bare number above this may as well be kelvin


@dataclass(frozen=True, eq=False)
class Covariates:
    """`columns` are all that could be a stress. `temperature_unit` is "C" or "K", if there is a temperature."""

    numbers: dict[str, Array]
    sources: dict[str, int]
    columns: list[int]
    temperature_unit: str | None = None


def read_covariates(table: Table, with_stress: bool, other_words: str = OTHER_STRESS) -> Covariates:
    """Each --covariate under its header and, `with_stress`, "temperature_k" and "stress"."""
    asked = [table.named(name, "--covariate") for name in table.hints.covariate]
    sources = {table.header[column]: column for column in asked}
    hot = table.where(lambda name: headers.has(name, TEMPERATURE) or headers.words(name) in (("t", "c"), ("t", "k")))
    other = [c for c in table.where(lambda name: headers.has(name, other_words)) if table.is_numeric(c)]
    if table.hints.stress:
        chosen = table.named(table.hints.stress, "--stress")
        hot, other = ([chosen], []) if chosen in hot else ([], [chosen])
    numbers = {name: table.numbers(column) for name, column in sources.items()}
    unit = None
    if with_stress and (column := table.one(hot, "the temperature", "--stress")) is not None:
        numbers["temperature_k"], unit = _kelvin(table, column)
        sources["temperature_k"] = column
    stresses = [c for c in other if c not in asked or table.hints.stress]
    if with_stress and (column := table.one(stresses, "the stress", "--stress")) is not None:
        table.notes.append(f"The stress is {table.header[column]!r}.")
        numbers["stress"], sources["stress"] = table.numbers(column), column
    return Covariates(numbers, sources, hot + other, unit)


def _kelvin(table: Table, column: int) -> tuple[Array, str]:
    name, numbers = table.title(column), table.numbers(column)
    unit = "K" if headers.has(name, "k kelvin") else "C" if headers.has(name, "c celsius degc oc") else None
    if unit is None and headers.has(name, "f fahrenheit"):
        table.notes.append(f"The temperature is {name!r}, in °F.")
        return (numbers - 32) / 1.8 + ZERO_C_K, "C"
    if unit is None and table.hints.temperature_unit is None and np.nanmax(numbers, initial=0.0) > HOTTEST_C:
        raise Question(
            f"the unit of {name!r} must be °C or K, and stated, as in temp_C or temp_K",
            Way("--temperature-unit K", "if these are kelvin"),
            Way("--temperature-unit C", "if they are °C"),
        )
    unit = table.hints.temperature_unit or unit
    table.notes.append(f"The temperature is {name!r}, {'in kelvin' if unit == 'K' else 'taken as °C'}.")
    return numbers + (0.0 if unit == "K" else ZERO_C_K), unit or "C"
