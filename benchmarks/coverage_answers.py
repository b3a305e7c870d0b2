"""Answers on substrates: false claims under daily looks, power beside Student's, coverage, and the promises of `size`.

Log life is the sum of a batch's, a substrate's and a pixel's normal effect. Each run draws its own design: 2 to 8
pixels on each substrate, and substrates that scatter 0 to 2 times as much as their pixels. Half of the runs with four
or six substrates have two batches, each with both recipes.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

from analysis.answer.cells import compare
from analysis.answer.lifetimes import answer_from_lifetimes
from analysis.answer.result import claim_level
from analysis.answer.scatter import Aging, aging_of
from analysis.answer.size import differences, power_of
from analysis.answer.trials import Pair
from analysis.cell.t80 import FailureRule
from analysis.dataset import Cell, Cells, Series
from benchmarks.coverage_figure import Figure
from benchmarks.coverage_lifetimes import inspected
from sim_instruments.cell import StretchedDecay
from sim_instruments.physics import wander
from sim_instruments.realistic_cell import RealisticCell

DAYS_H = np.arange(24.0, 1009.0, 24.0)
PIXEL_SCATTER, BATCH_EFFECT, NOISE = 0.2, 0.25, 0.005
MEDIANS_H = {"few fail": 2000.0, "half fail": 1000.0, "all fail": 350.0}
GOAL = (0.93, 1.0)


@dataclass(frozen=True)
class Drawn:
    """One test of recipe b against a. Its arrays have an entry for each cell."""

    is_b: np.ndarray
    substrate: np.ndarray
    batch: np.ndarray
    life_h: np.ndarray

    @classmethod
    def of(cls, rng, substrates, median_h, ratio):
        substrate = np.repeat(np.arange(2 * substrates), rng.integers(2, 9, 2 * substrates))
        has_batches = substrates in (4, 6) and rng.random() < 0.5
        batch, is_b = substrate % 2 * has_batches, substrate >= substrates
        errors = rng.uniform(0, 2) * rng.standard_normal(2 * substrates)[substrate] + rng.standard_normal(is_b.size)
        log_life = PIXEL_SCATTER * errors + BATCH_EFFECT * (2 * batch - has_batches) + np.log(ratio) * is_b
        return cls(is_b, substrate.astype(str), batch.astype(str), median_h * np.exp(log_life))

    def readings(self, rng):
        """A row for each day, as shares of a noisy first reading."""
        noise = 1 + NOISE * rng.standard_normal((DAYS_H.size + 1, self.is_b.size))
        return 0.8 ** (DAYS_H[:, None] / self.life_h) * noise[1:] / noise[0]

    def looks(self, readings):
        """The answer's test on each day."""
        ones = np.ones(self.is_b.size)
        found_h = np.ceil(self.life_h / 24) * 24
        failed = found_h <= DAYS_H[:, None]
        with np.errstate(divide="ignore"):
            lower = np.log(np.where(failed, found_h - 24, DAYS_H[:, None]))
        pair = Pair(self.is_b, self.substrate, self.batch, ones, ones)
        return differences(pair, readings, lower, np.log(np.where(failed, found_h, np.inf)))

    def students_p(self, values):
        names = np.unique(self.substrate)
        means = np.array([values[self.substrate == name].mean() for name in names])
        is_b = np.isin(names, self.substrate[self.is_b])
        return stats.ttest_ind(means[is_b], means[~is_b], alternative="greater").pvalue * 2


def claims(looks, substrates):
    """The sign of each claim that was made, on any day."""
    levels = [claim_level(substrates, 1, under_way=True)] * (len(looks) - 1) + [claim_level(substrates, 1)]
    return {np.sign(each.value) for each, level in zip(looks, levels, strict=True) if each.p_value < level}


def false_claims(case, substrates, runs):
    rng, said = np.random.default_rng([5, substrates, int(MEDIANS_H[case])]), 0
    for _ in range(runs):
        drawn = Drawn.of(rng, substrates, MEDIANS_H[case], 1.0)
        said += bool(claims(drawn.looks(drawn.readings(rng)), substrates))
    yield Figure(f"equal recipes ever said to differ, {case}, {substrates} substrates", said / runs, runs, (0.0, 0.05))


def power(case, substrates, runs, ratio=1.7):
    """Student's test is on the log lives where all are seen, and else on the last readings."""
    rng, said, p_values = np.random.default_rng([2, substrates, int(MEDIANS_H[case])]), 0, []
    for _ in range(runs):
        drawn = Drawn.of(rng, substrates, MEDIANS_H[case], ratio)
        readings = drawn.readings(rng)
        said += 1 in claims(drawn.looks(readings), substrates)
        p_values.append(drawn.students_p(np.log(drawn.life_h) if drawn.life_h.max() < DAYS_H[-1] else readings[-1]))
    same, usual = (float(np.mean(np.less(p_values, level))) for level in (claim_level(substrates, 1), 0.05))
    name = f"{ratio:g}-fold told, {case}, {substrates} substrates (Student: {same:.1%}, or {usual:.1%} at p < 0.05)"
    yield Figure(name, said / runs, runs, (same - 0.01, 1.0))


