"""Tables of efficiency against time."""

from daq.tables.series.reader import read_series, series_in
from daq.tables.series.table import DeviceSeries, SeriesFile
from daq.tables.series.time_zero import from_time_zero

__all__ = ["DeviceSeries", "SeriesFile", "from_time_zero", "read_series", "series_in"]
