"""A quasar's fringes, the interference among them, and its delay across the channels."""

from .bands import band_name, bands_of
from .fringe import Fringes, fit_fringes, fit_spectra, usable_spectra
from .jumps import steady_dumps, unsteady_dumps
from .plain_fit import FringeFit, fit_fringe
from .roll_off import SEGMENT_SAMPLES, is_centred
from .scan_solution import BaselineFit, Rates
from .spectra import WeightedSpectra
from .station_fit import fit_stations
from .synthesis import QuasarDelay, raw_delay

__all__ = [
    "SEGMENT_SAMPLES",
    "BaselineFit",
    "FringeFit",
    "Fringes",
    "QuasarDelay",
    "Rates",
    "WeightedSpectra",
    "band_name",
    "bands_of",
    "fit_fringe",
    "fit_fringes",
    "fit_spectra",
    "fit_stations",
    "is_centred",
    "raw_delay",
    "steady_dumps",
    "unsteady_dumps",
    "usable_spectra",
]
