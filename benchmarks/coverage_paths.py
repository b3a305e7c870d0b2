"""Answers from paths: do forecasts, medians and ratios cover, how wide are they, and how often do the words mislead?

Cells are read every 12 h for 1,000 h, with 0.5 % noise unless a study says otherwise.
"""

import argparse
import shutil
import subprocess
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.special import ndtri

from analysis.answer.accelerated_paths import accelerated_paths
from analysis.answer.cells import CellHistory, answer_from_cells
from analysis.answer.result import UNKNOWN, Basis
from analysis.cell.t80 import find_t80
from analysis.stress.law import BOLTZMANN_EV_K, ZERO_C_K
from benchmarks.campaigns import campaign
from benchmarks.coverage_figure import Figure
from benchmarks.paths import AGES_H, CORRELATED, INSIDE, OUTSIDE, SHAPES, histories, readings
from daq.settings.rig import Sweep
from daq.simulation.cells import cells_of
from sim_instruments.physics import wander
from tests.support import MEASURED

COVERS = (0.9, 1.0)
WIDEST = {0.0: 2.5, CORRELATED: 4.5}  # the aim for upper over lower limit, by the noise's correlation
USUAL_SHAPES = [*INSIDE, *OUTSIDE]
SIMULATED = "soak, beta 1.3"
# The life, over the median life, by which a share of the cells has failed. All scatter by about 30 %.
TRUTHS = {
    "weibull": lambda share: (np.log1p(-share) / np.log(0.5)) ** (1 / 4),
    "lognormal": lambda share: np.exp(0.3 * ndtri(share)),
    "phc": lambda share: (np.log1p(-np.log1p(-share) / 1e-5) / np.log1p(np.log(2) / 1e-5)) ** (1 / 0.35),
}


def group(rng, name, shape, median_h, cells=6, truth="lognormal", correlation=0.0):
    lives = median_h * TRUTHS[truth](rng.random(cells))
    return histories(readings(rng, shape, lives, correlation), lives, name)


def noise_name(correlation):
    return "correlated noise" if correlation else "white noise"


def forecasts(shape, correlation, runs):
    """Single cells whose T80 is 2,000 to 3,000 h. A cell without a forecast counts as missed."""
    rng = np.random.default_rng([1, list(SHAPES).index(shape)])
    lives = rng.uniform(2000, 3000, runs)
    cells = histories(readings(rng, shape, lives, correlation), lives)
    found = []
    for start in range(0, runs, 50):
        found += answer_from_cells(cells[start : start + 50]).forecasts.values()
    estimates = [each.estimate or replace(UNKNOWN, lower=1e-9, upper=1e-9) for each in found]
    figure = Figure.coverage(f"forecast, {shape}, {noise_name(correlation)}", estimates, lives, COVERS)
    yield figure
    if figure.width >= WIDEST[correlation]:
        yield f"MISS {figure.name}: upper/lower is not under {WIDEST[correlation]}"


