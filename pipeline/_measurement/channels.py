"""The channels that the calibrators were recorded in, and which of them serves a frequency in another scan."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common import Array, Channels, Integers, Mask, SkyChannel


class Mode(NamedTuple):
    """One band of the calibrator scans that share a list of channels."""

    channels: Channels
    recorded: Mask  # [channel]: in that band, and in any of those scans
    first: int  # channel n of this mode is channel `first + n` of the pass

    def serve(self, channels: Channels, recorded: Mask, channel: Integers, sky_hz: Array) -> Integers:
        """Return the pass's channel for each frequency, or -1 where there is none.

        The frequencies lie in the given `channel` of a scan, which has data in the `recorded` ones of its `channels`.
        """
        beside = {one for one, has_data in zip(channels, recorded) if has_data}
        found = [self._serving(channels[n], n, hz, beside) for n, hz in zip(channel.tolist(), sky_hz.tolist())]
        return np.array([-1 if number is None else self.first + number for number in found], int)

    def _serving(self, wanted: SkyChannel, place: int, sky_hz: float, beside: set[SkyChannel]) -> int | None:
        """Return the calibrated channel that has the signal path of `wanted` at `sky_hz`, or None if there is none."""
        recorded = np.flatnonzero(self.recorded).tolist()
        is_listed_alike = self.channels[place : place + 1] == (wanted,)
        if is_listed_alike and place in recorded:
            return place
        if same := [n for n in recorded if self.channels[n] == wanted]:
            # Two channels that are listed alike are still two signal paths.
            return None if is_listed_alike else same[0]
        # A channel that runs beside this one is another signal path too, and says nothing of this one's phase.
        margins_hz = {
            n: min(sky_hz - other.low_hz, other.low_hz + other.width_hz - sky_hz)
            for n in recorded
            if (other := self.channels[n]) not in beside and len({wanted.polarisation, other.polarisation} - {""}) < 2
        }
        covering = [n for n, margin_hz in margins_hz.items() if margin_hz > 0]
        return max(covering, key=margins_hz.__getitem__, default=None)


def serving_channels(
    modes: Sequence[Mode], channels: Channels, recorded: Mask, channel: Integers, sky_hz: Array
) -> Integers:
    """As `Mode.serve`, from the mode that serves most of the frequencies; of equals, that with the scan's channels."""
    served = [(mode.serve(channels, recorded, channel, sky_hz), mode.channels == channels) for mode in modes]
    none = np.full(channel.size, -1), False
    return max(served, key=lambda option: ((option[0] >= 0).sum(), option[1]), default=none)[0]
