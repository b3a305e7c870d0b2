"""Tells a live controller from a dead one."""

import os
import socket
import time

import psutil

from db.rows import Heartbeat

GRACE_S = 300.0  # generous, since a copy on a server sees only the beats that were synced


def beat_now(time_h: float, next_round_h: float | None, activity: str, busy_s: float, stopped: bool) -> Heartbeat:
    now_s, process = time.time(), (socket.gethostname(), os.getpid(), _start_s(psutil.Process()))
    return Heartbeat(now_s, now_s + GRACE_S + busy_s, *process, time_h, next_round_h, activity, stopped)


def liveness(beat: Heartbeat | None) -> str:
    """ "alive", "stopped" (in good order, or never started) or "dead"."""
    if beat is None or beat.stopped:
        return "stopped"
    if time.time() > beat.due_utc_s:
        return "dead"
    return "alive" if beat.host != socket.gethostname() or _exists(beat) else "dead"


def is_elsewhere(beat: Heartbeat | None) -> bool:
    """Whether a controller is at work on another computer, where no lock file can see it."""
    return beat is not None and beat.host != socket.gethostname() and liveness(beat) == "alive"


def _exists(beat: Heartbeat) -> bool:
    try:
        process = psutil.Process(beat.pid)
        return process.status() != psutil.STATUS_ZOMBIE and abs(_start_s(process) - beat.process_start_s) < 5
    except psutil.AccessDenied:
        return True
    except psutil.Error:
        return False


def _start_s(process: psutil.Process) -> float:
    """Linux works a process's start out from the boot time, which moves when the clock is set."""
    return float(process.create_time() - (psutil.boot_time() if psutil.LINUX else 0.0))
