"""The answer of a test: what each group retained, how long it lasts, and whether groups differ."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from math import inf
from typing import Any

from analysis.estimate import Estimate
from analysis.notebook import format_number, html_table

UNKNOWN = Estimate(None, None, None)

# The p-values under which the words say that one group lasts longer. People look at a running test every day, and
# each look is a chance to be misled. As in the Haybittle–Peto rule, the looks on the way are strict and the last gives
# up a little, so that all of them together mislead in under 5 % of tests of equal groups.
INTERIM_LEVEL = 0.0005
FINAL_LEVEL = 0.04
# With two trials in a group, one difference is all that shows how they scatter, and nothing can check the test's
# assumptions. A claim then needs more.
TWO_TRIALS_LEVEL = 0.02

MISFIT = "No lifetime model fits well, as when some cells fail early, so the interval rests on counting too."


def claim_level(trials: float, comparisons: int, under_way: bool = False) -> float:
    """The p-value under which a difference is claimed. `trials` are those of the smaller group."""
    level = (INTERIM_LEVEL if under_way else FINAL_LEVEL) / max(comparisons, 1)
    return min(level, TWO_TRIALS_LEVEL) if trials <= 2 else level


class Basis(StrEnum):
    """What a group's median rests on."""

    LIFETIMES = "lifetimes"
    PATHS = "paths"
    BOUND = "bound"


class Per(StrEnum):
    """What is taken as one independent trial."""

    SUBSTRATE = "substrate"
    CELL = "cell"


class RestsOn(StrEnum):
    """What a comparison's test looks at."""

    RETENTION = "retention"
    LIFETIMES = "lifetimes"


class Batches(StrEnum):
    """How a comparison stands to the batches. They are confounded where no batch holds both groups."""

    UNUSED = "unused"
    WITHIN = "within"
    CONFOUNDED = "confounded"


@dataclass(frozen=True)
class Spread:
    """Over a group's cells. One cell has no standard deviation."""

    mean: float
    sd: float | None
    best: float


@dataclass(frozen=True)
class Retained:
    """The efficiency of `n` cells at one age, in per cent of their own at time zero.

    `left` of them had failed and left the test before. They count with their last reading, so the mean is then an
    upper bound. Under a light cycle each cell counts with its mean over a cycle (`over_cycle`), and `dark_recovery`
    is the points that it regains in a night.
    """

    age_h: float
    n: int
    mean: float
    sd: float | None
    best: float
    left: int = 0
    dark_recovery: float | None = None
    over_cycle: bool = False


@dataclass(frozen=True)
class Change:
    """A group's median of one figure, at time zero and at the age of its retention. Most cells have `moved` alike."""

    start: float
    end: float
    moved: bool


@dataclass(frozen=True)
class Loss:
    """The points of the initial efficiency that were lost through each figure. With `Retained.mean` they make 100."""

    jsc: float
    voc: float
    ff: float
    series_ohm_cm2: Change | None = None
    shunt_ohm_cm2: Change | None = None


@dataclass(frozen=True)
class SurvivalBound:
    """With one-sided 95 % confidence, at least this share of such cells survives this long."""

    share: float
    time: float


