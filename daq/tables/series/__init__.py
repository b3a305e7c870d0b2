"""Tables of efficiency against time."""

from daq.tables.series.reader import read_series, series_in
from daq.tables.series.table import Series, SeriesFile
from daq.tables.series.time_zero import from_time_zero

__all__ = ["Series", "SeriesFile", "from_time_zero", "read_series", "series_in"]
