"""Where the antennas point: for the turning of their feeds, and for the error budget.

An arcminute is good enough for both, so no table of the Earth's orientation is needed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import erfa
import numpy as np

from .._common import DAY_S, NS, Array, Integers
from .geometry import Antenna


class Pointing(NamedTuple):
    """Under the names that `ScanModel` gives them."""

    feed_rad: Array
    elevation_rad: Array
    sun_elevation_rad: Array
    projected_m: Array
    direction: Array
    sun_direction: Array


def _to_terrestrial(time_ns: Integers) -> Array:
    days = time_ns / NS / DAY_S - 0.5
    return np.asarray(erfa.c2t00b(erfa.DJ00, days, erfa.DJ00, days, 0.0, 0.0))


def towards_quasar(direction: Array, stations: int, time_ns: Integers) -> Array:
    """Terrestrial directions, as [station, time, 3]."""
    return np.broadcast_to(_to_terrestrial(time_ns) @ direction, (stations, time_ns.size, 3))


def point(antennas: Sequence[Antenna], towards: Array, time_ns: Integers) -> Pointing:
    """Return the feed angles through a scan, and the elevations and projected positions at its middle.

    `towards` holds the terrestrial directions to the source, as [station, time, 3].
    """
    middle = time_ns.size // 2
    rotation = _to_terrestrial(time_ns[[middle]])[0]
    now = towards[:, middle]
    earth, _ = erfa.epv00(erfa.DJ00, time_ns[middle] / NS / DAY_S - 0.5)
    _, sun_direction = erfa.pn(-earth["p"])
    up = np.array([antenna.site.up for antenna in antennas])
    position_m = np.array([antenna.site.position_m for antenna in antennas])
    _, mean = erfa.pn(now.mean(axis=0))
    return Pointing(
        feed_rad=np.array([_feed_rad(antenna, direction) for antenna, direction in zip(antennas, towards)]),
        elevation_rad=np.arcsin((now * up).sum(axis=1)),
        sun_elevation_rad=np.arcsin(up @ rotation @ sun_direction),
        projected_m=position_m - np.outer(position_m @ mean, mean),
        direction=rotation.T @ mean,
        sun_direction=sun_direction,
    )


def _feed_rad(antenna: Antenna, towards: Array) -> Array:
    """The feed's angle on the sky, from north through east. On an az-el mount that is the parallactic angle."""
    site = antenna.site
    east = np.cross([0, 0, 1], towards)
    of_mount = np.arctan2(east @ antenna.fixed_axis, np.cross(towards, east) @ antenna.fixed_axis)
    elevation = np.arcsin(towards @ site.up)
    azimuth = np.arctan2(towards @ site.east, towards @ site.north)
    return np.asarray(np.unwrap(np.array(antenna.feed_rotation) @ [of_mount, elevation, azimuth]))
