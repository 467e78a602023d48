"""From our instants to the time scales of the ephemerides."""

from collections.abc import Callable

import erfa
import numpy as np

from .._common import DAY_S, NS, TAI_MINUS_UTC_2000_S, Array, Integers

TT_AT_ZERO_NS = (TAI_MINUS_UTC_2000_S - DAY_S // 2) * NS + 32_184_000_000  # from J2000, at our instant 0
_SLOW_STEP_S = 600


def tdb_ns(time_ns: Integers) -> Integers:
    """Barycentric dynamical time from J2000, at the geocentre."""
    tt_ns = time_ns + TT_AT_ZERO_NS
    ahead_s = slowly(lambda tt_s: erfa.dtdb(erfa.DJ00, tt_s / DAY_S, 0.0, 0.0, 0.0, 0.0), tt_ns / NS)
    return np.asarray(tt_ns + np.rint(ahead_s * NS).astype(np.int64))


def slowly(function: Callable[[Array], Array], time_s: Array) -> Array:
    """A costly, slowly changing function of time, from its values on a fixed grid."""
    from scipy.interpolate import CubicSpline

    cells = np.unique(np.floor(time_s / _SLOW_STEP_S))
    nodes_s = np.unique(cells[:, None] + np.arange(-2, 4)) * _SLOW_STEP_S
    return np.asarray(CubicSpline(nodes_s, function(nodes_s))(time_s))
