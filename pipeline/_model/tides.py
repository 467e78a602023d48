"""How a station moves in the terrestrial frame (IERS Conventions 2010, chapter 7). Results are [time, 3]."""

import erfa
import numpy as np

from .._common import DAY_S, NS, Array, Integers
from .constants import ARCSEC, EARTH_RADIUS_M, YEAR_S

# M2 S2 N2 K2 K1 O1 P1 Q1 Mf Mm Ssa: multiples of solar time, of the longitudes of Moon, Sun and lunar perigee,
# and of a quarter turn; then the factor (f0 + f1 cos N) and the phase (u sin N, degrees) from the lunar node N.
_CONSTITUENTS = np.array([
    (2, -2, 2, 0, 0, 1.000, -0.037, -2.1),
    (2, 0, 0, 0, 0, 1.000, 0.000, 0.0),
    (2, -3, 2, 1, 0, 1.000, -0.037, -2.1),
    (2, 0, 2, 0, 0, 1.024, 0.286, -17.7),
    (1, 0, 1, 0, 1, 1.006, 0.115, -8.9),
    (1, -2, 1, 0, -1, 1.009, 0.187, 10.8),
    (1, 0, -1, 0, -1, 1.000, 0.000, 0.0),
    (1, -3, 1, 1, -1, 1.009, 0.187, 10.8),
    (0, 2, 0, 0, 0, 1.043, 0.414, -23.7),
    (0, 1, 0, -1, 0, 1.000, -0.130, 0.0),
    (0, 0, 2, 0, 0, 1.000, 0.000, 0.0),
])  # fmt: skip


class Site:
    def __init__(self, position_m: Array) -> None:
        self.position_m = position_m
        self.longitude_rad, self.latitude_rad, self.height_m = map(float, erfa.gc2gd(erfa.GRS80, position_m))
        self.up = erfa.s2c(self.longitude_rad, self.latitude_rad)
        self.east = erfa.s2c(self.longitude_rad + np.pi / 2, 0.0)
        self.north = np.cross(self.up, self.east)

    def _from_local(self, up: Array, east: Array, north: Array) -> Array:
        return np.asarray(np.outer(up, self.up) + np.outer(east, self.east) + np.outer(north, self.north))

    def solid_tide_m(self, body_m: Array, mass_ratio: float) -> Array:
        """Return the solid tide of degrees 2 and 3 from one body at a terrestrial position (eq. 7.2, 7.5 and 7.6)."""
        radial = self.position_m / np.linalg.norm(self.position_m)
        distance_m = np.linalg.norm(body_m, axis=1, keepdims=True)
        cosine = body_m @ radial[:, None] / distance_m
        sideways = body_m / distance_m - cosine * radial
        shape = 1.5 * radial[2] ** 2 - 0.5
        love = 0.6078 - 0.0006 * shape
        shida = 0.0847 + 0.0002 * shape
        second = love * (1.5 * cosine**2 - 0.5) * radial + 3 * shida * cosine * sideways
        third = 0.292 * (2.5 * cosine**3 - 1.5 * cosine) * radial + 0.015 * (7.5 * cosine**2 - 1.5) * sideways
        nearness = EARTH_RADIUS_M / distance_m
        return np.asarray(mass_ratio * EARTH_RADIUS_M * nearness**3 * (second + nearness * third))

    def resonance_m(self, rotation_rad: Array) -> Array:
        """The core's resonance lowers the K1 tide; it is the one large term of table 7.3a."""
        return np.outer(-0.0120 * np.sin(2 * self.latitude_rad) * np.sin(rotation_rad + self.longitude_rad), self.up)

    def pole_tide_m(self, pole_rad: Array, time_ns: Integers) -> Array:
        """Return the displacement by the pole tide (eq. 7.26), about the secular pole of 2018."""
        years = time_ns / NS / YEAR_S
        m1 = pole_rad[:, 0] / ARCSEC - (0.0550 + 0.001677 * years)
        m2 = (0.3205 + 0.003460 * years) - pole_rad[:, 1] / ARCSEC
        cosine = np.cos(self.longitude_rad)
        sine = np.sin(self.longitude_rad)
        colatitude = np.pi / 2 - self.latitude_rad
        along = m1 * cosine + m2 * sine
        across = m1 * sine - m2 * cosine
        return self._from_local(
            -0.033 * np.sin(2 * colatitude) * along,
            0.009 * np.cos(colatitude) * across,
            0.009 * np.cos(2 * colatitude) * along,
        )

    def ocean_loading_m(self, coefficients: Array, time_ns: Integers) -> Array:
        """Return the displacement by ocean loading: the sum of `f A cos(argument + u - lag)` over eleven tides.

        `coefficients` is a BLQ block: the amplitudes A up, west and south in metres, and then their lags in degrees.
        The factor f and the phase u follow the lunar node.
        """
        days = time_ns / NS / DAY_S
        centuries = (days - 0.5) / 36_525
        node = erfa.faom03(centuries)
        moon = erfa.faf03(centuries) + node
        angles = [
            2 * np.pi * (days % 1),
            moon,
            moon - erfa.fad03(centuries),
            moon - erfa.fal03(centuries),
            np.full(days.size, np.pi / 2),
        ]
        f0, f1, u_deg = _CONSTITUENTS[:, 5:].T
        argument = np.transpose(angles) @ _CONSTITUENTS[:, :5].T + np.outer(np.sin(node), np.radians(u_deg))
        waves = (f0 + np.outer(np.cos(node), f1)) * np.exp(1j * argument)
        up, west, south = ((coefficients[:3] * np.exp(-1j * np.radians(coefficients[3:]))) @ waves.T).real
        return self._from_local(up, -west, -south)
