"""Faults, kills and lost databases, against the simulator's truth. Every harm should be counted zero times."""

import argparse
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from joblib import Parallel, delayed

from benchmarks.kills import kill_in_real_time, kill_simulation
from benchmarks.lab import HOURS, Score, score_campaign
from benchmarks.restores import MUST_BE_ZERO as RESTORE_HARMS
from benchmarks.restores import damage_and_restore

HARMS = (
    "false failures",
    "sound cells still lost",
    "readings skipped",
    "campaigns that did not end",
    "sweeps lost",
    "sweeps doubled",
    "violations",
    "replays that disagree",
    "changed decisions",
)
KILLS_IN_REAL_TIME, KILLS_IN_SIMULATION = 25, 5  # for each campaign
WORST_BIAS = 0.03


def run_job(job, *arguments):
    with TemporaryDirectory() as folder:
        found = job(Path(folder), *arguments)
    counts = found.counts if isinstance(found, Score) else found
    if any(counts[harm] for harm in (*HARMS, *RESTORE_HARMS)):
        print(job.__name__, arguments, dict(counts), flush=True)
    return found


def report_verdicts(scores):
    """Returns the bias of the fitted median with 2 % wander."""
    waits = np.array([wait for score in scores for wait in score.waits])
    shares = np.array([share for score in scores for share in score.shares])
    usual, most, longest = np.percentile(waits[waits > 0], [50, 95, 100])
    print(f"{waits.size} failures counted, of which {np.mean(waits > 0):.0%} had waited in doubt")
    print(f"rounds waited: median {usual:.0f}, 95th percentile {most:.0f}, longest {longest:.0f}")
    print(f"true share when counted: above 0.80 in {np.mean(shares > 0.8):.1%}, and {shares.max():.3f} at the highest")
    for kind in sorted({kind for score in scores for kind, _ in score.deaths}):
        waited = np.array([wait for score in scores for each, wait in score.deaths if each == kind])
        usual, most, longest = np.percentile(waited[np.isfinite(waited)], [50, 95, 100])
        print(
            f"rounds until {kind} counted ({waited.size} cells): median {usual:.0f}, 95th percentile {most:.0f}, "
            f"longest {longest:.0f}; never counted: {np.isinf(waited).sum()}"
        )
    noisy = [score for score in scores if score.wander == 0.02 and score.against_truth is not None]
    print("fitted median with 2 % wander, against the truth:")
    _bias("  with a yellowing photodiode", [score.against_truth for score in noisy if score.has_photodiode])
    _bias("  without one, under a fading lamp", [score.against_truth for score in noisy if not score.has_photodiode])
    return _bias("  all, counting the drift that no rig could see as aging", [score.against_visible for score in noisy])


def _bias(what, log_ratios):
    known = np.array([ratio for ratio in log_ratios if ratio is not None])
    bias = np.expm1(known.mean())
    print(f"{what}: {bias:+.1%} ± {known.std() / np.sqrt(known.size):.1%} ({known.size} campaigns)")
    return bias


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaigns", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--boards", choices=["beside", "alone"], help="track every cell on an OPET board")
    parser.add_argument("--kills", type=int, default=240)
    parser.add_argument("--restores", type=int, default=100)
    parser.add_argument("--workers", type=int, default=1)
    given = parser.parse_args()
    jobs = [(score_campaign, given.first_seed + seed, HOURS, given.boards) for seed in range(given.campaigns)]
    for seed in range(given.kills // (KILLS_IN_REAL_TIME + KILLS_IN_SIMULATION)):
        jobs += [(kill_in_real_time, KILLS_IN_REAL_TIME, seed), (kill_simulation, KILLS_IN_SIMULATION, seed)]
    jobs += [(damage_and_restore, seed) for seed in range(given.restores)]
    results = Parallel(given.workers)(delayed(run_job)(*job) for job in jobs)
    scores = [found for found in results if isinstance(found, Score)]
    total = sum((found.counts if isinstance(found, Score) else found for found in results), Counter())
    print(f"{len(scores)} campaigns, {total['kills']} kills, {given.restores} restores, {total['sweeps']:,} sweeps")
    harms = {harm: total[harm] for harm in (*HARMS, *RESTORE_HARMS)}
    print(*(f"{harm}: {count}" for harm, count in harms.items()), sep="\n")
    bias = report_verdicts(scores) if scores else 0.0
    raise SystemExit(1 if any(harms.values()) or abs(bias) > WORST_BIAS else 0)


if __name__ == "__main__":
    main()
