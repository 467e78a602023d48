"""Calibrating by sky frequency, where scans are recorded in different channels."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from .._common import Array, Channels, Integers, Mask, SkyChannel
from .baseline import Calibration


class Served(NamedTuple):
    """For each frequency that was asked for."""

    channel: Integers  # of the calibration
    usable: Mask


class ModeCalibration(NamedTuple):
    """One baseline's calibration in one band, from the calibrator scans that share one set of channels."""

    recorded: Mask  # [channel]: in any of those scans, and in that band
    span_s: tuple[float, float]  # between the breaks that the job declares
    calibration: Calibration

    @classmethod
    @cache  # scans with the same channels then share one, and so can be joined
    def none(cls, channels: Channels, *, usable: bool) -> "ModeCalibration":
        return cls(np.ones(len(channels), bool), (-np.inf, np.inf), Calibration.none(channels, usable=usable))

    @property
    def channels(self) -> Channels:
        return self.calibration.channels

    def serve(self, channels: Channels, recorded: Mask, channel: Integers, sky_hz: Array) -> Served:
        """For frequencies in the given `channel` of a scan, which has data in the `recorded` ones of its `channels`."""
        beside = {own for own, there in zip(channels, recorded) if there}
        found = [self._serving(channels[n], n, hz, beside) for n, hz in zip(channel.tolist(), sky_hz.tolist())]
        serving = np.array([number or 0 for number in found], int)
        return Served(serving, np.array([number is not None for number in found]) & self.calibration.usable[serving])

    def _serving(self, own: SkyChannel, place: int, sky_hz: float, beside: set[SkyChannel]) -> int | None:
        recorded = np.flatnonzero(self.recorded).tolist()
        if self.channels[place : place + 1] == (own,) and place in recorded:
            return place
        if same := [n for n in recorded if self.channels[n] == own]:
            # Two channels that are listed alike are still two signal paths.
            return None if self.channels[place : place + 1] == (own,) else same[0]
        # A channel that runs beside this one is another signal path too, and says nothing of this one's phase.
        margins_hz = {
            n: min(sky_hz - other.low_hz, other.low_hz + other.width_hz - sky_hz)
            for n in recorded
            if (other := self.channels[n]) not in beside and len({own.polarisation, other.polarisation} - {""}) < 2
        }
        covering = [n for n, margin_hz in margins_hz.items() if margin_hz > 0]
        return max(covering, key=lambda n: (self.calibration.usable[n], margins_hz[n]), default=None)


def best_mode(
    modes: Sequence[ModeCalibration], channels: Channels, recorded: Mask, channel: Integers, sky_hz: Array
) -> ModeCalibration:
    """The one that serves most of these frequencies; of equals, that with the scan's own channels."""
    return max(
        modes,
        key=lambda mode: (mode.serve(channels, recorded, channel, sky_hz).usable.sum(), mode.channels == channels),
    )
