"""The vacuum delay from the geocentre to a station, for quasars and spacecraft alike.

One equation is solved in the barycentric frame: the station's arrival is later than the geocentre's by the
difference of their light paths. For a quasar it is the IERS consensus model (Conventions 2010, eq. 11.9)
before that is expanded in 1/c. Vectors are [time, 3], in celestial axes.
"""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from .._common import Array
from .constants import EARTH, EARTH_RADIUS_M, GM_M3_PER_S2, SUN, C


class Orbit(Protocol):
    """About the solar system's barycentre, at `origin_s + time_s` of TDB from J2000."""

    def position_m(self, origin_s: int, time_s: Array) -> Array: ...

    def nearest_s(self, origin_s: int, time_s: Array) -> Array:
        """The nearest times that the orbit covers."""


class Planet(Protocol):
    def position_m(self, origin_s: int, time_s: Array, derivative: int = 0) -> Array: ...


def dot(a: Array, b: Array) -> Array:
    return np.asarray((a * b).sum(axis=-1, keepdims=True))


def norm(a: Array) -> Array:
    return np.sqrt(dot(a, a))


class Wavefronts:
    """Those that pass the geocentre at `origin_s + time_s` of TDB. The source is an orbit or a direction."""

    def __init__(self, bodies: Mapping[int, Planet], source: Orbit | Array, origin_s: int, time_s: Array) -> None:
        earth_m = bodies[EARTH].position_m(origin_s, time_s)
        self._earth_m_per_s = bodies[EARTH].position_m(origin_s, time_s, 1)
        self.source_m: Array | None = None  # from the geocentre, to where the signal left
        if isinstance(source, np.ndarray):
            self.direction = np.broadcast_to(source, earth_m.shape)
        else:
            self.source_m = _emission_m(source, earth_m, origin_s, time_s)
            self.direction = self.source_m / norm(self.source_m)
        self.body_m = {
            code: bodies[code].position_m(origin_s, time_s) - earth_m for code in GM_M3_PER_S2.keys() - {EARTH}
        }
        self._potential = GM_M3_PER_S2[SUN] / norm(self.body_m[SUN]) / C**2
        # Each body bends the ray from where it was when the ray passed it.
        self._passed_m = {}
        for code, now_m in sorted(self.body_m.items()):
            along_m = np.clip(dot(now_m, self.direction), 0, np.inf if self.source_m is None else norm(self.source_m))
            self._passed_m[code] = now_m - bodies[code].position_m(origin_s, time_s, 1) * along_m / C

    def arrive(self, position_m: Array, velocity_m_per_s: Array) -> "Arrival":
        """Return the wavefront's delay at a station, in seconds after the geocentre, and its apparent direction.

        The station has this geocentric position and velocity when the wavefront passes the geocentre. Its motion during
        the delay is transformed to the barycentric frame, and the light-time equation is solved by iteration.
        """
        v = self._earth_m_per_s
        u = self._potential
        stretch = 1 + u + dot(v, v) / (2 * C**2)  # of geocentric time, in the barycentric frame
        delay_s = -dot(self.direction, position_m) / C
        for _ in range(4):
            here_m = position_m + velocity_m_per_s * delay_s
            unsimultaneous_s = dot(v, here_m) / C**2
            moved_m = here_m * (1 - u) + v * (delay_s * stretch + unsimultaneous_s / 2)
            towards = mean = self.direction
            if self.source_m is not None:
                # In this form the difference of two long distances loses no digits.
                left_m = self.source_m - moved_m
                towards = left_m / norm(left_m)
                mean = (self.source_m + left_m) / (norm(self.source_m) + norm(left_m))
            delay_s = (self._gravity_s(moved_m, here_m) - dot(mean, moved_m) / C - unsimultaneous_s) / stretch
        apparent = towards + (v + velocity_m_per_s) / C
        return Arrival(delay_s[:, 0], apparent / norm(apparent))

    def _gravity_s(self, moved_m: Array, here_m: Array) -> Array:
        """The station's Shapiro delay minus the geocentre's. The Earth's is counted from a station at the zenith."""

        def closeness(observer_m: Array | float, body_m: Array) -> Array:
            if self.source_m is None:
                return np.asarray(norm(observer_m - body_m) + dot(self.direction, observer_m - body_m))
            ends_m = norm(self.source_m - body_m) + norm(observer_m - body_m)
            path_m = norm(self.source_m - observer_m)
            return np.asarray((ends_m - path_m) / (ends_m + path_m))

        logs = {code: np.log(closeness(0.0, at_m) / closeness(moved_m, at_m)) for code, at_m in self._passed_m.items()}
        logs[EARTH] = np.log(closeness(self.direction * EARTH_RADIUS_M, 0 * here_m) / closeness(here_m, 0 * here_m))
        return np.asarray(sum(2 * GM_M3_PER_S2[code] / C**3 * value for code, value in logs.items()))


class Arrival(NamedTuple):
    delay_s: Array
    direction: Array  # as seen from the station, with aberration


def _emission_m(orbit: Orbit, earth_m: Array, origin_s: int, time_s: Array) -> Array:
    flight_s: Array = np.zeros(time_s.size)
    for _ in range(4):
        # The first guesses may fall outside an orbit that covers the answer.
        sent_s = orbit.nearest_s(origin_s, time_s - flight_s)
        flight_s = norm(orbit.position_m(origin_s, sent_s) - earth_m)[:, 0] / C
    return np.asarray(orbit.position_m(origin_s, time_s - flight_s) - earth_m)
