"""One figure of a coverage study, with its goal."""

from dataclasses import dataclass
from math import inf

import numpy as np


@dataclass(frozen=True)
class Figure:
    """A share of the runs, the range in which it should lie, and the median of upper over lower limit."""

    name: str
    share: float
    runs: int
    goal: tuple[float, float]
    width: float | None = None

    @classmethod
    def coverage(cls, name, found, truths, goal=(0.93, 0.98)):
        lower = np.array([estimate.lower or 0.0 for estimate in found])
        upper = np.array([estimate.upper or inf for estimate in found])
        with np.errstate(divide="ignore"):
            width = float(np.median(upper / lower))
        return cls(name, float(np.mean((lower <= truths) & (truths <= upper))), len(found), goal, width)

    @property
    def met(self):
        return self.goal[0] <= self.share <= self.goal[1]

    def __str__(self):
        error = np.sqrt(self.share * (1 - self.share) / self.runs)
        width = f", upper/lower {self.width:.2f}" if self.width else ""
        return f"{'ok  ' if self.met else 'MISS'} {self.name}: {self.share:.1%} ± {error:.1%}{width}"
