"""The a priori delay: light time, Earth rotation, tides, troposphere and ionosphere."""

from .clock import Clock
from .constants import GM_M3_PER_S2, SPIN_RAD_PER_S, C
from .earth import EarthRows
from .geometry import (
    Antenna,
    Geometry,
    Mount,
    Sight,
    catalogue_deg,
    coordinates_deg,
    direction_of,
    sidereal_time_deg,
    uvw_s,
)
from .ionosphere import TecMap, divergence_tecu, ionosphere_delay_s, slant_tecu
from .light import Orbit
from .orbit import hermite_position_m
from .pointing import Pointing, point, towards_quasar
from .scan_model import ScanModel, continued_s, model_times_s
from .schedule import BudgetInputs, Correlation, PassSchedule, ScheduledScan
from .station_readings import fit_clock, fit_zenith_m
from .tides import Site
from .time_scales import TT_AT_ZERO_NS, tdb_ns

__all__ = [
    "GM_M3_PER_S2",
    "SPIN_RAD_PER_S",
    "TT_AT_ZERO_NS",
    "Antenna",
    "BudgetInputs",
    "C",
    "Clock",
    "Correlation",
    "EarthRows",
    "Geometry",
    "Mount",
    "Orbit",
    "PassSchedule",
    "Pointing",
    "ScanModel",
    "ScheduledScan",
    "Sight",
    "Site",
    "TecMap",
    "catalogue_deg",
    "continued_s",
    "coordinates_deg",
    "direction_of",
    "divergence_tecu",
    "fit_clock",
    "fit_zenith_m",
    "hermite_position_m",
    "ionosphere_delay_s",
    "model_times_s",
    "point",
    "sidereal_time_deg",
    "slant_tecu",
    "tdb_ns",
    "towards_quasar",
    "uvw_s",
]
