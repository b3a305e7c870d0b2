"""What a controller holds while it runs: locks, signal handlers and the computer's wakefulness."""

import logging
import os
import re
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from daq.errors import RunError
from daq.settings.campaign import CampaignFile

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP") if hasattr(signal, name)]
# CTRL_CLOSE_EVENT and CTRL_SHUTDOWN_EVENT. Windows sends the second to services only, so a restart is a kill.
CONSOLE_CLOSES = (2, 6)
STD_INPUT_HANDLE = -10
ENABLE_QUICK_EDIT_MODE = 0x40
ENABLE_EXTENDED_FLAGS = 0x80
CONSOLE_GRACE_S = 20.0  # Windows itself allows about five
log = logging.getLogger("sunsoak")


class AlreadyRunning(RunError):
    """This campaign has a controller already."""


@contextmanager
def database_lock(file: CampaignFile) -> Iterator[None]:
    path = file.address.path
    lock = _lock_beside(path) if path else shared_file(f"{file.address} {file.settings.name}")
    with _lock(lock, str(file.address), AlreadyRunning):
        yield


def has_controller(database: Path) -> bool:
    """By the lock alone, for a database that cannot be read."""
    lock = _lock_beside(database)
    try:
        with _lock(lock, str(database)) if lock.exists() else nullcontext():
            return False
    except RunError:
        return True


def _lock_beside(database: Path) -> Path:
    return database.resolve().with_name(database.resolve().name + ".lock")


@contextmanager
def instrument_locks(resources: Iterable[str]) -> Iterator[None]:
    with ExitStack() as stack:
        for path, resource in {instrument_file(resource): resource for resource in resources if resource}.items():
            stack.enter_context(_lock(path, f"the instrument at {resource}"))
        yield


def instrument_file(resource: str, suffix: str = "lock") -> Path:
    """A file that belongs to the instrument at this address, however that is spelt."""
    return shared_file(_canonical(resource), suffix)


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


@contextmanager
def interruptible() -> Iterator[None]:
    """Every request to stop arrives as a KeyboardInterrupt."""
    with stop_signals(signal.default_int_handler), _console_closing():
        yield


@contextmanager
def _console_closing() -> Iterator[None]:
    """Windows ends a program as soon as its handler for a closed console returns, so ours waits for the shutdown."""
    if sys.platform == "win32":
        import ctypes

        finished = threading.Event()

        def on_event(event: int) -> bool:
            if event not in CONSOLE_CLOSES:
                return False
            signal.raise_signal(signal.SIGINT)
            finished.wait(CONSOLE_GRACE_S)
            return True

        handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)(on_event)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
        try:
            yield
        finally:
            finished.set()
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)
    else:
        yield


@contextmanager
def without_quick_edit() -> Iterator[None]:
    """In a Windows console, a click would otherwise hold up all printing until a key is pressed."""
    with ExitStack() as stack:
        if sys.platform == "win32":
            import ctypes

            kernel, mode = ctypes.WinDLL("kernel32"), ctypes.c_ulong()
            kernel.GetStdHandle.restype = ctypes.c_void_p
            console = ctypes.c_void_p(kernel.GetStdHandle(STD_INPUT_HANDLE))
            if kernel.GetConsoleMode(console, ctypes.byref(mode)):  # a service has no console
                kernel.SetConsoleMode(console, mode.value & ~ENABLE_QUICK_EDIT_MODE | ENABLE_EXTENDED_FLAGS)
                stack.callback(kernel.SetConsoleMode, console, mode.value | ENABLE_EXTENDED_FLAGS)
        yield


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
def _lock(path: Path, what: str, error: type[RunError] = RunError) -> Iterator[None]:
    """The system frees it when the process dies."""
    lock = FileLock(path, timeout=0, mode=0o666)
    try:
        lock.acquire()
    except Timeout:
        raise error(
            f"{what} is in use: another sunsoak controller is already running on it. To end that one, use sunsoak stop"
        ) from None
    try:
        yield
    finally:
        lock.release()


def shared_file(key: str, suffix: str = "lock") -> Path:
    """A name that every account on this computer arrives at."""
    folder = Path(os.environ.get("PROGRAMDATA") or tempfile.gettempdir())
    return folder / f"sunsoak-{sha256(key.encode()).hexdigest()[:20]}.{suffix}"


def _canonical(resource: str) -> str:
    """One spelling for each instrument."""
    if serial := re.fullmatch(r"ASRL(/.+?)(::INSTR)?", resource, re.IGNORECASE):
        return str(Path(serial[1]).resolve())
    name = resource.upper().removesuffix("::INSTR").replace("LOCALHOST", "127.0.0.1").replace("ASRLCOM", "ASRL")
    return re.sub(r"^(TCPIP|GPIB|USB)0?::", r"\1::", name)
