"""Counts the cells' age."""

from dataclasses import dataclass


@dataclass
class Ledger:
    """Between two looks, light at both counts fully, darkness at both not at all, and anything else half."""

    ages_in_dark: bool
    time_h: float = 0.0
    age_h: float = 0.0
    unknown_h: float = 0.0
    lit: bool | None = None

    def observe(self, time_h: float, lit: bool | None) -> float:
        span_h = max(time_h - self.time_h, 0.0)
        if self.ages_in_dark or (lit and self.lit):
            self.age_h += span_h
        elif lit is not False or self.lit is not False:
            self.age_h += span_h / 2
            self.unknown_h += span_h
        self.time_h, self.lit = self.time_h + span_h, lit
        return self.age_h
