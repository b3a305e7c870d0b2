"""Tables of I–V curves."""

from daq.tables.sweeps.reader import holds_sweeps, read_sweeps

__all__ = ["holds_sweeps", "read_sweeps"]
