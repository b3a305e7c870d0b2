"""The error of a database that may work again later."""


class StorageError(Exception):
    """The database is sound, but cannot be used just now: locked, full, read-only or out of reach."""
