"""Tables with a lifetime in each row."""

from daq.tables.lifetimes.reader import LifetimeFile, read_lifetimes

__all__ = ["LifetimeFile", "read_lifetimes"]
