"""What a controller holds while it runs: locks, the log, signal handlers and the computer's wakefulness."""

import logging
import os
import re
import signal
import tempfile
import threading
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from hashlib import sha256
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from daq.errors import RunError
from daq.settings.campaign import CampaignFile

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP") if hasattr(signal, name)]
log = logging.getLogger("sunsoak")


@contextmanager
def database_lock(file: CampaignFile) -> Iterator[None]:
    path = file.address.path
    beside = path.resolve().with_name(path.resolve().name + ".lock") if path else None
    with _lock(beside or _shared_lock(f"{file.address} {file.settings.name}"), str(file.address)):
        yield


@contextmanager
def instrument_locks(resources: Iterable[str]) -> Iterator[None]:
    with ExitStack() as stack:
        for key, resource in {_canonical(resource): resource for resource in resources if resource}.items():
            stack.enter_context(_lock(_shared_lock(key), f"the instrument at {resource}"))
        yield


@contextmanager
def stop_signals(handler: Any) -> Iterator[None]:
    """A signal that the caller has set to be ignored, as nohup does, stays so."""
    main = threading.current_thread() is threading.main_thread()
    wanted = [n for n in STOP_SIGNALS if main and (n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN)]
    before = {number: signal.signal(number, handler) for number in wanted}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


def interruptible() -> AbstractContextManager[None]:
    """Every request to stop arrives as a KeyboardInterrupt."""
    return stop_signals(signal.default_int_handler)


@contextmanager
def log_file(file: CampaignFile) -> Iterator[None]:
    path = file.address.path or file.path
    handler = RotatingFileHandler(path.with_name(path.name + ".log"), "a", 2_000_000, 5, "utf-8", delay=True)
    formatter = logging.Formatter("%(asctime)sZ %(levelname)s %(message)s")
    formatter.converter = time.gmtime
    handler.setFormatter(formatter)
    logging.raiseExceptions = False  # a full disk has its own alert
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        log.removeHandler(handler)
        with suppress(OSError):
            handler.close()


@contextmanager
def awake() -> Iterator[None]:
    with ExitStack() as stack:
        with warnings.catch_warnings(action="ignore"), suppress(Exception):
            from wakepy import keep

            logging.getLogger("wakepy").setLevel(logging.CRITICAL)
            if not stack.enter_context(keep.running(on_fail="pass")).active:
                log.debug("This computer cannot be kept awake from here; switch its sleep off yourself.")
        yield


@contextmanager
def _lock(path: Path, what: str) -> Iterator[None]:
    """The system frees it when the process dies."""
    lock = FileLock(path, timeout=0, mode=0o666)
    try:
        lock.acquire()
    except Timeout:
        raise RunError(f"{what} is in use: another sunsoak controller is already running on it") from None
    try:
        yield
    finally:
        lock.release()


def _shared_lock(key: str) -> Path:
    folder = Path(os.environ.get("PROGRAMDATA") or tempfile.gettempdir())
    return folder / f"sunsoak-{sha256(key.encode()).hexdigest()[:20]}.lock"


def _canonical(resource: str) -> str:
    """One spelling for each instrument."""
    if serial := re.fullmatch(r"ASRL(/.+?)(::INSTR)?", resource, re.IGNORECASE):
        return str(Path(serial[1]).resolve())
    name = resource.upper().removesuffix("::INSTR").replace("LOCALHOST", "127.0.0.1").replace("ASRLCOM", "ASRL")
    return re.sub(r"^(TCPIP|GPIB|USB)0?::", r"\1::", name)
