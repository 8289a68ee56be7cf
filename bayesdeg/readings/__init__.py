"""Files and frames to `Readings`."""

from bayesdeg.readings.detection import holds_lives, read_any
from bayesdeg.readings.life_reader import read_lives
from bayesdeg.readings.lives import Lives
from bayesdeg.readings.logs import read_log
from bayesdeg.readings.reader import read, read_design
from bayesdeg.readings.readings import Readings
from bayesdeg.readings.temperatures import temperature_scale

__all__ = [
    "Lives",
    "Readings",
    "holds_lives",
    "read",
    "read_any",
    "read_design",
    "read_lives",
    "read_log",
    "temperature_scale",
]
