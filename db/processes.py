"""Whether the process that wrote a heartbeat still exists."""

import psutil

from db.rows import Heartbeat

SAME_START_S = 5.0  # a process number is used again, but not within seconds


def is_at_work_here(beat: Heartbeat) -> bool:
    """For a heartbeat that was written on this computer."""
    try:
        process = psutil.Process(beat.pid)
        is_same = abs(process_start_s(process) - beat.process_start_s) < SAME_START_S
        return is_same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.AccessDenied:
        return True
    except psutil.Error:
        return False


def is_suspended(beat: Heartbeat) -> bool:
    """For a heartbeat that was written on this computer."""
    try:
        return bool(psutil.Process(beat.pid).status() == psutil.STATUS_STOPPED)
    except psutil.Error:
        return False


def process_start_s(process: psutil.Process | None = None) -> float:
    """Of this process by default. Linux works it out from the boot time, which moves when the clock is set."""
    return float((process or psutil.Process()).create_time() - (psutil.boot_time() if psutil.LINUX else 0.0))
