"""The controller's log: a file that loses nothing, and a console that cannot hold the controller up."""

import logging
import shutil
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging import FileHandler, LogRecord
from pathlib import Path

from daq.live.background import PATIENCE_S, Errand, within
from daq.settings.campaign import CampaignFile

LINES_KEPT = 10_000  # of a log that cannot be written just now
log = logging.getLogger("sunsoak")


class RotatingLog(FileHandler):
    """Keeps the log at `path`, and older parts at `path.1` (the newest) to `path.N`.

    Windows refuses to rename a file that an editor or a backup program has open. The standard library's handler
    then drops the record, and at each new attempt one more of the older parts. This one renames nothing but copies,
    and whenever it cannot make room, the log grows a little further.

    Parameters
    ----------
    path : pathlib.Path
    max_bytes : int
        The size at which the log starts afresh.
    backups : int
        How many older parts are kept.
    """

    def __init__(self, path: Path, max_bytes: int = 2_000_000, backups: int = 5) -> None:
        super().__init__(path, "a", "utf-8", delay=True)
        self._max_bytes = max_bytes
        self._rotate_at_bytes = max_bytes
        self._parts = [path.with_name(f"{path.name}.{number}") for number in range(1, backups + 1)]

    def emit(self, record: LogRecord) -> None:
        try:
            super().emit(record)
            size = Path(self.baseFilename).stat().st_size
        except OSError:
            self.handleError(record)
            return
        if size >= self._rotate_at_bytes:
            self._rotate_at_bytes = size + self._max_bytes // 10  # when to try again, should this attempt fail
            with suppress(OSError):
                self._rotate()
                self._rotate_at_bytes = self._max_bytes

    def _rotate(self) -> None:
        # Parts move up only as far as the first gap, so an attempt that failed half-way has cost nothing.
        gap = next((place for place, part in enumerate(self._parts) if not part.exists()), len(self._parts) - 1)
        for place in reversed(range(gap)):
            self._parts[place].replace(self._parts[place + 1])
        try:
            shutil.copyfile(self.baseFilename, self._parts[0])
            Path(self.baseFilename).write_bytes(b"")
        except OSError:
            self._parts[0].unlink(missing_ok=True)  # the log still holds all of it
            raise


class BackgroundLog(logging.Handler):
    """Hands the records on to a handler that may block, as a Windows console does from a click until a key."""

    def __init__(self, target: logging.Handler) -> None:
        super().__init__(target.level)
        self.target = target
        self._waiting: deque[LogRecord] = deque(maxlen=LINES_KEPT)
        self._is_writing = False
        self._errand = Errand()

    def emit(self, record: LogRecord) -> None:
        self._waiting.append(record)
        if not self._is_writing:
            self._is_writing = True
            self._errand.start(self._write)

    def close(self) -> None:
        self._errand.finish(5 * PATIENCE_S)
        super().close()

    def _write(self) -> None:
        while True:
            assert self.lock is not None
            with self.lock:  # `emit` is called with it
                if not self._waiting:
                    self._is_writing = False
                    return
                record = self._waiting.popleft()
            with suppress(Exception):
                self.target.handle(record)


@contextmanager
def background_log() -> Iterator[None]:
    """Each of the log's present handlers gets a thread, so that a console that waits does not hold up a file."""
    before = log.handlers
    wrapped = [BackgroundLog(handler) for handler in before]
    log.handlers = [*wrapped]
    try:
        yield
    finally:
        log.handlers = before
        for handler in wrapped:
            handler.close()


@contextmanager
def log_file(file: CampaignFile, in_background: bool) -> Iterator[None]:
    """Also write the log beside the campaign's database."""
    path = file.address.path or file.path
    handler = RotatingLog(path.with_name(path.name + ".log"))
    formatter = logging.Formatter("%(asctime)sZ %(levelname)s %(message)s")
    formatter.converter = time.gmtime
    handler.setFormatter(formatter)
    logging.raiseExceptions = False  # a full disk has its own alert
    front = BackgroundLog(handler) if in_background else handler
    log.addHandler(front)
    log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        log.removeHandler(front)
        with suppress(OSError):
            front.close()
            within(PATIENCE_S, handler.close)
