"""Forecasts on simulated paths: do those of cells, medians and ratios cover, and how wide are they?

Cells are read every 12 h for 1,000 h, with 0.5 % noise unless a study says otherwise. `real_forecasts` asks the same
of real cells.
"""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from analysis import Estimate, accelerated_paths, find_t80
from analysis.paths.forecast import forecast_cells
from analysis.paths.groups import median_life
from analysis.paths.history import CellHistory
from analysis.stress.law import BOLTZMANN_EV_K, ZERO_C_K
from benchmarks.campaigns import campaign
from benchmarks.coverage_figure import Figure
from benchmarks.paths import AGES_H, CORRELATED, SHAPES, histories, readings
from daq.settings.rig import SweepSection
from daq.simulation.cells import cells_of
from sim_instruments.physics import wander

COVERS = (0.9, 1.0)
SCATTER = 0.3  # of log life
NO_CLAIM = Estimate(None, None, None)


def group(rng, median_h, shape, trials=6, pixels=1, correlation=0.0):
    """So many substrates, which scatter by 30 %. Several pixels on one scatter by half of that again."""
    errors = rng.standard_normal((trials, 1)) + 0.5 * (pixels > 1) * rng.standard_normal((trials, pixels))
    lives = median_h * np.exp(SCATTER * errors.ravel())
    cells = histories(readings(rng, shape, lives, correlation), lives)
    return [replace(cell, substrate=str(place // pixels)) for place, cell in enumerate(cells)]


def with_error(name, found, truths):
    """The coverage, and the median factor by which the values miss. A bound misses without limit."""
    yield Figure.coverage(name, found, truths, COVERS)
    misses = np.abs(np.log([estimate.value or np.inf for estimate in found]) - np.log(truths))
    unlimited = np.mean([not each.upper for each in found])
    yield f"     error {np.exp(np.median(misses)):.2f}; {unlimited:.0%} have no upper limit"


def forecasts(shapes, correlation, runs):
    """Single cells whose T80 is 2,000 to 3,000 h. The runs take the shapes in turn."""
    rng, found = np.random.default_rng([1, list(SHAPES).index(shapes[0])]), []
    lives = rng.uniform(2000, 3000, runs)
    for run in range(runs):
        cells = histories(readings(rng, shapes[run % len(shapes)], lives[[run]], correlation), lives[[run]])
        found += [each.estimate or NO_CLAIM for each in forecast_cells(cells, 0.8).values()]
    which = shapes[0] if len(shapes) == 1 else "all shapes"
    yield from with_error(f"forecast, {which}, {'correlated' if correlation else 'white'} noise", found, lives)


def _medians_and_ratio(name, pairs, first_h, second_h):
    for place, truth in enumerate((first_h, second_h)):
        yield from with_error(f"median of {truth:,.0f} h, {name}", [pair[place].estimate() for pair in pairs], truth)
    yield from with_error(f"ratio, {name}", [second.over(first) for first, second in pairs], second_h / first_h)


def two_groups(trials, pixels, first_h, runs):
    """The second lasts twice as long. Each has a shape of its own, and half of the runs have correlated noise."""
    rng, pairs = np.random.default_rng([2, trials, pixels]), []
    for run in range(runs):
        make = partial(group, rng, trials=trials, pixels=pixels, correlation=CORRELATED * (run % 2))
        pairs.append([median_life(make(life_h, rng.choice(list(SHAPES))), 0.8) for life_h in (first_h, 2 * first_h)])
    yield from _medians_and_ratio(f"{trials} substrates of {pixels}", pairs, first_h, 2 * first_h)


def mishaps(runs):
    """Twelve cells, of which three are withdrawn at random ages. Sudden deaths come at 15 % in 1,000 h."""
    rng, mean_h, found = np.random.default_rng(4), -1000 / np.log(0.85), []
    everyone = np.minimum(rng.lognormal(np.log(2500), SCATTER, 10**6), rng.exponential(mean_h, 10**6))
    for _ in range(runs):
        lives, deaths = rng.lognormal(np.log(2500), SCATTER, 12), rng.exponential(mean_h, 12)
        efficiency = readings(rng, rng.choice(list(SHAPES)), lives) * (deaths[:, None] > AGES_H)
        last = [*rng.integers(2, AGES_H.size, 3), *[AGES_H.size] * 9]
        cells = [
            histories(efficiency, np.minimum(lives, deaths), age_h=AGES_H[:count])[number]
            for number, count in enumerate(last)
        ]
        found.append(median_life(cells, 0.8).estimate())
    yield from with_error("median, with withdrawals and sudden deaths", found, np.median(everyone))


def early_looks(runs):
    """Six cells with a median of 2,500 h, looked at once between 72 h and 300 h."""
    rng, found = np.random.default_rng(5), []
    for _ in range(runs):
        age_h = AGES_H[rng.integers(6, 26)]
        cells = group(rng, 2500, rng.choice(list(SHAPES)))
        cells = [cell if cell.lower_h < age_h else replace(cell, lower_h=age_h, upper_h=None) for cell in cells]
        found.append(median_life(cells, 0.8).estimate())
    yield from with_error("median, in the first two weeks", found, 2500)


def realistic_lab(runs):
    """The simulator's realistic cells, which wander, and of which some die at a stroke."""
    channels = [{"channels": "101:106", "group": "a"}, {"channels": "107:112", "group": "b"}]
    lab = {"lab": "realistic", "params": {"scale": 1200, "shape": 4}, "group_life": {"b": 2}}
    pairs, estimates, lives = [], [], []
    for seed in range(runs):
        with TemporaryDirectory() as folder:
            file = campaign(Path(folder), devices={"channels": channels}, simulation=lab | {"seed": seed})
        truths, cells = cells_of(file), []
        for device in file.settings.cells.values():
            cell = truths[device.channel]
            efficiency = [cell.health(age_h) * (1 + cell.wander * wander(cell.key, age_h)) for age_h in AGES_H]
            seen = find_t80(AGES_H, efficiency).t80
            cells.append(
                CellHistory(
                    device.channel, device.group, AGES_H, efficiency, seen.reference, seen.lower_h, seen.upper_h
                )
            )
        pairs.append([median_life([cell for cell in cells if cell.group == name], 0.8) for name in "ab"])
        forecast = {channel: each.estimate for channel, each in forecast_cells(cells, 0.8).items() if each.estimate}
        estimates += forecast.values()
        lives += [truths[channel].t80_h for channel in forecast]
    median_h = 1200 * np.log(2) ** (1 / 4)
    yield from _medians_and_ratio("realistic lab", pairs, median_h, 2 * median_h)
    yield from with_error("forecast, realistic lab", estimates, np.array(lives))


def accelerated(runs):
    """Six cells each at 65, 75 and 85 °C with 0.6 eV and a median of 800 h at 85 °C, carried to 25 °C."""
    rng, answers = np.random.default_rng(7), []
    kelvins = ZERO_C_K + np.array([25.0, 65, 75, 85])
    medians = 800 * np.exp(0.6 / BOLTZMANN_EV_K * (1 / kelvins - 1 / kelvins[-1]))
    for _ in range(runs):
        shape = rng.choice(list(SHAPES))
        cells = [cell for median_h in medians[1:] for cell in group(rng, median_h, shape)]
        answers.append(accelerated_paths(cells, np.repeat(kelvins[1:], 6), kelvins[0]).answer)
    energies = [answer.ea_ev for answer in answers]
    yield replace(Figure.coverage("activation energy", energies, 0.6, COVERS), width=None)
    spans = [each.upper - each.lower if each.upper else np.inf for each in energies]
    yield f"     its limits lie {np.median(spans):.2f} eV apart"
    yield from with_error("median at 25 °C", [answer.groups[0].median for answer in answers], medians[0])


def refit(runs):
    """Sixty cells after 10,000 h, against no more of a round than its integration time at NPLC 1 and 50 Hz."""
    rng, age_h, sweep = np.random.default_rng(8), 12.0 * np.arange(834), SweepSection(nplc=1.0)
    lives = rng.lognormal(np.log(20_000), SCATTER, 60)
    cells = histories(readings(rng, "soak, beta 1.3", lives, age_h=age_h), lives, age_h=age_h)
    start = time.process_time()
    for _ in range(20):
        forecast_cells(cells, 0.8)
        median_life(cells, 0.8)
    share = (time.process_time() - start) / 20 / (60 * 2 * sweep.points * sweep.nplc / 50)
    yield f"{'ok  ' if share < 0.02 else 'MISS'} forecasts for 60 cells of 834 readings: {share:.3%} of a round"


def studies():
    """Each study by the name of its section, as a function of the number of runs."""
    for correlation in (0.0, CORRELATED):
        yield "forecasts", partial(forecasts, list(SHAPES), correlation)
        for shape in SHAPES:
            yield "shapes", partial(forecasts, [shape], correlation)
    for trials, pixels in ((2, 4), (3, 4), (6, 4), (6, 1), (24, 1)):
        yield "path-medians", partial(two_groups, trials, pixels, 1200)
    yield from (("path-cases", study) for study in (mishaps, early_looks, accelerated, realistic_lab, refit))