@dataclass(frozen=True)
class GroupAnswer:
    """What was measured of one group, and its median life. `name` is None where there are no groups.

    `n` counts its cells without those that were `excluded` at time zero. `substrates` is None where they are unknown.
    `initial` is the efficiency at time zero. `levels` has the ages by which half of the cells were seen under "95",
    "90" and "80" per cent of that, between the readings around them; where they were not, only `lower`.
    `stabilised_levels` are the same against the efficiency after a burn-in or a rise, where most cells had one.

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
    substrates: int | None = None
    excluded: int = 0
    initial: Spread | None = None
    retained: Retained | None = None
    levels: Mapping[str, Estimate] = field(default_factory=dict, hash=False)
    stabilised_levels: Mapping[str, Estimate] = field(default_factory=dict, hash=False)
    loss: Loss | None = None

    def as_json(self) -> dict[str, Any]:
        found = asdict(self) | {"basis": str(self.basis)}
        found["survival_at_least"] = found.pop("survival")
        del found["tested"]
        only_if_known = ("survival_at_least", "ea_ev", "exponent", "median_years", "extrapolated", "stabilised_levels")
        return {key: value for key, value in found.items() if value or key not in only_if_known}


@dataclass(frozen=True)
class Comparison:
    """`group` against `reference`. `p_value` is two-sided, and belongs to what the comparison `rests_on`.

    `life_ratio` is how many times as long the group lasts. Where the comparison rests on retention, that is an
    extrapolation and decides nothing. `retained_difference` is in points of the initial efficiency.
    """

    group: str | None
    reference: str | None
    life_ratio: Estimate
    p_value: float | None
    rests_on: RestsOn = RestsOn.LIFETIMES
    retained_difference: Estimate | None = None
    batches: Batches = Batches.UNUSED

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"rests_on": str(self.rests_on), "batches": str(self.batches)}


@dataclass(frozen=True)
class Answer:
    """What the cells retained, how long they last, and whether one group is better. `analysis.answer_of` makes one.

    Parameters
    ----------
    groups : sequence of GroupAnswer
        Each has `name`, `n`, `failures`, `basis` ("lifetimes", "paths" or "bound") and `median`, an Estimate in `unit`.
        What was measured is in `substrates`, `excluded`, `initial`, `retained`, `levels` and `loss`.
    comparisons : sequence of Comparison
        Each has `group`, `reference`, `rests_on`, `p_value`, and the Estimates `life_ratio` and `retained_difference`.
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
    per : str
        What was taken as an independent trial: "substrate" or "cell".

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
    per: Per = Per.CELL

    @property
    def text(self) -> str:
        """The whole answer in words."""
        return " ".join(self.paragraphs)

    @property
    def paragraphs(self) -> list[str]:
        """The first says in a few sentences what was measured. Extrapolations come later."""
        from analysis.answer.words import in_paragraphs  # which itself needs the classes above

        return in_paragraphs(self)

    @property
    def lifetimes_lead(self) -> bool:
        """Whether so many cells have failed that their lifetimes say more than the efficiency that they retained."""
        if not any(group.retained for group in self.groups):
            return True
        if self.comparisons:
            return all(each.rests_on is RestsOn.LIFETIMES for each in self.comparisons)
        return self.groups[0].basis is Basis.LIFETIMES

    @property
    def level(self) -> float:
        """The p-value under which the words say that two groups differ."""
        return claim_level(inf, len(self.comparisons), self.under_way)

    def level_of(self, comparison: Comparison) -> float:
        """`level`, or a stricter one if either group has only two trials."""
        pair = [group for group in self.groups if group.name in (comparison.group, comparison.reference)]
        return claim_level(min(map(self.trials, pair), default=inf), len(self.comparisons), self.under_way)

    def trials(self, group: GroupAnswer) -> float:
        """How many independent trials the group has."""
        return group.substrates if self.per == Per.SUBSTRATE and group.substrates else group.n

    def longer_lived(self, comparison: Comparison) -> bool | None:
        """True if the words call the group better than the reference, False for the reverse, and None for neither."""
        if comparison.p_value is None or comparison.p_value >= self.level_of(comparison):
            return None
        on_retention = comparison.rests_on == RestsOn.RETENTION
        found, alike = (comparison.retained_difference or UNKNOWN, 0) if on_retention else (comparison.life_ratio, 1)
        if found.lower is not None and found.lower > alike:
            return True
        if found.upper is not None and found.upper < alike:
            return False
        return None

    def as_json(self) -> dict[str, Any]:
        """Plain values, as the commands print them under "answer"."""
        found = {
            "unit": self.unit,
            "text": self.text,
            "per": str(self.per),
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
