"""The errors of a database: one that may pass, and one that will not."""

from analysis.errors import InputError


class StorageError(Exception):
    """The database is sound, but cannot be used just now: locked, full, read-only or out of reach."""


class DamagedError(InputError):
    """The database cannot be trusted. `finding` says why, and the message adds the way out."""

    def __init__(self, finding: str) -> None:
        super().__init__(f"{finding}. If it is a campaign's database, sunsoak restore CAMPAIGN puts its backup back")
        self.finding = finding
