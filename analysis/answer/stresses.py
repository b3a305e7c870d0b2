"""What the cells' stresses mean for an answer: the law that models them, or a caution where none does."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from analysis.arrays import Array
from analysis.dataset import STRESSES, Cell, Cells
from analysis.errors import InputError
from analysis.lifetime.sample import Lifetimes
from analysis.stress.law import ZERO_C_K, History, Law, separable, separable_groups

# A stress that varies by less than this is one level, measured with some error.
SAME_TEMPERATURE_K = 3.0
SAME_STRESS_SHARE = 0.1
IN_WORDS = {"temperature_k": "temperature", "stress": "stress"}
MAIN_STRESS = {"arrhenius": "temperature_k", "power": "stress"}


def sample_under(cells: Cells, law: Law | None) -> Lifetimes:
    """The lifetimes, with the stresses that the law can model as their covariates."""
    if law is None or law.kind in ("group", "step"):
        return cells.lifetimes()
    if not law.histories or "history" in cells.counted[0].covariates:
        return cells.lifetimes(STRESSES)
    data = cells.lifetimes([law.second_column])
    places = [law.histories.index(history) for history in _histories(cells, law.kind)]
    return replace(data, covariates={"history": np.array(places, dtype=float)} | data.covariates)


def law_for(cells: Cells, asked: Law) -> tuple[Law, list[str]]:
    """The law with whatever else varies among the cells and can be told from its main stress, and notes on that."""
    law = replace(asked, histories=_varying_histories(cells, asked.kind), covariates=_covariates(cells))
    data = sample_under(cells, law)
    notes: list[str] = []
    if law.kind == "arrhenius" or (law.kind in ("power", "ramp") and ("stress" in data.covariates or law.histories)):
        law = _with_second_stress(law, data, notes)
    if law.kind != "group" and len(data.groups) > 1:
        law = replace(law, by_group=separable_groups(data, law))
        notes.append(
            f"A model of all groups gives each a factor and all one slope, and its table holds for {data.groups[0]}."
            if law.by_group
            else "The groups cannot be told from the stress, so they are taken to be alike."
        )
    return law, notes


def recorded_steps(cells: Cells) -> tuple[float, ...]:
    """The ages at which a campaign's stress stepped. None for a table."""
    programmes = {cell.programme for cell in cells if cell.programme}
    if len(programmes) > 1:
        raise InputError("--law step takes one campaign; --law arrhenius or power joins several, steps and all")
    if any(programme.ramps for programme in programmes):
        raise _recorded_ramp()
    return programmes.pop().steps_h if programmes else ()


def constant_stresses(cells: Cells, kind: str) -> list[float]:
    """Each counted cell's one stress, for an accelerated test from paths."""
    if cells.stress_changes:
        raise InputError("--paths needs a constant stress; without it, alt follows this campaign's steps")
    main, other = STRESSES if kind == "arrhenius" else STRESSES[::-1]
    if missing := [cell.name for cell in cells.counted if not np.isfinite(cell.stress.get(main, np.nan))]:
        whose = "the cells" if len(missing) == len(cells.counted) else missing[0]
        raise InputError(f"it gives no {IN_WORDS[main]} for {whose}; in a table, name its column with --stress")
    # Within a group, the law would be credited with the effect of both stresses.
    if any(_varies(other, _known(own, other)) for own in cells.groups.values()):
        what = "a second stress, such as the light," if other == "stress" else "the temperature"
        raise InputError(
            f"{what} differs between the cells too, and --paths models one stress; give cells that share it, "
            "or for a table keep its levels apart with --group, or name the one stress with --stress"
        )
    return [cell.stress[main] for cell in cells.counted]


