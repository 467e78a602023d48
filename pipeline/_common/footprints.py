"""Where in frequency a phase was measured: at one tone, or across a band."""

from typing import NamedTuple

import numpy as np

from .arrays import Array, ratio


class Footprint(NamedTuple):
    """Where a phase was measured, about its nominal frequency: weights that add up to one, with no mean offset."""

    offset_hz: Array
    weight: Array
    modulus_s: float = 0.0  # the period of a code that repeats
    lag_range_s: float = np.inf  # the inverse of the cells' width, beyond which a slope wraps round


POINT = Footprint(np.zeros(1), np.ones(1))


class Side(NamedTuple):
    offset_hz: float
    footprint: Footprint


def band_footprints(offset_hz: Array, information: Array) -> tuple[Side, Side]:
    """Return two equivalent tones, one rms width below and above a band's centroid.

    Each one's phase is a weighted sum of the band's phases, such that the line through the two has exactly the band's
    least-squares phase and slope.
    """
    share = information / information.sum()
    middle_hz = float(share @ offset_hz)
    width_hz = float(np.sqrt(share @ (offset_hz - middle_hz) ** 2))
    lower, upper = (
        Side(
            middle_hz + side_hz,
            Footprint(offset_hz - middle_hz - side_hz, share * (1 + ratio(offset_hz - middle_hz, side_hz))),
        )
        for side_hz in (-width_hz, width_hz)
    )
    return lower, upper
