"""Times rivals side by side, and prints a ratio against its aim."""

import time
from statistics import median


def seconds(*works, rounds=5, at_least_s=0.2):
    """The median time of each work. They take turns, so that a busy machine slows all alike."""
    found = [[] for _ in works]
    for work in works:
        work()
    for _ in range(rounds):
        for work, times in zip(works, found, strict=True):
            calls, start = 0, time.perf_counter()
            while not calls or time.perf_counter() < start + at_least_s:
                work()
                calls += 1
            times.append((time.perf_counter() - start) / calls)
    return [median(times) for times in found]


def at_least(what, ratio, aim, detail=""):
    print(f"{'ok  ' if ratio >= aim else 'MISS'} {what}: {ratio:.3g} (aim: at least {aim:g}) {detail}", flush=True)


def at_most(what, ratio, aim, detail=""):
    print(f"{'ok  ' if ratio <= aim else 'MISS'} {what}: {ratio:.4g} (aim: at most {aim:g}) {detail}", flush=True)
