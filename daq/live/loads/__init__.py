"""Holds cells under their load between rounds."""

from daq.live.loads.meters import Loads

__all__ = ["Loads"]
