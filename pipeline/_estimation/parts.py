"""A long pass is estimated in parts, since the cost of one grows as the cube of its observations."""

import math
from collections.abc import Sequence

import numpy as np

from .._common import Integers
from .._measurement import NormalPoint
from .._model import PassSchedule

_MOST_PHASES = 1100  # at a station in one part; six hours of nodding in four channels
_THROUGHOUT = 8  # quasar scans from the whole pass are in each part, to show where steps outside it lie


def parts_of(points: Sequence[NormalPoint]) -> list[Integers]:
    """Divide the points into runs of equal size, no more than are needed."""
    sizes = np.cumsum([point.ambiguity.size * (1 + bool(point.combs)) + point.time_s.size for point in points])
    if not sizes.size:
        return []
    part = (sizes - 1) * math.ceil(sizes[-1] / _MOST_PHASES) // sizes[-1]
    return [np.flatnonzero(part == number) for number in np.unique(part)]


def with_neighbours(points: Sequence[NormalPoint], part: Integers, schedule: PassSchedule) -> list[int]:
    """Return a part's points, and those outside it that calibrate it or connect it to the rest."""
    scans = [schedule.scans[point.scan] for point in points]
    quasars = [number for number, scan in enumerate(scans) if scan.kind != "spacecraft"]
    wanted = set(part.tolist())
    for band in {points[number].piece for number in quasars}:
        in_band = [number for number in quasars if points[number].piece == band]
        wanted.update(in_band[place] for place in np.linspace(0, len(in_band) - 1, _THROUGHOUT).round().astype(int))
    sources = {scans[number].source for number in part}
    calibrators = set(schedule.calibrators)
    outside = np.setdiff1d(np.arange(len(points)), part)
    for outwards in (outside[outside < part[-1]][::-1], outside[outside > part[0]]):
        count: dict[tuple[object, ...], int] = {}
        for number in outwards.tolist():
            point = points[number]
            scan = scans[number]
            role = "calibrator" if point.scan in calibrators else scan.source if scan.source in sources else scan.kind
            for station in np.flatnonzero(point.carrier.is_measured.any(axis=0)).tolist():
                key = role, int(point.carrier.channel[0]), station
                count[key] = count.get(key, 0) + 1
                if count[key] <= 2:
                    wanted.add(number)
    return sorted(wanted)
