"""Physical constants, and the bodies whose gravity counts, by their NAIF codes."""

import numpy as np

from .._common import DAY_S

C = 299_792_458.0
ARCSEC = np.pi / 648_000
YEAR_S = 365.25 * DAY_S
SPIN_RAD_PER_S = 7.292115146706979e-5
EARTH_RADIUS_M = 6_378_136.6
SUN = 10
MOON = 301
EARTH = 399
GM_M3_PER_S2 = {
    SUN: 1.32712440041e20, MOON: 4.9028001e12, EARTH: 3.986004418e14,
    2: 3.24858592e14, 4: 4.2828375e13, 5: 1.26712765e17, 6: 3.7940585e16, 7: 5.794549e15, 8: 6.836535e15,
}  # fmt: skip