def stress_cautions(cells: Cells) -> list[str]:
    """For an answer that models no stress, though its cells were aged under different ones."""
    cautions = []
    for key in STRESSES:
        values = _known(cells.counted, key)
        if not _varies(key, values) or _is_a_covariate(cells.counted, key):
            continue
        by_group = {name: _known(own, key) for name, own in cells.groups.items()}
        if cells.rule:  # the reader of a table of lifetimes has said so already
            varies_within_a_group = any(_varies(key, own) for own in by_group.values())
            pooled = ", and this answer pools it" if varies_within_a_group else ""
            command = "alt --paths" if key == "temperature_k" else "alt --paths --law power"
            span = _span(key, values)
            cautions.append(
                f"The {IN_WORDS[key]} varies between cells, from {span}{pooled}; sunsoak {command} models it."
            )
        means = {name or "": float(own.mean()) for name, own in by_group.items() if own.size}
        # Groups that are named for their stresses are what the user means to compare.
        is_meant = all(f"{mean:g}" in name or f"{mean - ZERO_C_K:g}" in name for name, mean in means.items())
        if _varies(key, np.array(list(means.values()))) and not is_meant:
            cautions.append(f"The groups differ in {IN_WORDS[key]} too, which confounds their comparison.")
    return cautions


def _known(cells: Sequence[Cell], key: str) -> Array:
    values = np.array([cell.stress.get(key, np.nan) for cell in cells if cell.count], dtype=float)
    return values[np.isfinite(values)]


def _varies(key: str, values: Array) -> bool:
    if not values.size:
        return False
    tolerance = SAME_TEMPERATURE_K if key == "temperature_k" else SAME_STRESS_SHARE * np.abs(values).max()
    return bool(np.ptp(values) > tolerance)


def _span(key: str, values: Array) -> str:
    if key == "temperature_k":
        return f"{values.min() - ZERO_C_K:.4g} to {values.max() - ZERO_C_K:.4g} °C"
    return f"{values.min():.4g} to {values.max():.4g}"


def _is_a_covariate(cells: Sequence[Cell], key: str) -> bool:
    """Whether a column that is modelled as a covariate is this stress, perhaps in another unit of temperature."""
    values = np.array([cell.stress.get(key, np.nan) for cell in cells])
    columns = ([cell.covariates.get(name, np.nan) for cell in cells] for name in cells[0].covariates)
    return any(np.allclose(values - values[0], np.subtract(column, column[0])) for column in columns)


def _covariates(cells: Cells) -> list[str]:
    return list(cells.counted[0].covariates) if cells.counted else []


def _varying_histories(cells: Cells, kind: str) -> list[History]:
    """What the campaigns recorded of the main stress. Empty where that was constant in each, as in a table."""
    if not any(cell.programme for cell in cells) or kind in ("group", "step"):
        return []
    if kind == "ramp":
        raise _recorded_ramp()
    histories = list(dict.fromkeys(_histories(cells, kind)))
    return histories if any(history.starts.size > 1 for history in histories) else []


def _histories(cells: Cells, kind: str) -> list[History]:
    """One for each counted cell. A table's cell had its one stress throughout."""
    key, found = MAIN_STRESS[kind], []
    for cell in cells.counted:
        if cell.programme and key in cell.programme.histories:
            found.append(cell.programme.histories[key])
        elif key in cell.stress:
            found.append(_constant(cell.stress[key]))
        else:
            column = "temperature_c" if kind == "arrhenius" else "suns"
            source = cell.attributes.get("source", "it")
            raise InputError(f"{source} has no recorded {column}; export its lifetimes, and add that column")
    return found


@cache
def _constant(stress: float) -> History:
    """Remembered, since histories are told apart by identity."""
    return History(np.zeros(1), np.array([stress]))


def _recorded_ramp() -> InputError:
    return InputError("fit a recorded ramp with --law arrhenius or --law power, which follow its course")


def _with_second_stress(law: Law, data: Lifetimes, notes: list[str]) -> Law:
    name = law.second_column
    values = data.covariates.get(name)
    if values is None or not _varies(name, values):
        return law
    others = [data.covariates[each] for each in law.covariates]
    if any(np.allclose(values - values[0], other - other[0]) for other in others):
        return law  # it is one of the covariates, and modelled as that
    is_heat = name == "temperature_k"
    what = "The temperature" if is_heat else "The second stress"
    if not separable(data, law, [values, *others]):
        notes.append(f"{what} varies in step with the main stress, so the fitted law holds the effect of both.")
        return law
    if values.min() <= 0:
        notes.append(f"{what} varies too, and is modelled as a factor per unit, since it reaches zero.")
        return replace(law, covariates=[*law.covariates, name])
    notes.append(f"{what} varies too, and is modelled by {'the Arrhenius' if is_heat else 'a power'} law.")
    return replace(law, second_stress=True)
