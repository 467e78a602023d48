"""The sky as a pass's referenced phases see it. No whole number enters it, so each false set is a peak of its own."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common import Array, power, turn
from .cycle_model import Epoch

_POINTS = 121  # along each side
_FRINGES = 3.0  # of the longest baseline, from the middle to each side


class SkyMap(NamedTuple):
    east_rad: Array
    north_rad: Array
    coherence: Array  # [north, east]: 1 where every phase is as that offset would have it


def sky_map(epochs: Sequence[Epoch], hub: int, middle_rad: Array, drift_rad_per_s: Array, middle_s: float) -> SkyMap:
    """From the baselines to one station, whose sums hold all others: `|sum over stations|^2` is a sum over pairs."""
    together: dict[tuple[str, float], list[Epoch]] = defaultdict(list)
    for epoch in (epoch for epoch in epochs if hub in epoch.pair):
        together[epoch.source, epoch.time_s].append(epoch)
    reach_rad = _FRINGES / max(epoch.sky_hz * float(np.linalg.norm(np.asarray(epoch.partial_s))) for epoch in epochs)
    step_rad = np.linspace(-reach_rad, reach_rad, _POINTS)
    total, pairs = np.zeros((_POINTS, _POINTS)), 0
    for own in together.values():
        stations = np.ones(total.shape, complex)
        for epoch in own:
            sign, per_rad = 1 if epoch.pair[0] == hub else -1, epoch.sky_hz * np.asarray(epoch.partial_s)
            rest_cycles = epoch.phase_cycles - per_rad @ (middle_rad + drift_rad_per_s * (epoch.time_s - middle_s))
            east, north = turn(-sign * np.outer(per_rad, step_rad))
            stations += turn(sign * rest_cycles) * np.outer(north, east)
        total += power(stations) - (len(own) + 1)
        pairs += len(own) * (len(own) + 1)
    return SkyMap(middle_rad[0] + step_rad, middle_rad[1] + step_rad, total / max(pairs, 1))
