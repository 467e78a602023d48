"""Bands, such as S and X. Each has its own receiver and its own ionosphere, and is solved alone."""

import numpy as np

from ..._common import Channels, Mask

_BAND_RATIO = 1.2  # between neighbouring channels; no receiver's channels lie further apart than this
_TOPS_HZ = {"P": 1e9, "L": 2e9, "S": 4e9, "C": 7e9, "X": 12e9, "KU": 18e9, "K": 25e9, "KA": 40e9, "W": np.inf}


def bands_of(channels: Channels) -> list[Mask]:
    """The channels of each band, from the lowest band up."""
    low_hz = np.array([channel.low_hz for channel in channels])
    high_hz = low_hz + [channel.width_hz for channel in channels]
    order = np.argsort(low_hz)
    is_apart = low_hz[order][1:] > _BAND_RATIO * np.maximum.accumulate(high_hz[order])[:-1]
    return [np.isin(np.arange(order.size), members) for members in np.split(order, np.flatnonzero(is_apart) + 1)]


def band_name(sky_hz: float) -> str:
    return next(name for name, top_hz in _TOPS_HZ.items() if sky_hz < top_hz)
