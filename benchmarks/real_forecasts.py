"""Cuts the series of real perovskite cells short, and scores forecasts against what the cells then did.

The cells were measured at ICN2 and published by Ben Ali, Kouroudis and Gagliardi, in the GitHub repository
AzizBenAli/Investigation-of-Degradation-Patterns-from-KRR-to-Transformers (commit ea174d8). It states no licence, so
none of it is kept here. Give this script the folder `New_data/1.0 sun` of your own copy.
"""

import argparse
from dataclasses import dataclass
from math import inf
from pathlib import Path

import numpy as np
from openpyxl import load_workbook

from analysis import Estimate, InputError, find_t80, fit_stretched
from analysis.paths.forecast import forecast_cells
from analysis.paths.groups import median_life
from analysis.paths.history import CellHistory

# Each run's file, and the level that counts as failure. At room temperature few cells reached 80 %.
RUNS = {
    "GPR/Indoor MPP_20230413-room temp-1sun_*.xlsx": 0.9,
    "GPR/Indoor MPP_20230608-temp 65C-1sun_*.xlsx": 0.8,
    "XGBoost/Indoor MPP_1.0 sun_Air_*.xlsx": 0.8,
    "XGBoost/Indoor MPP_ICN2_Nov. 2022_*.xlsx": 0.8,
}
CUTS = (0.25, 0.5)  # of the run's median life
LEAST_COVERAGE, MOST_ERROR = 0.9, 1.05  # the aims; the second is over the best baseline's error


@dataclass(frozen=True)
class Case:
    """A cell that was still good at the cut. It failed at `life_h`, or outlived that if not `failed`."""

    life_h: float
    failed: bool
    ours: Estimate
    baselines: dict[str, float]

    @property
    def held(self):
        too_early = self.failed and self.life_h < (self.ours.lower or 0.0)
        return not too_early and self.life_h <= (self.ours.upper or inf)


def pixels_of(file, start_h):
    """Each pixel's ages and power, from `start_h` on. Those that start under half of the median are left out."""
    names, headers, *rows = load_workbook(file, read_only=True, data_only=True)["Indoor data MPP"].values
    table = np.array([[value if isinstance(value, int | float) else np.nan for value in row] for row in rows], float)
    table = table[table[:, 0] >= start_h]
    powers = {names[place]: -table[:, place] for place, header in enumerate(headers) if "Power" in str(header)}
    starts = {name: np.nanmedian(power[:5]) for name, power in powers.items()}
    usual = np.median(list(starts.values()))
    return {
        name: (table[np.isfinite(power), 0], power[np.isfinite(power)])
        for name, power in powers.items()
        if starts[name] >= usual / 2
    }


def baselines_of(cell, level):
    age_h, power = cell.age_h, cell.efficiency
    slope, start = np.polyfit(age_h[age_h >= age_h[-1] / 2], power[age_h >= age_h[-1] / 2], 1)
    line = max((level * cell.reference - start) / slope, age_h[-1]) if slope < 0 else inf
    curve = fit_stretched(age_h, power, level)
    stretched = curve.t80_h if curve and curve.t80_h else inf
    return {
        "a line through the last half": line,
        "stretched exponential": stretched,
        "their geometric mean": np.sqrt(line * stretched),
    }


def cut_run(pixels, level, cut):
    """The cases, and the run's true median with its forecast. Only the readings before the cut are looked at."""
    truths = {name: find_t80(*series, level).t80 for name, series in pixels.items()}
    median_h = float(np.median([truth.time_h or inf for truth in truths.values()]))
    cells = []
    for name, (age_h, power) in pixels.items():
        age_h, power = age_h[age_h <= cut * median_h], power[age_h <= cut * median_h]
        try:
            seen = find_t80(age_h, power, level).t80
        except InputError:
            continue
        substrate = name.split("-")[0].removeprefix("Device ")
        cells.append(CellHistory(name, None, age_h, power, seen.reference, seen.lower_h, seen.upper_h, substrate))
    cases, forecasts = [], forecast_cells(cells, level)
    for cell in cells:
        truth = truths[cell.name]
        life_h = truth.time_h or truth.lower_h
        if not cell.failed and life_h > cut * median_h:
            ours = forecasts[cell.name].estimate or Estimate(None, None, None)
            cases.append(Case(life_h, truth.time_h is not None, ours, baselines_of(cell, level)))
    return cases, median_h, median_life(cells, level)


def errors_of(values, cases):
    """The median factor by which forecasts miss the cells that failed: of all, and of those that got a number."""
    misses = np.abs(
        np.log([(value or inf) / case.life_h for value, case in zip(values, cases, strict=True) if case.failed])
    )
    return np.exp(np.median(misses)), np.exp(np.median(misses[misses < inf])), np.mean(misses < inf)


def report(cases, cut):
    held = np.mean([case.held for case in cases])
    closed = [case for case in cases if case.ours.upper]
    bare = [case for case in cases if case.ours.lower and not case.ours.upper]
    print(f"{'ok  ' if held >= LEAST_COVERAGE else 'MISS'} cut at {cut:.0%}: {held:.1%} of {len(cases)} cells held")
    print(
        f"     {len(closed)} had two limits, which held {np.mean([case.held for case in closed]):.1%}, with "
        f"upper/lower {np.median([case.ours.upper / case.ours.lower for case in closed]):.1f}; "
        f"{sum(not case.held for case in bare)} of {len(bare)} bare lower limits were false"
    )
    errors = {name: errors_of([case.baselines[name] for case in cases], cases) for name in cases[0].baselines}
    best = min(error[0] for error in errors.values())
    errors = {"sunsoak": errors_of([case.ours.value for case in cases], cases)} | errors
    for name, (error, of_numbers, share) in errors.items():
        print(f"     {name}: error {error:.2f}; {of_numbers:.2f} over the {share:.0%} that got a number")
    ratio = errors["sunsoak"][0] / best
    print(f"{'ok  ' if ratio <= MOST_ERROR else 'MISS'} cut at {cut:.0%}: {ratio:.2f} times the best baseline's error")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--start-h", type=float, default=0.0, help="leave out earlier readings, for a later reference")
    given = parser.parse_args()
    runs = {}
    for pattern, level in RUNS.items():
        file = next(given.folder.glob(pattern), None) or parser.error(f"{given.folder} has no {pattern}")
        runs[file.stem[11:30]] = pixels_of(file, given.start_h), level
    for cut in CUTS:
        found = {name: cut_run(pixels, level, cut) for name, (pixels, level) in runs.items()}
        report([case for cases, _, _ in found.values() for case in cases], cut)
        for name, (cases, median_h, median) in found.items():
            ends = (
                ", ".join(f"{key} {end:.0f}" for key, end in vars(median.estimate()).items() if end)
                if median
                else "none"
            )
            held = sum(case.held for case in cases)
            print(f"     {name}: {held} of {len(cases)} held; the median was {median_h:.0f} h, and its forecast {ends}")


if __name__ == "__main__":
    main()