def coverage(case, runs, ratio=1.3, withdrawn=0.0):
    """Of the lifetimes' medians and ratio. The runs take turns from two to six substrates.

    The share `withdrawn` of the pixels is due to leave at random ages up to the median life.
    """
    rng, median_h, answers = np.random.default_rng([3, int(MEDIANS_H[case])]), MEDIANS_H[case], []
    for run in range(runs):
        drawn = Drawn.of(rng, 2 + run % 5, median_h, ratio)
        until_h = np.full(drawn.life_h.size, DAYS_H[-1])
        if withdrawn:
            leaves = rng.random(until_h.size) < withdrawn
            until_h[leaves] = 12.0 * rng.integers(1, median_h / 12, leaves.sum())
        data = inspected(drawn.life_h, until_h, group=np.where(drawn.is_b, "b", "a"), cluster=drawn.substrate)
        answers.append(answer_from_lifetimes(data, drawn.batch))
    case += f", {withdrawn:.0%} withdrawn" if withdrawn else ""
    for name, chosen in {"2 to 6": answers, "2": answers[::5]}.items():
        medians = [answer.groups[place].median for place in (0, 1) for answer in chosen]
        truths, ratios = (
            np.repeat([median_h, ratio * median_h], len(chosen)),
            [a.comparisons[0].life_ratio for a in chosen],
        )
        yield Figure.coverage(f"median, {case}, {name} substrates", medians, truths, GOAL)
        yield Figure.coverage(f"ratio, {case}, {name} substrates", ratios, ratio, GOAL)


def simulated_cells(rng, lab, substrates, t80_h, ratio, ages_h):
    """The simulator's cells, four on each substrate, read with its noise and wander but without a rig."""
    cells = []
    for number in range(2 * substrates):
        group, shared = "ab"[number >= substrates], rng.lognormal(0, 0.2)
        for pixel in range(4):
            life_h = t80_h * (ratio if group == "b" else 1.0) * shared * rng.lognormal(0, 0.3)
            shares = 1 + rng.normal(0, 0.002, ages_h.size)
            if lab == "ideal":
                health = StretchedDecay(life_h)
            else:
                health = RealisticCell(life_h, 1.0, early_change=-0.05 * rng.uniform(0.8, 1.2)).health
                key = int(rng.integers(2**31))
                shares *= np.exp([0.005 * wander((key,), age_h) for age_h in ages_h])
            readings = Series.of(ages_h, 20 * shares * [health(age_h) for age_h in ages_h])
            cells.append(Cell(f"{number}-{pixel}", readings, {"group": group, "substrate": str(number)}))
    return Cells(tuple(cells), "an earlier test").judged(FailureRule())


def promised_power(lab, t80_h, ratio, substrates, runs):
    """`size` is told the true scatters. Or it learns them, as --like does, from earlier tests of 60 substrates."""
    rng, ages_h, said = np.random.default_rng([6, substrates, int(t80_h)]), np.linspace(0, 1000, 11), 0
    earlier = (simulated_cells(rng, lab, 30, t80_h, 1.0, np.linspace(0, 1000, 22)) for _ in range(8))
    stated, *learnt = (
        power_of(ratio, t80_h, 1000.0, substrates, 4, aging) for aging in (Aging(0.2, 0.3), *map(aging_of, earlier))
    )
    for _ in range(runs):
        found = compare(simulated_cells(rng, lab, substrates, t80_h, ratio, ages_h), "b", "a", 1000.0)
        said += found.p_value < claim_level(substrates, 1) and found.retained_difference.value > 0
    name = f"{ratio:g}-fold told, {lab} cells of {t80_h:g} h, {substrates} substrates"
    for how, promised in {"stated": stated, f"learnt, SD {np.std(learnt, ddof=1):.1%}": np.mean(learnt)}.items():
        yield Figure(f"{name} (promised {promised:.1%}, {how})", said / runs, runs, (promised - 0.05, promised + 0.05))


def studies():
    for case in MEDIANS_H:
        for substrates in (2, 3, 4, 6):
            yield "claims", partial(false_claims, case, substrates)
            yield "power", partial(power, case, substrates)
    for case in ("half fail", "all fail"):
        yield "trials", partial(coverage, case)
    yield "withdrawals", partial(coverage, "all fail", withdrawn=0.5)
    for design in (("ideal", 1800.0, 2.0, 3), ("ideal", 500.0, 1.5, 6), ("realistic", 1800.0, 2.0, 4)):
        yield "size", partial(promised_power, *design)
