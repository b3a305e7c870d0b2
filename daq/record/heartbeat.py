"""Tells a live controller from a dead one."""

import os
import socket
import time

from db.processes import is_at_work_here, is_suspended, process_start_s
from db.rows import Heartbeat

GRACE_S = 300.0  # generous, since a copy on a server sees only the beats that were synced
LEAVING_S = 60.0
BEAT_S = 10.0
SILENT_S = 3 * BEAT_S


def beat_now(time_h: float, next_round_h: float | None, activity: str, busy_s: float, stopped: bool) -> Heartbeat:
    now_s, process = time.time(), (socket.gethostname(), os.getpid(), process_start_s())
    return Heartbeat(now_s, now_s + GRACE_S + busy_s, *process, time_h, next_round_h, activity, stopped)


def liveness(beat: Heartbeat | None) -> str:
    """ "alive", "stopped" (in good order, or never started) or "dead"."""
    if beat is None or beat.stopped:
        return "stopped"
    if time.time() > beat.due_utc_s:
        return "dead"
    return "alive" if beat.host != socket.gethostname() or is_at_work_here(beat) else "dead"


def is_silent(beat: Heartbeat) -> bool:
    """Whether a controller whose process lives is suspended, or has missed its beats beyond what a sweep explains."""
    is_here = beat.host == socket.gethostname()
    return (is_here and is_suspended(beat)) or time.time() > beat.due_utc_s - GRACE_S + SILENT_S


def is_elsewhere(beat: Heartbeat | None) -> bool:
    """Whether a controller is at work on another computer, where no lock file can see it."""
    return beat is not None and beat.host != socket.gethostname() and liveness(beat) == "alive"


def is_leaving(beat: Heartbeat) -> bool:
    """Whether a controller that has stopped is still making its last backup, and so holds its locks."""
    is_here = beat.host == socket.gethostname() and beat.pid != os.getpid()
    return beat.stopped and is_here and time.time() < beat.utc_s + LEAVING_S and is_at_work_here(beat)
