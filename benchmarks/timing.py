"""Times rivals side by side, and prints a ratio against its aim."""

import os
import time
from statistics import median


def cpu_s():
    """The processor time of this process and its finished children, which a busy machine does not lengthen.

    Windows does not report the children's, so there it is the time on the wall.
    """
    used = os.times()
    return time.perf_counter() if os.name == "nt" else time.process_time() + used.children_user + used.children_system


def seconds(*works, rounds=5, at_least_s=0.2, clock=time.perf_counter):
    """The median time of each work. They take turns, so that a busy machine slows all alike."""
    found = [[] for _ in works]
    for work in works:
        work()
    for _ in range(rounds):
        for work, times in zip(works, found, strict=True):
            calls, start = 0, clock()
            while not calls or clock() < start + at_least_s:
                work()
                calls += 1
            times.append((clock() - start) / calls)
    return [median(times) for times in found]


def at_least(what, ratio, aim, detail=""):
    print(f"{'ok  ' if ratio >= aim else 'MISS'} {what}: {ratio:.3g} (aim: at least {aim:g}) {detail}", flush=True)


def at_most(what, ratio, aim, detail=""):
    print(f"{'ok  ' if ratio <= aim else 'MISS'} {what}: {ratio:.4g} (aim: at most {aim:g}) {detail}", flush=True)
