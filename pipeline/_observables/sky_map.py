"""The dirty image of a pass's referenced phases. Each false set of integer ambiguities is a peak of its own."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common import Array, power, turn
from .cycle_pass import MapPhase

_POINTS = 121  # along each side
_FRINGES = 3.0  # of the longest baseline, from the middle to each side


class SkyMap(NamedTuple):
    east_rad: Array
    north_rad: Array
    coherence: Array  # [north, east]: 1 where every phase is as that offset would have it


def sky_map(phases: Sequence[MapPhase], middle_rad: Array, drift_rad_per_s: Array, middle_s: float) -> SkyMap:
    """Return the dirty image round `middle_rad`: the mean over baselines and times of `cos(2 pi (phase - (u, v) .
    offset))`.

    The offset's drift is taken out first. Only the baselines to one station are needed, since `|sum over stations|^2`
    is the sum over all pairs.
    """
    reference_station = Counter(station for phase in phases for station in phase.pair).most_common(1)[0][0]
    together: dict[tuple[str, float], list[MapPhase]] = defaultdict(list)
    for phase in (phase for phase in phases if reference_station in phase.pair):
        together[phase.source, phase.time_s].append(phase)
    reach_rad = _FRINGES / max(float(np.linalg.norm(phase.cycles_per_rad)) for phase in phases)
    step_rad = np.linspace(-reach_rad, reach_rad, _POINTS)
    total = np.zeros((_POINTS, _POINTS))
    pairs = 0
    for at_once in together.values():
        stations = np.ones(total.shape, complex)
        for phase in at_once:
            sign = 1 if phase.pair[0] == reference_station else -1
            per_rad = phase.cycles_per_rad
            rest_cycles = phase.phase_cycles - per_rad @ (middle_rad + drift_rad_per_s * (phase.time_s - middle_s))
            east, north = turn(-sign * np.outer(per_rad, step_rad))
            stations += turn(sign * rest_cycles) * np.outer(north, east)
        total += power(stations) - (len(at_once) + 1)
        pairs += len(at_once) * (len(at_once) + 1)
    return SkyMap(middle_rad[0] + step_rad, middle_rad[1] + step_rad, total / max(pairs, 1))
