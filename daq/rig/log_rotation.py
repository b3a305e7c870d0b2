"""A rotating log that loses nothing while another program has it open."""

import shutil
from contextlib import suppress
from logging import FileHandler, LogRecord
from pathlib import Path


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
