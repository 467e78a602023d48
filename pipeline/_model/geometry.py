"""The built-in model: stations on a turning, deforming Earth, and sources in the sky or in orbit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import erfa
import numpy as np

from .._common import DAY_S, NS, Array, Integers
from .constants import EARTH, GM_M3_PER_S2, MOON, SPIN_RAD_PER_S, SUN, YEAR_S, C
from .earth import EarthRows, Orientation, orientation
from .light import Orbit, Planet, Wavefronts, norm
from .tides import Site
from .time_scales import tdb_ns
from .troposphere import slant_m

Mount = Literal["azel", "equatorial", "xyns", "xyew"]


class Antenna(NamedTuple):
    site: Site
    velocity_m_per_year: Array
    epoch_ns: int  # of the site's position
    axis_offset_m: float
    mount: Mount
    ocean_loading: Array | None  # a BLQ block
    feed_rotation: tuple[int, int, int] = (1, 0, 0)  # multiples of the mount's angle, the elevation and the azimuth

    @property
    def fixed_axis(self) -> Array:
        site = self.site
        return np.asarray({"azel": site.up, "equatorial": (0, 0, 1), "xyns": site.north, "xyew": site.east}[self.mount])


class Sight(NamedTuple):
    """A scan's lines of sight. Arrays begin with [station, time] unless marked."""

    delay_s: Array
    direction: Array  # terrestrial
    sine_elevation: Array
    partial_s: Array  # of the delay, for a radian east and a radian north on the sky
    distance_m: Array | None  # [time]; None for a quasar
    troposphere_s: Array  # the part of `delay_s`


@dataclass(frozen=True)
class Geometry:
    antennas: list[Antenna]
    planets: Mapping[int, Planet]  # by their codes in `GM_M3_PER_S2`
    tides: bool
    troposphere: bool

    def sight(
        self, source: Orbit | Array, time_ns: Integers, rows: EarthRows, zenith_m: Mapping[int, Array | None]
    ) -> Sight:
        """Return each station's delay from the geocentre in seconds, as [station, time], with the geometry of its view.

        The delay is the vacuum delay, plus the axis offset's path and the troposphere's over `c`. `source` is an orbit
        or a direction. `zenith_m` lists the stations that are wanted, with their measured zenith delays or None.
        """
        earth = orientation(rows, time_ns)
        origin_s = int(tdb_ns(time_ns[:1])[0] // NS)
        wavefronts = Wavefronts(self.planets, source, origin_s, (tdb_ns(time_ns) - origin_s * NS) / NS)
        delays_s = []
        directions = []
        sines = []
        partials_s = []
        troposphere_m = np.zeros((len(zenith_m), time_ns.size))
        for place, station in enumerate(zenith_m):
            antenna = self.antennas[station]
            position_m = erfa.rxp(earth.to_celestial, self.terrestrial_m(station, wavefronts, earth, time_ns))
            velocity_m_per_s = np.cross(earth.to_celestial[..., 2] * SPIN_RAD_PER_S, position_m)
            arrival = wavefronts.arrive(position_m, velocity_m_per_s)
            direction = erfa.trxp(earth.to_celestial, arrival.direction)
            sine_elevation = direction @ antenna.site.up
            path_m = -antenna.axis_offset_m * np.sqrt(np.maximum(1 - (direction @ antenna.fixed_axis) ** 2, 0))
            if self.troposphere:
                troposphere_m[place] = slant_m(antenna.site, sine_elevation, time_ns, zenith_m[station])
            delays_s.append(arrival.delay_s + (path_m + troposphere_m[place]) / C)
            directions.append(direction)
            sines.append(sine_elevation)
            partials_s.append(_partial_s(wavefronts, position_m))
        distance_m = None if wavefronts.source_m is None else norm(wavefronts.source_m)[:, 0]
        return Sight(
            np.array(delays_s),
            np.array(directions),
            np.array(sines),
            np.array(partials_s),
            distance_m,
            troposphere_m / C,
        )

    def terrestrial_m(self, station: int, wavefronts: Wavefronts, earth: Orientation, time_ns: Integers) -> Array:
        """Return a station's terrestrial position as [time, 3], with plate motion, solid and pole tides, and ocean
        loading.
        """
        antenna = self.antennas[station]
        site = antenna.site
        years = (time_ns - antenna.epoch_ns) / NS / YEAR_S
        position_m = site.position_m + np.outer(years, antenna.velocity_m_per_year)
        if self.tides:
            for code in (SUN, MOON):
                body_m = erfa.trxp(earth.to_celestial, wavefronts.body_m[code])
                position_m += site.solid_tide_m(body_m, GM_M3_PER_S2[code] / GM_M3_PER_S2[EARTH])
            position_m += site.resonance_m(earth.rotation_rad) + site.pole_tide_m(earth.pole_rad, time_ns)
        if antenna.ocean_loading is not None:
            position_m += site.ocean_loading_m(antenna.ocean_loading, time_ns)
        return np.asarray(position_m)


def _partial_s(wavefronts: Wavefronts, position_m: Array) -> Array:
    """As [time, 2]. A near source moves by more, as a station that is nearer to it than the geocentre sees it."""
    east = np.cross([0, 0, 1], wavefronts.direction)
    axes = np.array([east / norm(east), np.cross(wavefronts.direction, east / norm(east))])
    source_m = wavefronts.source_m
    nearer = 1.0 if source_m is None else norm(source_m) / norm(source_m - position_m)
    return np.asarray(-(axes * position_m * nearer).sum(axis=-1).T / C)


def direction_of(ra_deg: float, dec_deg: float) -> Array:
    return np.asarray(erfa.s2c(*np.radians([ra_deg, dec_deg])))


def coordinates_deg(direction: Array) -> list[float]:
    """Return the right ascension and declination of a celestial direction."""
    ra, dec = erfa.c2s(direction)
    return [float(np.degrees(ra) % 360), float(np.degrees(dec))]


def uvw_s(position_m: Array, direction: Array, time_ns: Integers, rows: EarthRows) -> Array:
    """Return terrestrial positions, given as [station, 3], as [time, station, 3] in light seconds.

    The axes point east and north on the sky and towards the source, in the celestial frame and without aberration.
    """
    east = np.cross([0, 0, 1], direction)
    east /= np.linalg.norm(east)
    to_sky = np.array([east, np.cross(direction, east), direction]) @ orientation(rows, time_ns).to_celestial
    return np.asarray(position_m @ to_sky.swapaxes(1, 2) / C)


def sidereal_time_deg(day: int) -> float:
    """Return Greenwich mean sidereal time at 0 h on a day that is counted from 2000-01-01."""
    return float(np.degrees(erfa.gmst82(erfa.DJ00 - 0.5, day)))


def catalogue_deg(apparent_deg: tuple[float, float], time_ns: int) -> list[float]:
    """The ICRF right ascension and declination, from those of date and with aberration."""
    date = erfa.DJ00, time_ns / NS / DAY_S - 0.5
    ra, dec = np.radians(apparent_deg)
    return [float(np.degrees(angle)) for angle in erfa.atic13(ra + erfa.eo06a(*date), dec, *date)[:2]]
