"""The answer of a test: each group's median life, and the ratios between groups."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

from analysis.estimate import Estimate
from analysis.notebook import format_number, html_table

UNKNOWN = Estimate(None, None, None)

# The p-values under which the words say that one group lasts longer. People look at a running test every day, and
# each look is a chance to be misled. As in the Haybittle–Peto rule, the looks on the way are strict and the last gives
# up a little, so that all of them together mislead in under 5 % of tests of equal groups.
INTERIM_LEVEL = 0.001
FINAL_LEVEL = 0.04

MISFIT = "No lifetime model fits well, as when some cells fail early, so the interval rests on counting too."


class Basis(StrEnum):
    """What a group's median rests on."""

    LIFETIMES = "lifetimes"
    PATHS = "paths"
    BOUND = "bound"


@dataclass(frozen=True)
class SurvivalBound:
    """With one-sided 95 % confidence, at least this share of such cells survives this long."""

    share: float
    time: float


@dataclass(frozen=True)
class GroupAnswer:
    """One group's median life. `name` is None where there are no groups.

    `tested` is the greatest age that a cell reached. Given it, the words say when a median lies far beyond the test.
    `ea_ev` and `exponent` are its slopes against the stress, in an accelerated test. `extrapolated` counts lifetimes
    that were read off a curve, of cells that had not failed.
    """

    name: str | None
    n: float
    failures: float
    basis: Basis
    median: Estimate
    survival: SurvivalBound | None = None
    tested: float | None = None
    ea_ev: Estimate | None = None
    exponent: Estimate | None = None
    extrapolated: int = 0
    median_years: Estimate | None = None

    def as_json(self) -> dict[str, Any]:
        found = {"name": self.name, "n": self.n, "failures": self.failures, "basis": str(self.basis)}
        bound = {"survival_at_least": asdict(self.survival)} if self.survival else {}
        extras = {"ea_ev": self.ea_ev, "exponent": self.exponent, "median_years": self.median_years}
        slopes = {name: asdict(each) for name, each in extras.items() if each}
        curves = {"extrapolated": self.extrapolated} if self.extrapolated else {}
        return found | {"median": asdict(self.median)} | bound | slopes | curves


@dataclass(frozen=True)
class Comparison:
    """The median life of `group` over that of `reference`, and the two-sided test that they are alike."""

    group: str | None
    reference: str | None
    life_ratio: Estimate
    p_value: float | None

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Answer:
    """How long the cells last, and whether one group lasts longer. `analysis.answer_of` makes one.

    Parameters
    ----------
    groups : sequence of GroupAnswer
        Each has `name`, `n`, `failures`, `basis` ("lifetimes", "paths" or "bound") and `median`, an Estimate in `unit`.
    comparisons : sequence of Comparison
        Each has `group`, `reference`, `life_ratio` (an Estimate) and `p_value`.
    unit : str
        The unit of time.
    under_way : bool
        The test goes on and will be looked at again, so the words ask for stronger evidence of a difference.
    life : str
        What the words call a lifetime, such as "T80".
    condition : str
        The stress at which the answer holds, such as "25 °C". Empty for the stress of the test.
    notes : sequence of str
        Whole sentences that end the text.
    ea_ev : Estimate, optional
        The activation energy in eV, from an accelerated test. It is the first group's; each has its own `ea_ev`.

    References
    ----------
    Haybittle (1971), British Journal of Radiology 44, 793–797, for the stricter level of repeated looks.

    Examples
    --------
    >>> from analysis import Lifetimes, answer_of
    >>> answer = answer_of(Lifetimes.right_censored([1000] * 12, [False] * 12))
    >>> answer.groups[0].median.lower
    1000.0
    """

    groups: Sequence[GroupAnswer]
    comparisons: Sequence[Comparison] = ()
    unit: str = "h"
    under_way: bool = False
    life: str = "T80"
    condition: str = ""
    notes: Sequence[str] = ()
    ea_ev: Estimate | None = None

    @property
    def text(self) -> str:
        """The answer in words."""
        from analysis.answer.words import in_words  # which itself needs the classes above

        return in_words(self)

    @property
    def level(self) -> float:
        """The p-value under which the words say that two groups differ."""
        return (INTERIM_LEVEL if self.under_way else FINAL_LEVEL) / max(len(self.comparisons), 1)

    def longer_lived(self, comparison: Comparison) -> bool | None:
        """True if the words say that the group outlasts the reference, False for the reverse, None for neither."""
        ratio = comparison.life_ratio
        if comparison.p_value is None or comparison.p_value >= self.level:
            return None
        if ratio.lower is not None and ratio.lower > 1:
            return True
        if ratio.upper is not None and ratio.upper < 1:
            return False
        return None

    def as_json(self) -> dict[str, Any]:
        """Plain values, as the commands print them under "answer"."""
        found = {
            "unit": self.unit,
            "text": self.text,
            "groups": [group.as_json() for group in self.groups],
            "comparisons": [
                comparison.as_json() | {"differs": self.longer_lived(comparison) is not None}
                for comparison in self.comparisons
            ],
        }
        return found | ({"ea_ev": asdict(self.ea_ev)} if self.ea_ev else {})

    def __str__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        columns = ["group", "cells", "failures", "basis", f"median ({self.unit})", "lower", "upper"]
        rows = [
            [group.name or "all", f"{group.n:g}", f"{group.failures:g}", str(group.basis)]
            + [format_number(value) for value in asdict(group.median).values()]
            for group in self.groups
        ]
        return html_table(columns, rows, self.text)
