"""Files and frames to `Readings`."""

from bayesdeg.readings.headings import temperature_scale
from bayesdeg.readings.logs import read_log
from bayesdeg.readings.reader import read, read_design
from bayesdeg.readings.readings import Readings

__all__ = ["Readings", "read", "read_design", "read_log", "temperature_scale"]
