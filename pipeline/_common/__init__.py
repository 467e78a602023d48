"""What all the science shares: array types, the correlator's sums, flags, statistics and the ladder."""

from .arrays import (
    Array,
    Complex,
    Integers,
    Mask,
    angle_cycles,
    concatenated,
    power,
    ratio,
    rows_of,
    smooth_curve,
    turn,
    wrap,
)
from .corrections import RIPPLE_CYCLES, Corrections
from .flags import Flag, Flags, flag, flag_survivors, is_good, no_flags
from .instants import DAY_S, NS, TAI_MINUS_UTC_2000_S
from .ladder import WRONG_INTEGER_CHANCE, Ladder, climb, misfit_chi2, slope_weights
from .statistics import EXCESS_CHANCE, SIGMA_PER_MEDIAN, chi2_limit, combined_sigma, noise_limit, robust_mean, vertex
from .sums import Cells, Channels, Line, SkyChannel, Steering, Tones, Visibilities

__all__ = [
    "DAY_S",
    "EXCESS_CHANCE",
    "NS",
    "RIPPLE_CYCLES",
    "SIGMA_PER_MEDIAN",
    "TAI_MINUS_UTC_2000_S",
    "WRONG_INTEGER_CHANCE",
    "Array",
    "Cells",
    "Channels",
    "Complex",
    "Corrections",
    "Flag",
    "Flags",
    "Integers",
    "Ladder",
    "Line",
    "Mask",
    "SkyChannel",
    "Steering",
    "Tones",
    "Visibilities",
    "angle_cycles",
    "chi2_limit",
    "climb",
    "combined_sigma",
    "concatenated",
    "flag",
    "flag_survivors",
    "is_good",
    "misfit_chi2",
    "no_flags",
    "noise_limit",
    "power",
    "ratio",
    "robust_mean",
    "rows_of",
    "slope_weights",
    "smooth_curve",
    "turn",
    "vertex",
    "wrap",
]
