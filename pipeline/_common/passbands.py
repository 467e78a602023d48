"""What each station's filters passed of a scan's channels.

A filter is fixed in its station's frame. A station whose delay grows at the rate r receives the geocentre's frequency f
at f / (1 + r), so seen from the geocentre its passband lies higher by the factor 1 + r: about 10 kHz at X band.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Array, Mask


class Passbands(NamedTuple):
    edges_hz: Array  # [station, channel, 2]: lower and upper, in the station's frame; zero if it lacks the channel
    is_complex: Mask  # [station, channel]
    is_linear: Mask  # [station, channel]: its feed is
    delay_rate: Array  # [station, 2]: with its clock's, at the scan's start and end
    shift_hz: Array  # [channel]: a quasar's spectral channels begin this far above the channel's lower edge

    def of(self, stations: list[int]) -> "Passbands":
        is_complex = self.is_complex[stations]
        is_linear = self.is_linear[stations]
        return Passbands(self.edges_hz[stations], is_complex, is_linear, self.delay_rate[stations], self.shift_hz)

    def geocentric_edges_hz(self) -> Array:
        """Return the edges, as [station, channel, 2], of what each station received throughout the scan."""
        return np.asarray(self.edges_hz * (1 + np.sort(self.delay_rate, axis=1)[:, None, ::-1]))

    def inside_hz(self, sky_hz: Array) -> Array:
        """Return how far frequencies, as [channel, point], lie inside each edge, as [station, channel, edge, point]."""
        return np.asarray((sky_hz[:, None] - self.geocentric_edges_hz()[..., None]) * np.array([[1], [-1]]))

    def alias_coherence(self, a: int, b: int, duration_s: float) -> Array:
        """Return, for each channel, the most of an alias's correlation on a baseline that outlasts an average.

        The correlator stops the fringe of the frequency that a spectral channel is meant to hold. In complex samples
        an alias comes from one sample rate away, and in real ones from the mirror image, at minus the sky frequency.
        Its fringe turns at that difference times the baseline's delay rate. Aliases of unlike kinds do not correlate.
        Nor do those of unequal sample rates, so station `a`'s rate gives an upper bound.
        """
        low_hz, high_hz = self.edges_hz[a].T
        apart_hz = np.where(self.is_complex[a], high_hz - low_hz, high_hz + low_hz)
        cycles = apart_hz * abs(np.mean(self.delay_rate[b] - self.delay_rate[a])) * duration_s
        return np.asarray((self.is_complex[a] == self.is_complex[b]) / np.maximum(np.pi * cycles, 1))
