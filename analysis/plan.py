"""Censoring plans: how many cells to withdraw, which ones, and when to stop.

Random choices come from SHA-256, so that a replay repeats them under any later version of Python or NumPy.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from math import inf

from analysis.errors import InputError, unknown

# What each scheme takes. It needs all of them, except that removals default to "even".
SCHEMES = {
    "none": (),
    "type1": ("ideal_time",),
    "type2": ("failures",),
    "progressive": ("failures", "removals"),
    "adaptive": ("failures", "removals", "ideal_time"),
    "hybrid": ("failures", "removals", "ideal_time"),
    "generalised-hybrid": ("failures", "removals", "ideal_time", "min_failures"),
    "first-failure": ("failures", "removals", "group_size"),
}
PATTERNS = ("first", "middle", "last", "even", "binomial")
_SPELLINGS = {
    "type-i": "type1",
    "type-1": "type1",
    "type-ii": "type2",
    "type-2": "type2",
    "progressive-hybrid": "hybrid",
    "generalized-hybrid": "generalised-hybrid",
}


@dataclass(frozen=True)
class Plan:
    """A censoring plan: how many cells to withdraw at each failure, and when to stop. Build one with `Plan.make`.

    Attributes
    ----------
    scheme : str
        "none", "type1", "type2", "progressive", "adaptive", "hybrid", "generalised-hybrid" or "first-failure".
    n : int
        The number of cells.
    failures : int
        m, the failures that end the test. Under "first-failure", this and `removals` count sets of cells.
    removals : tuple of int
        R_1 to R_m: the survivors to withdraw at each failure.
    ideal_time : float
        T, in the unit of the lifetimes.
    min_failures : int
        k, the failures that a "generalised-hybrid" test waits for beyond T.
    group_size : int
        The cells in a set, which leaves the test at its first failure.
    removal_probability : float or None
        With it, the removals were drawn from a binomial distribution.
    seed : int
        Fixes every random draw.

    References
    ----------
    The adaptive scheme is that of Ng, Kundu and Chan, Naval Research Logistics 56, 687 (2009).

    Examples
    --------
    >>> plan = Plan.make("adaptive", 12, failures=4, removals="even", ideal_time=1000)
    >>> plan.removals
    (2, 2, 2, 2)
    >>> plan.rule(earlier=0, new=1, survivors=11, time=300)
    (2, False)
    """

    scheme: str
    n: int
    failures: int
    removals: tuple[int, ...]
    ideal_time: float = inf
    min_failures: int = 0
    group_size: int = 1
    removal_probability: float | None = None
    seed: int = 0

    @classmethod
    def make(
        cls,
        scheme: str,
        n: int,
        *,
        failures: int | None = None,
        removals: str | Sequence[int] | None = None,
        ideal_time: float | None = None,
        min_failures: int | None = None,
        group_size: int | None = None,
        removal_probability: float | None = None,
        seed: int = 0,
    ) -> "Plan":
        """A plan for `n` cells. `removals` is a list that sums to n − m, or one of `PATTERNS`."""
        scheme = scheme_name(scheme)
        given = {
            "failures": failures,
            "removals": removals,
            "ideal_time": ideal_time,
            "min_failures": min_failures,
            "group_size": group_size,
        }
        for key, value in given.items():
            if value is None and key in SCHEMES[scheme] and key != "removals":
                raise InputError(f"the {scheme} scheme needs {key}")
            if value is not None and key not in SCHEMES[scheme]:
                raise InputError(f"the {scheme} scheme takes no {key}")
        size = 1 if group_size is None else group_size
        if size < 1 or n < 1 or n % size:
            raise InputError(f"{n} cells cannot be split into sets of group_size = {size}")
        m = n if failures is None else failures
        if not 1 <= m <= n // size:
            raise InputError(f"failures = {m} is impossible with {n // size} {'sets' if size > 1 else 'cells'} on test")
        if ideal_time is not None and not ideal_time > 0:
            raise InputError("ideal_time must be positive")
        if min_failures is not None and not 1 <= min_failures < m:
            raise InputError(f"min_failures = {min_failures} must be at least 1 and below failures = {m}")
        if removals is None:
            removals = "last" if scheme == "type2" else "even" if removal_probability is None else "binomial"
        if (removals == "binomial") != (removal_probability is not None):
            raise InputError('removals = "binomial" and removal_probability go together')
        spread = _spread(removals, n // size - m, m, removal_probability, seed)
        return cls(scheme, n, m, spread, ideal_time or inf, min_failures or 0, size, removal_probability, seed)

    @property
    def stop_time(self) -> float:
        """The time from which the test ends without waiting for m failures."""
        return inf if self.scheme == "adaptive" else self.ideal_time

    def rule(self, earlier: int, new: int, survivors: int, time: float) -> tuple[int, bool]:
        """How many survivors to withdraw at an inspection, and whether the test is over.

        `earlier` failures were known and `new` ones are found now.
        """
        failed = earlier + new
        late = time >= self.ideal_time
        if failed >= self.failures or not survivors:
            return survivors, True
        if late and self.scheme == "adaptive":
            return 0, False
        if late and failed >= self.min_failures:
            return survivors, True
        return max(0, min(sum(self.removals[earlier:failed]), survivors - self.failures + failed)), False

    def trimmed(self, n: int) -> "Plan":
        """The plan for fewer cells. The last removals shrink first, and m only if it must."""
        sets = n // self.group_size
        m = min(self.failures, sets)
        spare, removals = sets - m, []
        for planned in self.removals[:m]:
            removals.append(min(planned, spare))
            spare -= removals[-1]
        return replace(self, n=n, failures=m, removals=tuple(removals), min_failures=min(self.min_failures, m))

    def describe(self, unit: str = "h") -> str:
        takes = SCHEMES[self.scheme]
        parts = {
            "failures": f"m = {self.failures}",
            "min_failures": f"k = {self.min_failures}",
            "ideal_time": f"T = {self.ideal_time:.6g} {unit}".rstrip(),
            "group_size": f"sets of {self.group_size}",
        }
        return ", ".join([self.scheme, f"n = {self.n}", *(text for key, text in parts.items() if key in takes)])


def scheme_name(given: str) -> str:
    name = given.lower().replace("_", "-").replace(" ", "-")
    name = _SPELLINGS.get(name, name)
    if name not in SCHEMES:
        raise unknown("scheme", given, SCHEMES)
    return name


def _spread(removals: str | Sequence[int], spare: int, m: int, chance: float | None, seed: int) -> tuple[int, ...]:
    if chance is not None:
        if not 0 <= chance <= 1:
            raise InputError("removal_probability must lie between 0 and 1")
        return binomial_removals(spare, m, chance, seed)
    if isinstance(removals, str):
        if removals not in PATTERNS:
            raise unknown("removals pattern", removals, PATTERNS)
        if removals == "even":
            return tuple(spare // m + (j < spare % m) for j in range(m))
        place = {"first": 0, "middle": (m - 1) // 2, "last": m - 1}[removals]
        return tuple(spare if j == place else 0 for j in range(m))
    if len(removals) != m:
        raise InputError(f"removals has {len(removals)} entries, but failures = {m}: give one for each failure")
    if min(removals) < 0:
        raise InputError("removals cannot be negative")
    if sum(removals) != spare:
        raise InputError(f"removals sum to {sum(removals)}, but n − m = {spare + m} − {m} = {spare}")
    return tuple(int(count) for count in removals)


def _uniform(*key: object) -> float:
    digest = sha256(":".join(map(str, key)).encode()).digest()
    return int.from_bytes(digest[:8], "big") / 2**64


def draw(names: Iterable[str], count: int, seed: int, round_index: int) -> list[str]:
    """`count` of the names, each subset as likely as any other."""
    return sorted(names, key=lambda name: _uniform("withdraw", seed, round_index, name))[:count]


def binomial_removals(spare: int, failures: int, probability: float, seed: int) -> tuple[int, ...]:
    """R_j ~ Binomial(spare − earlier removals, probability); the last takes what is left."""
    removals = []
    for j in range(failures - 1):
        removals.append(sum(_uniform("binomial", seed, j, unit) < probability for unit in range(spare)))
        spare -= removals[-1]
    return (*removals, spare)
