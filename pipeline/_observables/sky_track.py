"""Where the referenced phases put a spacecraft, a few rows at a time. No steady orbit error is assumed."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._common import is_good
from .group_delay import least_modulus_s
from .sky_offset import SkyOffset, sky_offset
from .solution import Solution

_POINTS = 120  # in a pass, but at least one in each scan
_LEAST_ROWS = 2


class TrackPoint(NamedTuple):
    scan: int
    time_s: float  # from its start
    offset: SkyOffset  # its ellipse is from `sigma_s`; the arcs' biases move all points alike


def sky_track(solution: Solution, scans: list[int]) -> Iterator[TrackPoint]:
    """Yield offsets on the sky, each fitted to the mean referenced phase delays of a few consecutive rows."""
    schedule = solution.schedule
    for index in scans:
        model = solution.models[index]
        delays = {
            n: referenced.delays
            for n in range(len(schedule.baselines))
            if (referenced := solution.referenced.get((index, n)))
        }
        time_s = next(iter(delays.values())).time_s
        points = min(math.ceil(_POINTS / len(scans)), max(time_s.size // _LEAST_ROWS, 1))
        for rows in np.array_split(np.arange(time_s.size), points) if model.partial_s is not None else ():
            good = {n: rows[is_good(of_baseline.flag[rows])] for n, of_baseline in delays.items()}
            # With rows at other times on one baseline, the offset's own motion would be taken for geometry.
            whole = [n for n in delays if good[n].size == max(map(len, good.values())) > 0]
            residual_s = np.array([delays[n].residual_s[good[n]].mean() for n in whole])
            sigma_s = np.array([delays[n].mean_sigma_s(good[n]) for n in whole])
            if whole:
                middle_s = float(time_s[good[whole[0]]].mean())
                partial_s = model.partial_at(middle_s)
                if offset := sky_offset([schedule.baselines[n] for n in whole], residual_s, sigma_s, partial_s):
                    modulus_s = least_modulus_s(np.concatenate([delays[n].modulus_s[good[n]] for n in whole]))
                    yield TrackPoint(index, middle_s, offset._replace(modulus_s=modulus_s))
