"""Finding a station too weak for any one baseline, in the sum of its baselines to the stations that are solved."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._common import Array, turn
from .spectra import WeightedSpectra


class Partner(NamedTuple):
    """A solved station. Its values are those of its baseline from one reference station."""

    spectra: WeightedSpectra  # of its baseline with the weak station
    is_first: bool  # on that baseline
    phase_cycles: Array  # [channel]
    delay_s: Array  # [channel]
    middle_hz: Array  # [channel]: where that phase is
    path_s: Array  # [dump]
    strength: Array  # [channel]; zero where it is not solved


def stacked(partners: Iterable[Partner]) -> WeightedSpectra:
    """Return the weak station's baselines added up as if they were one, from the reference station to it.

    Each baseline is multiplied by its solved station's phase, delay and path, and weighted by that station's strength.
    """
    total: WeightedSpectra | None = None
    for partner in partners:
        spectra = partner.spectra
        gain = (partner.strength * spectra.live)[:, None]
        offset_hz = spectra.offset_hz + (spectra.middle_hz - partner.middle_hz)[:, None]
        over_frequency = turn(partner.phase_cycles[:, None] + offset_hz * partner.delay_s[:, None]) * spectra.kept
        over_time = turn(np.outer(spectra.middle_hz, partner.path_s)) * gain.astype(np.float32)
        cross = (
            (spectra.cross if partner.is_first else spectra.cross.conj())
            * over_frequency[:, None]
            * over_time[..., None]
        )
        segments = spectra.segments * gain**2
        if total is not None:
            # Only the noise matters to the search, so the points are weighted as on the first baseline that has them.
            cross = total.cross + cross
            segments = total.segments + segments
            shape, natural = (
                np.where(total.live[:, None], *pair)
                for pair in ((total.shape, spectra.shape), (total.natural, spectra.natural))
            )
            spectra = replace(total, shape=shape, natural=natural)
        total = replace(spectra, cross=cross, segments=segments)
    assert total is not None
    return total
