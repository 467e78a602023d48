"""The Earth's orientation (IERS Conventions 2010, chapter 5)."""

from typing import NamedTuple

import erfa
import numpy as np

from .._common import DAY_S, NS, Array, Integers
from .constants import ARCSEC
from .time_scales import TT_AT_ZERO_NS, slowly


class EarthRows(NamedTuple):
    """Days of an IERS table."""

    time_s: Integers  # instants, in seconds
    ut1_s: Array  # UT1 minus elapsed time, which unlike UTC has no leaps
    pole_arcsec: Array  # [day, 2]: x and y
    nutation_arcsec: Array  # [day, 2]: the offsets dX and dY


class Orientation(NamedTuple):
    to_celestial: Array  # [time, 3, 3], from the terrestrial frame
    pole_rad: Array  # [time, 2]
    rotation_rad: Array  # the Earth rotation angle


def orientation(rows: EarthRows, time_ns: Integers) -> Orientation:
    """Return the rotation from terrestrial to celestial axes at each time, with the pole and the rotation angle.

    It is the CIO-based transformation of IAU 2006/2000A. UT1, polar motion and the celestial pole's offsets are
    interpolated from `rows` by a cubic spline.
    """
    from scipy.interpolate import CubicSpline

    values = np.column_stack([rows.ut1_s, rows.pole_arcsec, rows.nutation_arcsec])
    ut1_s, x, y, dx, dy = CubicSpline(rows.time_s, values)(time_ns / NS).T

    tt_s = (time_ns + TT_AT_ZERO_NS) / NS
    big_x, big_y, s = slowly(lambda t: np.transpose(erfa.xys06a(erfa.DJ00, t / DAY_S)), tt_s).T
    day, into_ns = np.divmod(time_ns, DAY_S * NS)
    rotation_rad = erfa.era00(erfa.DJ00 - 0.5 + day, (into_ns / NS + ut1_s) / DAY_S)
    to_terrestrial = erfa.c2tcio(
        erfa.c2ixys(big_x + dx * ARCSEC, big_y + dy * ARCSEC, s),
        rotation_rad,
        erfa.pom00(x * ARCSEC, y * ARCSEC, erfa.sp00(erfa.DJ00, tt_s / DAY_S)),
    )
    return Orientation(to_terrestrial.transpose(0, 2, 1), np.stack([x, y], axis=1) * ARCSEC, rotation_rad)