def two_groups(truth, cells, runs):
    """Medians of 1,800 and 3,000 h. The runs take the usual shapes in turn, half of them with correlated noise."""
    rng = np.random.default_rng([2, cells, list(TRUTHS).index(truth)])
    answers = []
    for run in range(runs):
        shape, correlation = USUAL_SHAPES[run // 2 % len(USUAL_SHAPES)], CORRELATED * (run % 2)
        make = partial(group, rng, shape=shape, cells=cells, truth=truth, correlation=correlation)
        answers.append(answer_from_cells(make("a", median_h=1800) + make("b", median_h=3000)).answer)
    yield from _medians_and_ratio(f"{truth}, {cells} cells a group", answers, 1800, 3000)


def _medians_and_ratio(name, answers, first_h, second_h):
    for place, truth in enumerate((first_h, second_h)):
        medians = [answer.groups[place].median for answer in answers]
        yield Figure.coverage(f"median of {truth:,.0f} h, {name}", medians, truth, COVERS)
    ratios = [answer.comparisons[0].life_ratio for answer in answers]
    yield Figure.coverage(f"ratio, {name}", ratios, second_h / first_h, COVERS)


def unlike_shapes(runs):
    """Two recipes of equal life, whose paths have two different shapes."""
    rng = np.random.default_rng(3)
    answers = []
    for _ in range(runs):
        first, second = rng.choice(USUAL_SHAPES, 2, replace=False)
        answers.append(answer_from_cells(group(rng, "a", first, 2500) + group(rng, "b", second, 2500)).answer)
    ratios = [answer.comparisons[0].life_ratio for answer in answers]
    yield Figure.coverage("ratio of equal lives, unlike shapes", ratios, 1.0, COVERS)
    yield Figure("one is called better, unlike shapes", np.mean([*map(_says_better, answers)]), runs, (0, 0.05))


def mishaps(runs):
    """Twelve cells, of which three are withdrawn at random ages. Sudden deaths come at 15 % in 1,000 h."""
    rng = np.random.default_rng(4)
    rate = -np.log(0.85) / 1000
    everyone = np.minimum(2500 * TRUTHS["lognormal"](rng.random(10**6)), rng.exponential(1 / rate, 10**6))
    found = []
    for run in range(runs):
        lives, deaths = 2500 * TRUTHS["lognormal"](rng.random(12)), rng.exponential(1 / rate, 12)
        efficiency = readings(rng, USUAL_SHAPES[run % len(USUAL_SHAPES)], lives) * (deaths[:, None] > AGES_H)
        last = [*rng.integers(2, AGES_H.size, 3), *[AGES_H.size] * 9]
        cells = [
            histories(efficiency, np.minimum(lives, deaths), age_h=AGES_H[:count])[number]
            for number, count in enumerate(last)
        ]
        found.append(answer_from_cells(cells).answer.groups[0].median)
    yield Figure.coverage("median, with withdrawals and sudden deaths", found, np.median(everyone), COVERS)


def realistic_lab(runs):
    """The simulator's realistic cells, which come from other equations than the method's shapes."""
    channels = [{"channels": "101:106", "group": "a"}, {"channels": "107:112", "group": "b"}]
    lab = {"lab": "realistic", "params": {"scale": 1200, "shape": 4}, "group_life": {"b": 2}}
    answers, estimates, lives = [], [], []
    for seed in range(runs):
        with TemporaryDirectory() as folder:
            file = campaign(Path(folder), devices={"channels": channels}, simulation=lab | {"seed": seed})
        truths, cells = cells_of(file), []
        for device in file.settings.cells.values():
            cell = truths[device.channel]
            efficiency = [cell.health(age_h) * (1 + cell.wander * wander(cell.key, age_h)) for age_h in AGES_H]
            cells.append(_judged(device.channel, device.group, AGES_H, efficiency))
        found = answer_from_cells(cells)
        answers.append(found.answer)
        forecast = {channel: each.estimate for channel, each in found.forecasts.items() if each.estimate}
        estimates += forecast.values()
        lives += [truths[channel].t80_h for channel in forecast]
    median_h = 1200 * np.log(2) ** (1 / 4)
    yield from _medians_and_ratio("realistic lab", answers, median_h, 2 * median_h)
    yield Figure.coverage("forecast, realistic lab, sudden deaths included", estimates, np.array(lives), COVERS)


def _judged(name, group, age_h, efficiency, level=0.8):
    found = find_t80(age_h, efficiency, level).t80
    return CellHistory(name, group, age_h, efficiency, found.reference, found.lower_h, found.upper_h)


def _says_better(answer):
    return answer.longer_lived(answer.comparisons[0]) is not None


def daily_looks(runs):
    """Two equal recipes of six cells, looked at every day. The campaigns differ in shape, noise, truth and median."""
    rng = np.random.default_rng(5)
    ever, ever_as_final = np.zeros((2, runs), dtype=bool)
    for run in range(runs):
        lives = rng.choice([1200, 1808, 4520]) * TRUTHS[rng.choice(list(TRUTHS))](rng.random(12))
        efficiency = readings(rng, rng.choice(USUAL_SHAPES), lives, CORRELATED * (run % 2))
        for count in [*range(3, AGES_H.size, 2), AGES_H.size]:
            cells = histories(efficiency[:6], lives[:6], "a", AGES_H[:count])
            cells += histories(efficiency[6:], lives[6:], "b", AGES_H[:count])
            answer = answer_from_cells(cells, under_way=count < AGES_H.size).answer
            ever[run] |= _says_better(answer)
            ever_as_final[run] |= _says_better(replace(answer, under_way=False))
    yield Figure("equal recipes, one is ever called better", ever.mean(), runs, (0, 0.05))
    yield f"     the same, if every look were taken for the last: {ever_as_final.mean():.1%}"


def two_recipes(runs):
    """As the simulator makes them: six cells each, lognormal, with medians of 1,808 and 4,520 h."""
    rng = np.random.default_rng(6)
    make = partial(group, rng, shape=SIMULATED)
    answers = [answer_from_cells(make("a", median_h=1808) + make("b", median_h=4520)).answer for _ in range(runs)]
    yield from _medians_and_ratio("two recipes", answers, 1808, 4520)
    told = [answer.longer_lived(answer.comparisons[0]) is True for answer in answers]
    yield Figure("two recipes are told apart at the end", np.mean(told), runs, COVERS)
    going_on = [_says_better(replace(answer, under_way=True)) for answer in answers]
    yield f"     the same, at 1,000 h of a test that goes on: {np.mean(going_on):.1%}"


def accelerated(runs):
    """Six cells each at 65, 75 and 85 °C with 0.6 eV and a median of 800 h at 85 °C, carried to 25 °C."""
    rng = np.random.default_rng(7)
    kelvins = ZERO_C_K + np.array([25.0, 65, 75, 85])
    medians = 800 * np.exp(0.6 / BOLTZMANN_EV_K * (1 / kelvins - 1 / kelvins[-1]))
    answers = []
    for run in range(runs):
        shape = USUAL_SHAPES[run % len(USUAL_SHAPES)]
        cells = [cell for median_h in medians[1:] for cell in group(rng, None, shape, median_h)]
        answers.append(accelerated_paths(cells, np.repeat(kelvins[1:], 6), kelvins[0]).answer)
    assert all(answer.groups[0].basis == Basis.PATHS for answer in answers)
    yield Figure.coverage("activation energy", [answer.ea_ev for answer in answers], 0.6, COVERS)
    yield Figure.coverage("median at 25 °C", [answer.groups[0].median for answer in answers], medians[0], COVERS)


NLME = """
library(nlme)
d <- read.csv(commandArgs(TRUE)[1])
d$db <- 10 * log10(d$power)
d$x <- 11604.518 * (1 / 468.15 - 1 / (d$temp_C + 273.15))
once <- function() nlme(db ~ -exp(b2) * (1 - exp(-exp(b1 + ea * x) * time_h)), d,
                        fixed = b1 + b2 + ea ~ 1, random = b1 + b2 ~ 1 | device, start = c(-7.5, 0.35, 0.65))
ea <- fixef(once())[["ea"]]
cat(ea, sum(system.time(for (i in 1:20) once())[1:2]) / 20)
"""


def _cpu_seconds(work, times=20):
    work()
    start = time.process_time()
    for _ in range(times):
        work()
    return (time.process_time() - start) / times


def device_b(runs):
    """From the table in memory to the estimates. nlme is started at the answer, which favours it."""
    file = MEASURED / "meeker-escobar" / "device_b.csv"
    if not (file.exists() and shutil.which("Rscript")):
        yield "skip Device B: it needs Rscript with nlme, and the measured file"
        return
    table = np.loadtxt(file, delimiter=",", skiprows=1)

    def ours():
        cells, kelvins = [], []
        for device in np.unique(table[:, 0]):
            _, celsius, age_h, power = table[table[:, 0] == device].T
            cells.append(_judged(str(device), None, age_h, power, 0.891))
            kelvins.append(ZERO_C_K + celsius[0])
        return accelerated_paths(cells, kelvins, ZERO_C_K + 150, 0.891).answer.ea_ev

    ran = subprocess.run(["Rscript", "-", str(file)], input=NLME, capture_output=True, text=True, check=True)
    their_ea, theirs = map(float, ran.stdout.split())
    ratio = _cpu_seconds(ours) / theirs
    verdict = "ok  " if ratio <= 1 else "MISS"
    yield f"{verdict} Device B: {ratio:.2f} of nlme's CPU time; {ours().value:.3f} eV against {their_ea:.3f}"


def refit(runs):
    """Sixty cells after 10,000 h, against no more of a round than its integration time at NPLC 1 and 50 Hz."""
    rng, age_h, sweep = np.random.default_rng(8), 12.0 * np.arange(834), Sweep(nplc=1.0)
    lives = 20000 * TRUTHS["lognormal"](rng.random(60))
    efficiency = readings(rng, SIMULATED, lives, age_h=age_h)
    cells = histories(efficiency[:30], lives[:30], "a", age_h) + histories(efficiency[30:], lives[30:], "b", age_h)
    share = _cpu_seconds(partial(answer_from_cells, cells)) / (60 * 2 * sweep.points * sweep.nplc / 50)
    yield f"{'ok  ' if share < 0.02 else 'MISS'} the answer for 60 cells of 834 readings: {share:.3%} of a round"


def studies():
    """Each study by the name of its section, as a function of the number of runs."""
    for correlation in WIDEST:
        for shape in SHAPES:
            yield "forecasts", partial(forecasts, shape, correlation)
    for truth in TRUTHS:
        for cells in (4, 6, 12, 24):
            yield "path-medians", partial(two_groups, truth, cells)
    yield from (("path-cases", study) for study in (two_recipes, unlike_shapes, mishaps, accelerated))
    yield "path-lab", realistic_lab
    yield "path-looks", daily_looks
    yield from (("path-speed", study) for study in (device_b, refit))


def main(runs=1000, only=None):
    for section, study in studies():
        if not only or section in only:
            for figure in study(runs=runs):
                print(figure, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--only", nargs="+", choices=[*dict.fromkeys(section for section, _ in studies())])
    main(**vars(parser.parse_args()))
