"""What the estimators need to know of the calibration that was taken out of their phases."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .arrays import Array, Integers, Mask, ratio

# Real passbands are not quite linear in phase. This much is allowed for when phases are compared.
RIPPLE_CYCLES = 0.01


class Footprint(NamedTuple):
    """Where a phase was measured, about its nominal frequency: weights that add up to one, with no mean offset."""

    offset_hz: Array
    weight: Array


POINT = Footprint(np.zeros(1), np.ones(1))


class Probed(NamedTuple):
    """Phases that are to be calibrated."""

    channel: Integers  # [line]: of the calibration
    footprints: Sequence[Footprint]  # [line]
    frequency_hz: Array  # [line, row]
    time_s: Array  # [row], from the scan's start


class Corrections(Protocol):
    """For one scan of one baseline."""

    @property
    def measured(self) -> bool:
        """False if there was no calibrator, so that nothing was taken out."""

    def gradient(self, probed: Probed) -> Array:
        """The change in each phase for one sigma of each independent error, as [row, line, error]."""

    def broken(self, time_s: Array) -> Mask:
        """Where the calibration does not hold. Times are from the scan's start."""


class Side(NamedTuple):
    offset_hz: float
    footprint: Footprint


def band_footprints(offset_hz: Array, information: Array) -> tuple[Side, Side]:
    """Two phases, one rms width below and above a band's middle, that hold exactly its weighted phase and slope."""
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
