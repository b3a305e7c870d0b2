"""The errors of a database."""

from analysis.errors import InputError


class StorageError(Exception):
    """The database is sound, but cannot be used just now: locked, full, read-only or out of reach."""


class EmptyError(InputError):
    """The database holds nothing of ours yet."""


class NewerFormatError(InputError):
    """A later sunsoak has written the database. It must not be taken for a damaged one."""


class DamagedError(InputError):
    """The database cannot be trusted. `finding` says why, and the message adds the way out."""

    def __init__(self, finding: str) -> None:
        super().__init__(f"{finding}. If it is a campaign's .db file, sunsoak restore CAMPAIGN puts its backup back")
        self.finding = finding
