"""Do the intervals cover, do the tests hold their level, and how wide are the intervals?"""

import argparse

from joblib import Parallel, delayed

from benchmarks import coverage_answers, coverage_lifetimes, coverage_paths, coverage_studies, coverage_substrates


def lines_of(study, runs):
    return [str(figure) for figure in study(runs=runs)]


def main():
    modules = coverage_answers, coverage_lifetimes, coverage_substrates, coverage_studies, coverage_paths
    studies = [study for module in modules for study in module.studies()]
    sections = [*dict.fromkeys(section for section, _ in studies)]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--workers", type=int, default=-1, help="processes; one for each core by default")
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    given = parser.parse_args()
    jobs = [
        delayed(lines_of)(study, given.runs) for name in given.only for section, study in studies if section == name
    ]
    for lines in Parallel(given.workers, return_as="generator")(jobs):
        print(*lines, sep="\n", flush=True)


if __name__ == "__main__":
    main()
