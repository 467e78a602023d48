"""One reader for each text or orbit format: a file in, plain values out."""

from .blq import read_blq
from .delay_table import DelayTable, read_delay_table
from .difx import DifxModel, read_im
from .iers import EarthTable, packaged_table, read_earth_table
from .ionex import Ionex, read_ionex
from .kinds import job_key_of
from .media_tables import MediaTable, read_slant_tec, read_zenith_delays
from .oem import Oem, read_oem
from .ramps import read_ramps
from .rdef_observation import is_observation, read_observation
from .series import SourceName, Wanted, unknown_names
from .spice import Body, spacecraft_in
from .spice_kernels import is_spk, kernels_loaded, on_top
from .station_log import StationLog, read_station_log
from .text import UNDECODED, name_in_cell, parse_number, read_text, text_cell
from .toml import format_toml, parse_toml
from .utc import MJD_2000, day_number, day_start_s, format_utc, now_ns, parse_utc, show_utc, split_day
from .vex import Schedule, VexScan
from .vex_blocks import is_vex
from .vex_stations import VexClock

__all__ = [
    "MJD_2000",
    "UNDECODED",
    "Body",
    "DelayTable",
    "DifxModel",
    "EarthTable",
    "Ionex",
    "MediaTable",
    "Oem",
    "Schedule",
    "SourceName",
    "StationLog",
    "VexClock",
    "VexScan",
    "Wanted",
    "day_number",
    "day_start_s",
    "format_toml",
    "format_utc",
    "is_observation",
    "is_spk",
    "is_vex",
    "job_key_of",
    "kernels_loaded",
    "name_in_cell",
    "now_ns",
    "on_top",
    "packaged_table",
    "parse_number",
    "parse_toml",
    "parse_utc",
    "read_blq",
    "read_delay_table",
    "read_earth_table",
    "read_im",
    "read_ionex",
    "read_observation",
    "read_oem",
    "read_ramps",
    "read_slant_tec",
    "read_station_log",
    "read_text",
    "read_zenith_delays",
    "show_utc",
    "spacecraft_in",
    "split_day",
    "text_cell",
    "unknown_names",
]
