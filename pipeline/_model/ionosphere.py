"""The ionosphere, which delays the group and advances the phase by the same amount."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._common import DAY_S, NS, Array, Integers
from .constants import C

_DELAY_S_HZ2_PER_TECU = 40.308193e16 / C


def ionosphere_delay_s(tec_tecu: Array, frequency_hz: Array | float) -> Array:
    """Return the group delay, `40.3 TEC / (c f^2)`, with TEC in electrons per square metre."""
    return np.asarray(_DELAY_S_HZ2_PER_TECU * tec_tecu / frequency_hz**2)


def ionosphere_cycles(tec_tecu: Array, frequency_hz: Array) -> Array:
    """The phase. Its slope against frequency is the group delay, so taking it out mends both."""
    return np.asarray(-frequency_hz * ionosphere_delay_s(tec_tecu, frequency_hz))


def divergence_tecu(group_less_phase_s: Array, frequency_hz: float) -> Array:
    """The electron content that would part group delay from phase delay by this much."""
    return np.asarray(group_less_phase_s / (2 * ionosphere_delay_s(np.ones(1), frequency_hz)))


@dataclass(frozen=True)
class TecMap:
    """The vertical electron content, as one thin shell."""

    shell_m: float  # from the geocentre
    latitude_deg: Array
    longitude_deg: Array
    tec_tecu: Array

    def at(self, latitude_deg: Array, longitude_deg: Array) -> Array:
        from scipy.interpolate import RegularGridInterpolator

        west_deg = self.longitude_deg.min()
        whole_globe = np.ptp(self.longitude_deg) >= 360
        if whole_globe:
            latitude_deg = np.clip(latitude_deg, self.latitude_deg.min(), self.latitude_deg.max())
        grid = RegularGridInterpolator((self.latitude_deg, self.longitude_deg), self.tec_tecu, bounds_error=False)
        return np.asarray(grid((latitude_deg, (longitude_deg - west_deg) % 360 + west_deg)))


def slant_tecu(maps: Mapping[int, TecMap], station_m: Array, direction: Array, time_ns: Integers) -> Array:
    """Return the electron content along terrestrial directions, given as [time, 3], from maps by their instants.

    It is the vertical content where the ray pierces the shell, over the cosine of the ray's zenith angle there. Between
    two maps it is interpolated linearly, with each map turned with the Sun.
    """
    map_ns = np.array(sorted(maps))
    later = np.clip(np.searchsorted(map_ns, time_ns), 1, map_ns.size - 1)
    step_ns = map_ns[later] - map_ns[later - 1]
    total = np.zeros(time_ns.size)
    for index in np.union1d(later - 1, later):
        is_beside = (later == index) | (later - 1 == index)
        shell = maps[map_ns[index]]
        along_m = direction[is_beside] @ station_m
        half_chord_m = np.sqrt(along_m**2 + shell.shell_m**2 - station_m @ station_m)
        x, y, z = (station_m + direction[is_beside] * (half_chord_m - along_m)[:, None]).T  # where the ray pierces it
        since_ns = time_ns[is_beside] - map_ns[index]
        longitude_deg = np.degrees(np.arctan2(y, x)) + 360 * since_ns / NS / DAY_S
        vertical_tecu = shell.at(np.degrees(np.arcsin(z / shell.shell_m)), longitude_deg)
        share = 1 - np.abs(since_ns) / step_ns[is_beside]
        total[is_beside] += share * vertical_tecu * shell.shell_m / half_chord_m
    return total
