"""Backups in several generations, the acts that must outlive the database, and the way back from a loss."""

from daq.live.backups.acts import note_acts
from daq.live.backups.checks import backup_warnings, check_before_start
from daq.live.backups.making import Backups

__all__ = ["Backups", "backup_warnings", "check_before_start", "note_acts"]
